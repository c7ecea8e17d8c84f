"""The output folder: one run at a time, and no earlier result lost."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from hindstep._errors import InputError, on_root
from hindstep._observers.observer import writing

SOLUTION, HISTORY, SUMMARY = "solution.xdmf", "history.csv", "summary.json"
CHECKPOINT, RESOLVED, PICTURES = "checkpoint.h5", "resolved.toml", "plots"
RESULTS = (SUMMARY, CHECKPOINT, SOLUTION, "solution-data", HISTORY, PICTURES, RESOLVED)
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
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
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


def _remove_if_unused(folder: Path, created: list[Path], before: set[Path]) -> None:
    with suppress(OSError):
        if set(folder.iterdir()) == before:
            (folder / _LOCK).unlink()
            for each in created:
                each.rmdir()


def check(folder: Path, *, used: bool, restart: bool, overwrite: bool) -> bool:
    """Whether there is a checkpoint to go on from. A run that died before its first one starts again."""
    if not restart:
        if not overwrite:
            refuse_overwriting(folder, RESULTS, "--restart to go on, ")
        return False
    if (folder / CHECKPOINT).exists():
        return True
    found = any((folder / name).exists() for name in RESULTS)
    if not (used or found):
        raise InputError(
            f"--restart: {folder} holds no run and no checkpoint. Check --output, or leave --restart out."
        )
    if _status(folder) in ("completed", "stopped") or (found and not (folder / RESOLVED).exists()):
        raise InputError(
            f"--restart: {folder} holds results but no {CHECKPOINT}. Put it back, or use --overwrite."
        )
    return False


def _status(folder: Path) -> str | None:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads((folder / SUMMARY).read_bytes()).get("status")
    return None


def refuse_overwriting(folder: Path, names: tuple[str, ...], remedy: str = "") -> None:
    if found := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} holds earlier results ({', '.join(found)}). "
            f"Give another --output, {remedy}or --overwrite to replace them."
        )


def refuse_replacing(folder: Path, inputs: dict[str, Path]) -> None:
    for key, path in inputs.items():
        if any(path.resolve().is_relative_to(folder.resolve() / name) for name in RESULTS):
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
            (source / name).rename(target / name)


def write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    with writing(path):
        try:
            draft.write_text(text, encoding="utf-8", errors="replace")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
