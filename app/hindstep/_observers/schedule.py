"""When an observer acts."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from numbers import Integral

from hindstep._errors import InputError
from hindstep._stepping.grid import time_rounding
from hindstep._stepping.plan import Plan
from hindstep._stepping.step import State

_MAX_OUTPUTS = 10**7


class Schedule:
    """A schedule is due every so many steps or so much time, from start to end, or at listed times."""

    def __init__(
        self, every: int | None = None, interval: float | None = None, times: Sequence[float] | None = None
    ) -> None:
        if sum(choice is not None for choice in (every, interval, times)) > 1:
            raise InputError("give only one of every, interval and times.")
        if every is not None and not (isinstance(every, Integral) and every > 0):
            raise InputError(f"every: give a whole number of steps above 0, not {every!r}.")
        if interval is not None and not 0 < interval < math.inf:
            raise InputError(f"interval: give a positive time, not {interval!r}.")
        if times is not None and not (len(times) and all(map(math.isfinite, times))):
            raise InputError("times: give a list of at least one finite time.")
        self._every = every or 1
        self._interval = interval
        self._times = [] if times is None else sorted(set(map(float, times)))
        self._counts_steps = interval is None and times is None

    def check(self, plan: Plan) -> None:
        """Refuse a schedule that a plan cannot meet."""
        if self._interval and (plan.end - plan.start) / self._interval > _MAX_OUTPUTS:
            raise InputError("interval: it gives more than 1e7 outputs. Give a longer one.")
        if self._times and not plan.is_steady and self._times[0] < plan.start - time_rounding(plan.start):
            raise InputError(f"times: {self._times[0]:g} is before the start, {plan.start:g}. Remove it.")

    def times_after_end(self, plan: Plan) -> list[float]:
        """Return the listed times that only a longer run would reach."""
        return [time for time in self._times if time > plan.end + time_rounding(plan.start, plan.end)]

    def start(self, plan: Plan, restart_time: float | None) -> None:
        """Begin a run. The outputs up to `restart_time` were made by an earlier one."""
        self._plan = plan
        self._outputs_done = 0 if restart_time is None else self._outputs_until(restart_time)

    def expected_outputs(self) -> int:
        """Return about how often the schedule is due in a whole run, or 0 if that cannot be known."""
        if self._plan.is_steady:
            return 1
        if self._counts_steps:
            return 0 if self._plan.adaptive else math.ceil(self._plan.steps / self._every) + 1
        return self._outputs_until(self._plan.end) + (self._interval is not None)

    def due_times(self, state: State) -> Iterator[float]:
        """Yield the times that are due since the state before this one."""
        if self._counts_steps or self._plan.is_steady:
            if state.step % self._every == 0 or state.is_last:
                yield state.time
            return
        time = None
        for index in range(self._outputs_done, self._outputs_until(state.time)):
            self._outputs_done = index + 1
            time = self._plan.start + index * self._interval if self._interval else self._times[index]
            if abs(time - state.time) <= self._rounding(state.time):
                time = state.time
            yield time
        ends_early = state.time < self._plan.end  # nobody could have listed that time
        if state.is_last and (self._interval or ends_early) and time != state.time:
            yield state.time

    def _rounding(self, time: float) -> float:
        return 2 * time_rounding(self._plan.start, time)

    def _outputs_until(self, time: float) -> int:
        latest = time + self._rounding(time)
        if self._interval:
            return math.floor((latest - self._plan.start) / self._interval) + 1
        return bisect_right(self._times, latest)
