"""The steps of a study's runs nest, so that the runs can be compared as they go and no solution is stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hindstep._case.built import BuiltCase
from hindstep._case.schema import TimeTable
from hindstep._errors import SolveError
from hindstep._stepping.controllers import FixedSteps
from hindstep._stepping.grid import Grid, segments, time_rounding

Log = Callable[[str], None]
"""A log takes one line of text for the user."""

_MAX_STEPS_OF_ADAPTIVE_CASE = 1000
_DEFAULT_STEP_COUNT = 50


@dataclass(frozen=True)
class CoarseSteps:
    """These are the coarsest steps of a study: one equal grid from each jump of the data to the next."""

    grids: Sequence[Grid]

    @classmethod
    def from_time_table(cls, time: TimeTable, min_count: int) -> "CoarseSteps":
        """Return the steps for a case's `[time]` table, with at least `min_count` in each grid."""
        if time.steady:
            return cls([Grid(time.start, time.start, 1, 0.0)])
        start, end = time.span
        step = time.step
        duration = end - start
        # An adaptive case's step is only the first one tried, and may be tiny.
        if step is None or (time.adaptive and duration > _MAX_STEPS_OF_ADAPTIVE_CASE * step):
            step = duration / _DEFAULT_STEP_COUNT
        smooth_segments = segments(start, end, time.jumps)
        grids = [Grid.spanning(segment.start, segment.end, step, min_count) for segment in smooth_segments]
        return cls(grids)

    @property
    def count(self) -> int:
        """The number of steps in all the grids together."""
        return sum(grid.count for grid in self.grids)

    def time(self, number: int, substeps: int) -> float:
        """Return the time after a number of steps, if each of these is cut into `substeps`."""
        for grid in self.grids:
            count = grid.count * substeps
            if number <= count:
                break
            number -= count
        return Grid(grid.origin, grid.end, count, grid.step / substeps).time(number)

    @property
    def longest(self) -> float:
        """The size of the longest step."""
        return max(grid.step for grid in self.grids)


class RefinedRun:
    """This is a run of a case in which each coarse step is cut into `substeps` equal steps.

    Runs of one case share its mesh and its u. Each keeps its solution in its own history, and
    loads it into the model when asked. `initial` replaces the case's initial value at the owned dofs,
    and `plan_changes` are changes to the case's `Plan`.

    A switch moves the steps off the nested grid, onto which the solution is then interpolated. All runs go
    on to the end, whatever `time.until` says, as they must be compared at one time.

    Attributes:
        time: The time that the run has reached.
        step_size: The size of the run's longest step.
        step_count: The number of steps from the start to the end.
    """

    def __init__(
        self,
        case: BuiltCase,
        order: int,
        coarse_steps: CoarseSteps,
        substeps: int,
        log: Log,
        initial: np.ndarray | None = None,
        **plan_changes: Any,
    ) -> None:
        self.case = case
        self.model = case.model
        self.order = order
        self.substeps = substeps
        self.step_size = coarse_steps.longest / substeps
        self.step_count = coarse_steps.count * substeps
        first_step = coarse_steps.grids[0].step / substeps
        plan = case.plan(order=order, step=first_step, adaptive=None, **plan_changes)
        # One step for all segments would be rounded in each, and the levels would not nest.
        step_by_origin = {grid.origin: grid.step / substeps for grid in coarse_steps.grids}
        controller = FixedSteps(plan, log, step_by_origin)
        rules = replace(case.rules, until=None)
        self._run = case.new_run(plan, controller=controller, checks=False, log=log, rules=rules)
        self._coarse_steps = coarse_steps
        self.time = plan.start
        case.start(self._run, initial)
        self._steps = self._run.steps()
        self.layout = self._run.layout

    def __str__(self) -> str:
        if self._run.plan.is_steady:
            return f"The run with {self.layout.global_size} unknowns"
        return f"BDF-{self.order} with the step {self.step_size:.6g} and {self.layout.global_size} unknowns"

    @property
    def values(self) -> np.ndarray:
        """The solution at the owned dofs, in a new array."""
        return self._run.step.value(self.time)

    def advance_to(self, step_number: int) -> None:
        """Go on to the time that the nested grid has after `step_number` steps."""
        run = self._run
        time = self._coarse_steps.time(step_number, self.substeps)
        has_switches = bool(run.controls)
        earliest = time - time_rounding(time)
        while run.step.state.time < earliest if has_switches else run.step.state.step < step_number:
            try:
                next(self._steps)
            except SolveError as error:
                raise SolveError(f"{self} failed in {error}") from None
        self.time = time if has_switches else run.step.state.time

    def set_model_state(self, minus: np.ndarray | float = 0.0) -> None:
        """Give the model this run's time, and its solution less the values `minus` at the owned dofs."""
        step = self._run.step
        self._run.controls.install()
        data_time = step.data_time if self.time == step.state.time else self.time
        self.model.set_state(data_time, self.values - minus)
