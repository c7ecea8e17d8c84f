"""Equal steps that end exactly where they should, and the segments between jumps of the data."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise


def time_rounding(*times: float) -> float:
    """Return how far apart two times of this size can be through rounding alone."""
    return 4 * sys.float_info.epsilon * max(map(abs, times))


@dataclass(frozen=True)
class Grid:
    """A grid has `count` steps of the size `step` from `origin` to `end`."""

    origin: float
    end: float
    count: int
    step: float

    @classmethod
    def spanning(cls, origin: float, end: float, step: float, min_count: int = 1) -> "Grid":
        """Return the grid with the fewest steps, and at least `min_count`, that are no longer than `step`."""
        steps = (end - origin - time_rounding(origin, end)) / step
        count = max(min_count, math.ceil(steps * (1 - 1e-12)))
        return cls(origin, end, count, (end - origin) / count)

    def continued_to(self, end: float) -> "Grid | None":
        """Return the same steps up to another end, or None if no step lands on it."""
        count = round((end - self.origin) / self.step)
        gap = abs(self.origin + count * self.step - end)
        lands = gap <= 1e-9 * self.step + time_rounding(self.origin, end)
        return Grid(self.origin, end, count, self.step) if lands else None

    def time(self, index: int) -> float:
        """Return the time after so many steps. It is computed, never added up, so that it does not drift."""
        return self.end if index == self.count else self.origin + index * self.step


@dataclass(frozen=True)
class Segment:
    """A segment is an interval in which the data are smooth in time."""

    start: float
    end: float
    starts_at_jump: bool
    ends_at_jump: bool

    def data_time(self, time: float) -> float:
        """Return the time at which to evaluate the data, so that a jump shows its limit from inside."""
        if self.starts_at_jump:
            time = max(time, self.start + time_rounding(self.start, self.end))
        if self.ends_at_jump:
            time = min(time, self.end - time_rounding(self.start, self.end))
        return time


def segments(start: float, end: float, jumps: Sequence[float]) -> list[Segment]:
    """Cut a run at the jumps within it. Times that differ only by rounding count as one."""
    tolerance = 4 * time_rounding(start, end)
    cuts = [start]
    for jump in sorted(jumps):
        if cuts[-1] + tolerance < jump < end - tolerance:
            cuts.append(jump)

    def is_jump(time: float) -> bool:
        return any(abs(time - jump) <= tolerance for jump in jumps)

    return [Segment(first, last, is_jump(first), is_jump(last)) for first, last in pairwise([*cuts, end])]
