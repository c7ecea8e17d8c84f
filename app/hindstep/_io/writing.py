"""Failures of files are reported here, in words that tell the user what to do."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hindstep._errors import InputError, SolveError


def check_length(path: Path, length: int) -> None:
    """Raise an InputError unless `path` is a file of at least the `length` bytes that a checkpoint needs."""
    if not (path.is_file() and path.stat().st_size >= length):
        raise InputError(f"{path} is missing, or shorter than the checkpoint knows it. Put it back.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into an InputError that says that `path` cannot be read."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror or error}. Put it back, or start again with --overwrite."
        ) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a SolveError that says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise SolveError(
            f"cannot write {path}: {error.strerror or error}. Make room, or write elsewhere; "
            "the last checkpoint and the results before it are whole."
        ) from None
