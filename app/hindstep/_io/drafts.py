"""A file is written as a draft and renamed, so it appears whole or not at all, even after a power cut."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def draft_path(path: Path) -> Path:
    """Return the hidden file beside `path` that is written before it replaces `path`.

    The name is always the same, so that the draft of a killed run does not stay for ever.
    """
    return path.with_name(f".{path.name}.part")


@contextmanager
def replacing(path: Path, *, shared: bool = False) -> Iterator[Path]:
    """Yield the path of a draft, which is synced and replaces `path` if the block succeeds.

    Set `shared` if no lock keeps other writers away; each process then gets a separate draft.
    """
    base = path.with_name(f"{path.name}.{os.getpid()}") if shared else path
    draft = draft_path(base)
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
    """Wait until the file or folder has reached the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
