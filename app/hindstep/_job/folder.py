"""The output folder: one run at a time, and no earlier result lost."""

import fcntl
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from mpi4py import MPI

from hindstep._errors import InputError, on_root
from hindstep._io.drafts import replacing
from hindstep._io.names import CHECKPOINT, HISTORY, OWN_PICTURE, PICTURES, RESOLVED, SOLUTION, SUMMARY
from hindstep._io.writing import writing

MARKER = ".run.json"
"""Says which problem the folder is of, and whether its run has come to a checkpoint."""
_RESULTS = (SUMMARY, CHECKPOINT, SOLUTION, "solution-data", HISTORY, RESOLVED)
_LOCK, _ASIDE = ".lock", ".replaced"


@contextmanager
def claimed(comm: MPI.Comm, folder: Path) -> Iterator[bool]:
    """Gives whether a run was here before. The kernel frees the lock when a run dies, however it dies."""
    with ExitStack() as held:
        yield on_root(comm, lambda: _lock(folder, held))


def _lock(folder: Path, held: ExitStack) -> bool:
    try:
        created = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        used = (folder / _LOCK).exists()
        lock = held.enter_context((folder / _LOCK).open("a"))
    except OSError as error:
        raise InputError(
            f"--output: cannot write into {folder} ({error.strerror}). Give another folder."
        ) from None
    try:
        _take(lock)
        if os.fstat(lock.fileno()).st_nlink == 0:  # its holder has just removed it
            raise BlockingIOError
    except BlockingIOError:
        raise InputError(
            f"another run is writing into {folder}. Wait for it, or give another --output."
        ) from None
    except OSError:  # some cluster file systems have no locks
        pass
    if not used:
        held.callback(_remove_if_unused, folder, created, set(folder.iterdir()))
    return used


def _take(lock: TextIO) -> None:
    """A run that has just been killed may hold it for a moment longer."""
    for _ in range(15):
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.1)
    raise BlockingIOError


def _remove_if_unused(folder: Path, created: list[Path], before: set[Path]) -> None:
    with suppress(OSError):
        if set(folder.iterdir()) == before:
            (folder / _LOCK).unlink()
            for each in created:
                each.rmdir()


def results(folder: Path) -> tuple[str, ...]:
    """What a run may have left, by name. Other pictures than its own are the user's."""
    pictures = []
    with suppress(OSError):
        pictures = sorted(path.name for path in (folder / PICTURES).iterdir())
    return (*_RESULTS, *(f"{PICTURES}/{name}" for name in pictures if OWN_PICTURE.fullmatch(name)))


def check(folder: Path, *, used: bool, restart: bool, overwrite: bool) -> bool:
    """Whether there is a checkpoint to go on from. A run that died before its first one starts again."""
    if not restart:
        if not overwrite:
            refuse_overwriting(folder, results(folder), "--restart to go on, ")
        return False
    if (folder / CHECKPOINT).exists():
        return True
    found = any((folder / name).exists() for name in results(folder))
    if not (used or found):
        raise InputError(
            f"--restart: {folder} holds no run and no checkpoint. Check --output, or leave --restart out."
        )
    if found and read_marker(folder).get("checkpointed", True):
        raise InputError(
            f"--restart: {folder} holds results but no {CHECKPOINT}. Put it back, or use --overwrite."
        )
    return False


def mark(folder: Path, identity: dict[str, Any], *, checkpointed: bool) -> None:
    write_whole(folder / MARKER, json.dumps({"checkpointed": checkpointed, "case": identity}) + "\n")


def read_marker(folder: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        marker = json.loads((folder / MARKER).read_bytes())
        return {"checkpointed": marker["checkpointed"], "case": dict(marker["case"])}
    return {}


def refuse_overwriting(folder: Path, names: tuple[str, ...], remedy: str = "") -> None:
    if found := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} holds earlier results ({', '.join(found)}). "
            f"Give another --output, {remedy}or --overwrite to replace them."
        )


def refuse_replacing(folder: Path, inputs: dict[str, Path]) -> None:
    for key, path in inputs.items():
        if any(path.resolve().is_relative_to(folder.resolve() / name) for name in results(folder)):
            raise InputError(f"{key}: the results would replace {path}. Give another --output.")


def remove(folder: Path, names: tuple[str, ...]) -> None:
    for path in (folder / name for name in names):
        with writing(path):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def set_aside(folder: Path, names: tuple[str, ...]) -> None:
    """Until `put_back` or `discard`, as some bad input shows only in the first step."""
    discard(folder)
    with writing(folder):
        (folder / _ASIDE).mkdir()
        _move(names, folder, folder / _ASIDE)


def put_back(folder: Path, names: tuple[str, ...]) -> None:
    if (folder / _ASIDE).exists():
        remove(folder, names)
        with writing(folder):
            _move(names, folder / _ASIDE, folder)
        discard(folder)


def discard(folder: Path) -> None:
    remove(folder, (_ASIDE,))


def _move(names: tuple[str, ...], source: Path, target: Path) -> None:
    for name in names:
        if os.path.lexists(source / name):
            (target / name).parent.mkdir(exist_ok=True)
            shutil.move(source / name, target / name)


def write_whole(path: Path, text: str) -> None:
    with writing(path), replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
