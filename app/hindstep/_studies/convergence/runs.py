"""Runs whose steps nest, so that they can be compared as they go and no solution is stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hindstep._case.built import BuiltCase
from hindstep._case.schema import TimeTable
from hindstep._errors import SolveError
from hindstep._stepping.controllers import FixedSteps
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


class RefinedRun:
    """This is a run of a case with each of `steps` cut into `parts`.

    Runs of one case share its mesh and its u. Each keeps its solution in its own history, and
    loads it into the model when asked. `changes` are changes to the case's `Plan`.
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
        self.case = case
        self.model = case.model
        self.order = order
        self.parts = parts
        self.step = steps.longest / parts
        self.count = steps.count * parts
        plan = case.plan(order=order, step=steps.grids[0].step / parts, adaptive=None, **changes)
        # One step for all segments would be rounded in each, and the levels would not nest.
        controller = FixedSteps(plan, log, {grid.origin: grid.step / parts for grid in steps.grids})
        self._run = case.new_run(plan, controller=controller, log=log)
        case.start(self._run, initial)
        self._steps = self._run.steps()
        self.layout = self._run.layout

    def __str__(self) -> str:
        return f"BDF-{self.order} with the step {self.step:.6g} and {self.layout.global_size} unknowns"

    @property
    def time(self) -> float:
        return self._run.step.state.time

    @property
    def values(self) -> np.ndarray:
        """The solution at the owned dofs, in a new array."""
        return self._run.step.value(self.time)

    def reach(self, step: int) -> None:
        """Advance to a step."""
        while self._run.step.state.step < step:
            try:
                next(self._steps)
            except SolveError as error:
                raise SolveError(f"{self} failed in {error}") from None

    def show(self, less: np.ndarray | float = 0.0) -> None:
        """Give the model this run's time, and its solution less some other values."""
        self.model.set_state(self._run.step.data_time, self.values - less)
