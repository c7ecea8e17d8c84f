"""Files that appear whole or not at all, also after a power cut."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def draft_of(path: Path) -> Path:
    """Always the same, so that the draft of a killed run does not stay for ever."""
    return path.with_name(f".{path.name}.part")


@contextmanager
def replacing(path: Path, *, shared: bool = False) -> Iterator[Path]:
    """Gives a draft, which replaces `path` after the block. `shared`: no lock keeps other writers away."""
    draft = draft_of(path.with_name(f"{path.name}.{os.getpid()}") if shared else path)
    try:
        yield draft
        _sync(draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # not every file system can sync a folder
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
