"""Equal steps that end exactly where they should."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise


def slack(*times: float) -> float:
    """How far apart two times of this size can be through rounding alone."""
    return 4 * sys.float_info.epsilon * max(map(abs, times))


@dataclass(frozen=True)
class Grid:
    origin: float
    end: float
    count: int
    step: float

    @classmethod
    def spanning(cls, origin: float, end: float, step: float, least: int = 1) -> "Grid":
        """The fewest equal steps, and at least `least`, that are no longer than `step`."""
        steps = (end - origin - slack(origin, end)) / step
        count = max(least, math.ceil(steps * (1 - 1e-12)))
        return cls(origin, end, count, (end - origin) / count)

    def reaching(self, end: float) -> "Grid | None":
        """The same steps up to another end, if one of them lands on it."""
        count = round((end - self.origin) / self.step)
        lands = abs(self.origin + count * self.step - end) <= 1e-9 * self.step + slack(self.origin, end)
        return Grid(self.origin, end, count, self.step) if lands else None

    def time(self, index: int) -> float:
        return self.end if index == self.count else self.origin + index * self.step


@dataclass(frozen=True)
class Segment:
    """An interval in which the data are smooth in time."""

    start: float
    end: float
    after_jump: bool
    before_jump: bool

    def inside(self, time: float) -> float:
        """The time at which to evaluate the data, so that a jump shows its limit from this side."""
        if self.after_jump:
            time = max(time, self.start + slack(self.start, self.end))
        if self.before_jump:
            time = min(time, self.end - slack(self.start, self.end))
        return time


def segments(start: float, end: float, jumps: Sequence[float]) -> list[Segment]:
    near = 4 * slack(start, end)
    cuts = [start]
    for jump in sorted(jumps):
        if cuts[-1] + near < jump < end - near:
            cuts.append(jump)

    def is_jump(time: float) -> bool:
        return any(abs(time - jump) <= near for jump in jumps)

    return [Segment(a, b, is_jump(a), is_jump(b)) for a, b in pairwise([*cuts, end])]
