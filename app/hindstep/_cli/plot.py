"""The command `hindstep plot` draws the pictures of a run; `hindstep run` can do so when it ends."""

import argparse
from collections.abc import Callable
from pathlib import Path

from hindstep._cli.parser import is_first_rank
from hindstep._errors import HindstepError, InputError, located
from hindstep._io.names import HISTORY, PICTURES, SOLUTION
from hindstep._plots.child import Outcome, draw

_TIMEOUT_AFTER_RUN = 600  # seconds; the job's other ranks sit idle meanwhile


def execute(args: argparse.Namespace) -> int:
    """Draw the pictures of the run in `args.folder` on the first rank, and return the exit code."""
    folder = args.folder
    if not any((folder / name).is_file() for name in (SOLUTION, HISTORY)):
        raise InputError(f"{folder} holds no {SOLUTION} and no {HISTORY}. Give the output folder of a run.")
    if args.cut is not None and (folder / SOLUTION).is_file():
        _check_cut(folder, args.cut)
    if not is_first_rank():
        return 0
    outcome = draw(folder, folder / PICTURES, animation=args.animation, cut=args.cut)
    if outcome.pictures:
        print(_success_message(folder, outcome))
    if not (folder / SOLUTION).is_file():
        print(f"{folder} has no frame yet, so no field is drawn")
    if outcome.problems:
        raise HindstepError(" ".join(outcome.problems))
    if not outcome.pictures:
        raise InputError(f"{folder} holds no frame and no row yet. Try again when the run has taken a step.")
    return 0


def draw_after_run(folder: Path, log: Callable[[str], None], *, animation: bool) -> None:
    """Draw the pictures of the run in `folder`, and report the outcome through `log`.

    The results are already written, so nothing that goes wrong here is an error.
    """
    try:
        outcome = draw(folder, folder / PICTURES, animation=animation, timeout=_TIMEOUT_AFTER_RUN)
    except (Exception, KeyboardInterrupt) as error:
        outcome = Outcome(problems=[f"drawing failed: {error!r}."])
    if outcome.pictures:
        log(_success_message(folder, outcome))
    if outcome.problems:
        log(f"pictures: {' '.join(outcome.problems)} The results are whole; try: hindstep plot {folder}")


def _check_cut(folder: Path, cut: str) -> None:
    """Refuse a bad plane as bad input, before any picture is replaced."""
    from hindstep._plots.stored_frames import StoredFrames

    stored = StoredFrames(folder / SOLUTION)
    if stored.times:
        with located("--cut"):
            stored.checked_cut(cut)


def _success_message(folder: Path, outcome: Outcome) -> str:
    return f"drew {', '.join(outcome.pictures)} in {folder / PICTURES}"
