"""When an observer acts."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from numbers import Integral

from hindstep._errors import InputError
from hindstep._stepping.grid import slack
from hindstep._stepping.plan import MOST_STEPS, Plan
from hindstep._stepping.stepper import State


class Schedule:
    """Every so many steps or so much time, with the start and the end; or at listed times only."""

    def __init__(
        self, every: int | None = None, interval: float | None = None, times: Sequence[float] | None = None
    ) -> None:
        if sum(each is not None for each in (every, interval, times)) > 1:
            raise InputError("give only one of every, interval and times.")
        if every is not None and not (isinstance(every, Integral) and every > 0):
            raise InputError(f"every: give a whole number of steps above 0, not {every!r}.")
        if interval is not None and not 0 < interval < math.inf:
            raise InputError(f"interval: give a positive time, not {interval!r}.")
        if times is not None and not (len(times) and all(map(math.isfinite, times))):
            raise InputError("times: give a list of at least one finite time.")
        self._every, self._interval = every or 1, interval
        self._times = None if times is None else sorted(set(map(float, times)))
        self.by_steps = interval is None and times is None

    def check(self, plan: Plan) -> list[float]:
        """Refuse what cannot be met, and return the times that only a longer run would reach."""
        if self._interval and (plan.end - plan.start) / self._interval > MOST_STEPS / 100:
            raise InputError("interval: it gives more than 1e7 outputs. Give a longer one.")
        times = self._times or []
        if times and times[0] < plan.start - slack(plan.start):
            raise InputError(f"times: {times[0]:g} is before the start, {plan.start:g}. Remove it.")
        return [time for time in times if time > plan.end + slack(plan.start, plan.end)]

    def begin(self, plan: Plan, after: float | None) -> None:
        """`after` is the time up to which an earlier run has done the work."""
        self._plan, self._done = plan, 0
        if after is not None:
            self._done = self._count(after)

    def expected(self) -> int:
        """About how often it is due in a whole run."""
        if self.by_steps:
            return 0 if self._plan.adaptive else math.ceil(self._plan.steps / self._every) + 1
        return self._count(self._plan.end) + (self._interval is not None)

    def due(self, state: State) -> Iterator[float]:
        """The times since the state before this one."""
        last = state.time == self._plan.end
        if self.by_steps:
            if state.step % self._every == 0 or last:
                yield state.time
            return
        time = None
        for index in range(self._done, self._count(state.time)):
            self._done = index + 1
            time = self._times[index] if self._times else self._plan.start + index * (self._interval or 0)
            if abs(time - state.time) <= self._slack(state.time):
                time = state.time
            yield time
        if last and self._interval and time != state.time:
            yield state.time

    def _slack(self, time: float) -> float:
        return 2 * slack(self._plan.start, time)

    def _count(self, time: float) -> int:
        reach = time + self._slack(time)
        if self._interval:
            return math.floor((reach - self._plan.start) / self._interval) + 1
        return bisect_right(self._times or [], reach)
