"""Antiderivatives of expressions, right to rounding however narrow a peak is.

The axis is cut into shells around an origin, each 256 times as wide as the last, and a shell into panels
when it is first reached. So no value depends on what was asked before. Beyond a place where the function is
undefined or has a pole, the antiderivative is NaN.
"""

from itertools import pairwise

import numpy as np

from hindstep._analysis.knots import panels_between_knots
from hindstep._analysis.panels import Integrand, Panels, joined, unset_panels

_SHELL_RADII = np.concatenate([[0], 256.0 ** np.arange(64)])  # up to 1e152, whose square is still finite
_ROUNDING_GAIN = 4  # by which an origin at zero may magnify the rounding of the argument
_CHUNK = 2000  # points that are integrated at a time, to bound the memory
_ROWS_PER_POINT = 50  # so many rows of a table take about as many panels as one point without any


class Antiderivative:
    """This is the integral of one function from `origin`, as a table of polynomials that grows on demand."""

    def __init__(self, integrand: Integrand, origin: float) -> None:
        self._origin = origin
        self._sides = [_Side(integrand, origin, direction) for direction in (1, -1)]

    @np.errstate(all="ignore")
    def __call__(self, arguments: np.ndarray) -> np.ndarray:
        above, below = self._sides
        is_below = arguments < self._origin
        if not is_below.any():
            return above.values(arguments)
        result = np.empty(len(arguments))
        result[is_below] = below.values(arguments[is_below])
        result[~is_below] = above.values(arguments[~is_below])
        return result


def antiderivative_near(integrand: Integrand, typical: float) -> Antiderivative:
    """Return an antiderivative whose constant of integration costs no digits near a typical argument.

    It starts from zero if it can, as it is then precise for arguments that decay, too.
    """
    from_zero = Antiderivative(integrand, 0.0)
    argument = np.array([typical])
    if typical == 0:
        return from_zero
    slope = integrand.values(argument[:, None])[0, 0]
    if abs(from_zero(argument)[0]) <= _ROUNDING_GAIN * abs(slope * typical):
        return from_zero
    return Antiderivative(integrand, typical)


class _Side:
    """This is the table on one side of the origin."""

    def __init__(self, integrand: Integrand, origin: float, direction: int) -> None:
        self._integrand = integrand
        self._direction = direction
        self._shell_edges = _shell_edges(origin, direction)
        self._shell_count = 0
        self._panels: Panels | None = None
        self._amounts = np.zeros(1)  # at the start of each panel, and at the end of the last

    def values(self, arguments: np.ndarray) -> np.ndarray:
        outward = self._direction * arguments
        outer_edges = self._direction * self._shell_edges
        is_in_reach = outward <= outer_edges[-1]
        farthest = outward.max(where=is_in_reach, initial=-np.inf)
        while self._panels is None or farthest > outer_edges[self._shell_count]:
            if not np.isfinite(self._amounts[-1]):
                break
            self._add_shell()
        assert self._panels is not None
        panel = np.searchsorted(self._direction * self._panels.end[:-1], outward)
        values = self._amounts[panel] + self._panels.integrals(panel, arguments)
        return np.where(is_in_reach, values, np.nan)

    def _add_shell(self) -> None:
        start, end = self._shell_edges[self._shell_count : self._shell_count + 2, None]
        panels = panels_between_knots(self._integrand, start, end, end)
        self._shell_count += 1
        self._panels = panels if self._panels is None else joined(self._panels, panels)
        self._amounts = np.append(self._amounts, self._amounts[-1] + np.cumsum(panels.whole_integrals()))


class PointwiseAntiderivative:
    """This is the integral from `origin` of a function that has other parameters at each of `count` points.

    Tables would be too large. Each point keeps the panel that it was last in, and is integrated again when
    it leaves that.
    """

    def __init__(self, integrand: Integrand, origin: float, count: int) -> None:
        self._integrand = integrand
        self._origin = origin
        rows = sum(len(call.function.knots) for call in integrand.table_calls)
        self._chunk = max(1, _CHUNK // (1 + rows // _ROWS_PER_POINT))
        self._panels = unset_panels(count)
        self._amounts = np.zeros(count)  # at the start of each point's panel

    @np.errstate(all="ignore")
    def __call__(self, arguments: np.ndarray) -> np.ndarray:
        start, end = self._panels.start, self._panels.end
        stays = ((start < arguments) & (arguments <= end)) | ((end <= arguments) & (arguments < start))
        is_in_reach = abs(arguments - self._origin) < _SHELL_RADII[-1]
        for direction in (1, -1):
            moved = np.flatnonzero(~stays & is_in_reach & (direction * (arguments - self._origin) > 0))
            for first in range(0, len(moved), self._chunk):
                points = moved[first : first + self._chunk]
                self._integrate(points, arguments[points], direction)
        values = self._amounts + self._panels.integrals(np.arange(len(arguments)), arguments)
        values[arguments == self._origin] = 0
        return np.where(is_in_reach, values, np.nan)

    def _integrate(self, points: np.ndarray, limits: np.ndarray, direction: int) -> None:
        """Find the panel of each of some points, and the integral up to it, shell by shell."""
        self._amounts[points] = 0
        for start, end in pairwise(_shell_edges(self._origin, direction)):
            starts, ends = np.full(len(points), start), np.full(len(points), end)
            panels = panels_between_knots(self._integrand.select(points), starts, ends, limits)
            is_passed = direction * (limits[panels.interval] - panels.end) > 0
            passed = panels.select(is_passed)
            self._amounts[points] += np.bincount(passed.interval, passed.whole_integrals(), len(points))
            reached = panels.select(~is_passed & (direction * (limits[panels.interval] - panels.start) > 0))
            self._panels.start[points] = np.nan
            for kept, found in zip(self._panels, reached, strict=True):
                kept[..., points[reached.interval]] = found
            goes_on = (direction * (limits - end) > 0) & np.isfinite(self._amounts[points])
            points, limits = points[goes_on], limits[goes_on]
            if not len(points):
                return


def _shell_edges(origin: float, direction: int) -> np.ndarray:
    """Return the edges of the shells on one side, from the origin outwards, less those that round to it."""
    return np.unique(origin + direction * _SHELL_RADII)[::direction]
