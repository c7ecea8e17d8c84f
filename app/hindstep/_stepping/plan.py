"""How a problem is to be stepped through time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from hindstep._errors import InputError, suggestion
from hindstep._stepping.grid import slack

MOST_STEPS = 10**9
_CHOICES = {"starter": ("runge-kutta", "exact"), "scheme": ("implicit", "imex", "doc")}


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Let the step and the order follow the error, which is held near atol + rtol·|u| in each field."""

    rtol: float = 1e-5
    atol: float = 1e-8
    max_step: float = math.inf

    def __post_init__(self) -> None:
        if not (_is_finite(self.rtol) and _is_finite(self.atol) and min(self.rtol, self.atol) >= 0):
            raise InputError("adaptive: rtol and atol must be numbers, and not negative.")
        if self.rtol >= 1 or (self.rtol < 1e-12 and self.atol == 0) or 0 < self.rtol < 1e-12:
            raise InputError(f"adaptive.rtol: {self.rtol:g} cannot be met. Give a value from 1e-12 to 0.1.")
        if not self.max_step > 0:
            raise InputError("adaptive.max_step: give a positive number.")


def first_step(start: float, end: float, step: float | None, *, adaptive: bool) -> float:
    if step is None and not adaptive:
        raise InputError("step: it is required, unless the steps are adaptive. Give it.")
    return (end - start) / 1000 if step is None else step


@dataclass(frozen=True, kw_only=True)
class Plan:
    start: float
    end: float
    step: float
    order: int
    starter: str
    scheme: str
    adaptive: Adaptive | None
    jumps: Sequence[float]

    def __post_init__(self) -> None:
        for key in ("start", "end", "step"):
            if not _is_finite(getattr(self, key)):
                raise InputError(f"{key}: give a finite number, not {getattr(self, key)!r}.")
        if self.end <= self.start:
            raise InputError(f"end: {self.end:g} is not after the start, {self.start:g}. Give a later time.")
        if self.step <= 0:
            raise InputError(f"step: give a positive number, not {self.step:g}.")
        highest = 5 if self.adaptive else 6
        if (
            isinstance(self.order, bool)
            or not isinstance(self.order, Integral)
            or not 0 < self.order <= highest
        ):
            why = "Adaptive steps are stable" if self.adaptive else "BDF is stable"
            raise InputError(f"order: {why} for the orders 1 to {highest}; give one, not {self.order!r}.")
        for key, known in _CHOICES.items():
            if (value := getattr(self, key)) not in known:
                raise InputError(f"{key}: no {key} {value!r}. {suggestion(str(value), known)}")
        if not all(map(_is_finite, self.jumps)):
            raise InputError("jumps: give a list of finite times.")
        if self.adaptive is not None and (not isinstance(self.adaptive, Adaptive) or self.scheme == "doc"):
            raise InputError("adaptive: give hindstep.Adaptive(rtol=…, atol=…), and not with the DOC form.")
        if self.adaptive is None and self.steps > MOST_STEPS:
            raise InputError(f"step: {self.steps:.3g} steps are over the limit of 1e9. Take a longer step.")
        if min(self.step, (self.end - self.start) / self.order) < 16 * slack(self.start):
            raise InputError(f"step: too short to tell from rounding at t = {self.start:g}. Start nearer 0.")

    @property
    def steps(self) -> float:
        return (self.end - self.start) / self.step
