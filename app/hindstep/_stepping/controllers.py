"""The interface of step controllers, and the controller of fixed steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from hindstep._algebra.system import System
from hindstep._errors import SolveError
from hindstep._stepping.grid import Grid, Segment, segments, time_rounding
from hindstep._stepping.history import History
from hindstep._stepping.plan import Plan
from hindstep._work import Log


@dataclass(frozen=True)
class Proposal:
    """This is the step size and the order to go on with. The step is then shortened to divide the rest."""

    step: float
    order: int


class StepController(Protocol):
    """A controller chooses the steps, and judges them. It never changes the history.

    Attributes:
        extra_levels: How many levels it reads beyond the k + 1 that the formula needs.
        opening_steps: How many BDF steps must follow the starting values before it can judge.
        controls_error: Whether it shortens steps that are too long for the solution.
        solves_per_matrix: About how many solves one step matrix will serve.
    """

    extra_levels: int
    opening_steps: int
    controls_error: bool
    solves_per_matrix: float

    def use_system(self, system: System, history: History) -> None:
        """Take note of the system whose steps are judged from now on."""

    def look_ahead(self, history: History) -> None:
        """Learn what is needed to judge a segment, before it opens or after a restart."""

    def opening_grid(self, segment: Segment, step: float | None = None) -> Grid:
        """Return the grid on which to open a segment.

        `step` is what a rejected opening has proposed, or the step that a switch has interrupted.
        """

    def propose(self, history: History) -> Proposal | None:
        """Return a change to make before the next step, or None to go on as before."""

    def review(self, history: History) -> Proposal | None:
        """Return None to accept the newest level, or else how to try again without it."""

    def recover(self, history: History, failure: SolveError) -> Proposal:
        """Return how to try again after a solve has failed, or raise a `SolveError` to give up."""

    def resuming_step(self, history: History) -> float:
        """Return the step to aim at when a restart's new end does not lie on the saved grid."""

    def record(self) -> dict[str, Any]:
        """Return what a restart needs to choose the same steps."""

    def restore(self, record: Mapping[str, Any]) -> None:
        """Go on from a record, before `use_system`. That of an older checkpoint is empty."""


class FixedSteps:
    """This controller takes equal steps in each segment, accepts them all, and gives up on a failure.

    `steps_by_start` gives segments a step of their own, by the time at which they start.
    """

    extra_levels = 0
    opening_steps = 1
    controls_error = False

    def __init__(self, plan: Plan, log: Log, steps_by_start: Mapping[float, float] = {}) -> None:
        self._plan = plan
        self._log = log
        self._steps_by_start = steps_by_start
        self.solves_per_matrix = plan.steps / len(segments(plan.start, plan.end, plan.jumps)) + plan.order**2

    def use_system(self, system: System, history: History) -> None:
        """Do nothing, as fixed steps measure no error."""

    def look_ahead(self, history: History) -> None:
        """Do nothing, as fixed steps measure no error."""

    def opening_grid(self, segment: Segment, step: float | None = None) -> Grid:
        order = self._plan.order
        # After a switch, the rest of a segment keeps the step of the whole.
        starts = [start for start in self._steps_by_start if start <= segment.start]
        wanted = self._steps_by_start[max(starts)] if starts else self._plan.step
        grid = Grid.spanning(segment.start, segment.end, wanted, min_count=order)
        rounding = 1e-9 * wanted + time_rounding(segment.start, segment.end)
        if step is None and abs(grid.step - wanted) * grid.count > rounding:
            self._log(
                f"the step is {grid.step:.9g}, not {wanted:.9g}, so that {grid.count} equal steps "
                f"(order {order} needs at least {order}) end at t = {segment.end:.9g}"
            )
        return grid

    def propose(self, history: History) -> None:
        return None

    def review(self, history: History) -> None:
        return None

    def recover(self, history: History, failure: SolveError) -> Proposal:
        raise failure

    def resuming_step(self, history: History) -> float:
        return self._plan.step

    def record(self) -> dict[str, Any]:
        return {}

    def restore(self, record: Mapping[str, Any]) -> None:
        """Do nothing, as the plan alone decides the steps."""
