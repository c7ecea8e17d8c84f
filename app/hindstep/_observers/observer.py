"""What Hindstep's own observers have in common."""

from typing import Any

from hindstep._errors import InputError
from hindstep._io.checkpoint import Saved
from hindstep._stepping.stepper import State, Stepper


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
