"""Runs whose steps nest, so that they can be compared as they go and no solution is stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hindstep._case.built import BuiltCase
from hindstep._case.schema import TimeTable
from hindstep._errors import SolveError
from hindstep._stepping.grid import Grid, segments

_MOST_ADAPTIVE_STEPS, _ADAPTIVE_STEPS = 1000, 50


@dataclass(frozen=True)
class Steps:
    """The coarsest steps of a study: equal ones from each jump to the next."""

    grids: Sequence[Grid]

    @classmethod
    def of(cls, time: TimeTable, least: int) -> "Steps":
        step, span = time.step, time.end - time.start
        # An adaptive case's step is only the first one tried, and may be tiny.
        if step is None or (time.adaptive and span > _MOST_ADAPTIVE_STEPS * step):
            step = span / _ADAPTIVE_STEPS
        pieces = segments(time.start, time.end, time.jumps)
        return cls([Grid.spanning(each.start, each.end, step, least) for each in pieces])

    @property
    def count(self) -> int:
        return sum(grid.count for grid in self.grids)

    @property
    def longest(self) -> float:
        return max(grid.step for grid in self.grids)


class Run:
    """A case with each of `steps` cut into `parts`.

    Runs of one case share its mesh and its u. Each keeps its solution in its own history, and
    writes it into u when asked.
    """

    def __init__(
        self,
        case: BuiltCase,
        order: int,
        steps: Steps,
        parts: int,
        log: Callable[[str], None],
        initial: np.ndarray | None = None,
        **changes: Any,
    ) -> None:
        self.case, self.model, self.order, self.parts = case, case.model, order, parts
        self.step, self.count = steps.longest / parts, steps.count * parts
        self._step_from = {grid.origin: grid.step / parts for grid in steps.grids}
        first = steps.grids[0].step / parts
        self._integrator = case.integrator(order=order, step=first, adaptive=None, log=log, **changes)
        self._stepper = self._integrator._stepper
        self.layout = self._stepper.system.layout
        if initial is not None:
            self._stepper.history.levels[0].array[:] = initial

    def __str__(self) -> str:
        return f"BDF-{self.order} with the step {self.step:.6g} and {self.layout.global_size} unknowns"

    @property
    def time(self) -> float:
        return self._stepper.state.time

    @property
    def values(self) -> np.ndarray:
        """The solution at the owned dofs."""
        return self._stepper.vector(self.time).array_r

    def reach(self, step: int) -> None:
        stepper = self._stepper
        while stepper.state.step < step:
            # One step for all segments would be rounded in each, and the levels would not nest.
            if self.time in self._step_from:
                stepper.plan = replace(stepper.plan, step=self._step_from[self.time])
            try:
                next(self._integrator)
            except SolveError as error:
                raise SolveError(f"{self} failed in {error}") from None

    def show(self, less: np.ndarray | float = 0.0) -> None:
        """Give the model this run's time, and its solution less some other values."""
        self.model.set_time(self._stepper.segment.inside(self.time))
        self.model.u.x.array[: self.layout.size] = self.values - less
        self.model.u.x.scatter_forward()
