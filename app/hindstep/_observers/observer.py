"""What Hindstep's own observers have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from hindstep._errors import InputError, SolveError
from hindstep._stepping.stepper import State, Stepper


@dataclass
class Saved:
    """A share of a checkpoint: what JSON can hold, and vectors of the problem's space."""

    record: dict[str, Any]
    vectors: list[PETSc.Vec] = field(default_factory=list)


class Observer:
    _key = ""
    """Its name in a checkpoint."""

    def _attach(self, stepper: Stepper, saved: Saved | None) -> None:
        """Called once, when the stepper has its initial or its restored state."""
        self._stepper = stepper

    def __getattr__(self, name: str) -> Any:
        if name == "_stepper":
            raise InputError(
                f"observers: put the {type(self).__name__} itself into the list; do not call it."
            )
        raise AttributeError(name)

    def __call__(self, state: State) -> None:
        raise NotImplementedError

    def _save(self) -> Saved | None:
        return None

    def _close(self) -> None:
        """Called when the run ends for any reason. It must not communicate."""


def check_length(path: Path, length: int) -> None:
    if not (path.is_file() and path.stat().st_size >= length):
        raise InputError(f"{path} is missing, or shorter than the checkpoint knows it. Put it back.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SolveError(
            f"cannot write {path}: {error.strerror or error}. Make room, or write elsewhere; "
            "the last checkpoint and the results before it are whole."
        ) from None
