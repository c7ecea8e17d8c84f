"""The output folder: one run at a time, and no earlier result lost."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from hindstep._errors import InputError, on_root
from hindstep._observers.observer import writing

SOLUTION, HISTORY, SUMMARY = "solution.xdmf", "history.csv", "summary.json"
CHECKPOINT, RESOLVED, PICTURES = "checkpoint.h5", "resolved.toml", "plots"
RESULTS = (CHECKPOINT, SUMMARY, SOLUTION, "solution-data", HISTORY, PICTURES, RESOLVED)
_LOCK = ".lock"


@contextmanager
def claimed(comm: MPI.Comm, folder: Path) -> Iterator[None]:
    """The kernel frees the lock when a run dies, however it dies."""
    with ExitStack() as held:
        on_root(comm, lambda: _lock(folder, held))
        yield


def _lock(folder: Path, held: ExitStack) -> None:
    try:
        created = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        lock = held.enter_context((folder / _LOCK).open("a"))
    except OSError as error:
        raise InputError(
            f"--output: cannot write into {folder} ({error.strerror}). Give another folder."
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"another run is writing into {folder}. Wait for it, or give another --output."
        ) from None
    except OSError:  # some cluster file systems have no locks
        pass
    held.callback(_remove_if_unused, folder, created)


def _remove_if_unused(folder: Path, created: list[Path]) -> None:
    with suppress(OSError):
        if created and [each.name for each in folder.iterdir()] == [_LOCK]:
            (folder / _LOCK).unlink()
            for each in created:
                each.rmdir()


def refuse_overwriting(folder: Path, names: tuple[str, ...], remedy: str = "") -> None:
    if found := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} holds earlier results ({', '.join(found)}). "
            f"Give another --output, {remedy}or --overwrite to replace them."
        )


def remove(folder: Path, names: tuple[str, ...]) -> None:
    for path in (folder / name for name in names):
        with writing(path):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    with writing(path):
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
