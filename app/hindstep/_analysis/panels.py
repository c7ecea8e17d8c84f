"""Cutting intervals into panels on which a function is a polynomial, however narrow its peaks are.

The function is a UFL expression in one variable. It may have parameters, which differ between the intervals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from ufl.classes import Conditional, Division, MathFunction, MaxValue, MinValue, Power

from hindstep._analysis.enclosure import Interval, enclose
from hindstep._analysis.evaluation import evaluate
from hindstep._model.symbolic import Expr, mentions, nodes
from hindstep._model.tabulated import Tabulated, table_calls

_TOLERANCE = 5e-14  # of a panel's integral, relative to the integral up to there
_EPSILON = np.finfo(float).eps
_UNDERFLOW = 1e-290
_NOISE = 1e-6  # of the greatest value, up to which an error that no cut lessens is put down to rounding
_STAGNATION = 16  # a cut that changes the error by less than this factor has not helped
_PARTS = 4  # of a panel that is cut
_MOST_CUTS = 64
_MOST_PANELS = 4096  # of one interval, in one round of cuts
_LASTING_EXCESS = 0.3  # three times the widest gap between two nodes, as a share of the panel
_SHIFTS = (1e-13, 0.018)  # of nodes on [−1, 1], that matter and yet keep them apart

_NODE_COUNT = 12
_NODES = chebyshev.chebpts2(_NODE_COUNT)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _NODE_COUNT - 1)).T


def _running_mean(degree: int) -> np.ndarray:
    """Return the coefficients of the powers of s in the mean of a Chebyshev polynomial over [−1, s]."""
    integral = polynomial.polyint(chebyshev.cheb2poly([0] * degree + [1]), lbnd=-1)
    mean, _ = polynomial.polydiv(integral, [1, 1])
    return np.pad(mean, (0, _NODE_COUNT - 1 - degree))


_TO_RUNNING_MEAN = np.array([_running_mean(degree) for degree in range(_NODE_COUNT)])


@dataclass(frozen=True)
class Integrand:
    """This is an expression as a function of `variable`. Each parameter has a value for each interval."""

    expression: Expr
    variable: Expr
    parameters: Mapping[Expr, np.ndarray] = field(default_factory=dict)

    def select(self, chosen: Any) -> "Integrand":
        """Return the integrand of some of the intervals."""
        parameters = {node: values[chosen] for node, values in self.parameters.items()}
        return Integrand(self.expression, self.variable, parameters)

    def values(self, points: np.ndarray, part: Expr | None = None) -> np.ndarray:
        """Return the values of the expression, or of a part of it. `points` has a row for each interval."""
        known = {node: values[:, None] for node, values in self.parameters.items()} | {self.variable: points}
        return np.broadcast_to(evaluate(self.expression if part is None else part, known.get), points.shape)

    def bounds(self, ranges: Interval, part: Expr) -> Interval:
        """Return an enclosure of a part of the expression. `ranges` has a row for each interval."""
        known = {node: Interval(values[:, None], values[:, None]) for node, values in self.parameters.items()}
        return enclose(part, (known | {self.variable: ranges}).get)

    @cached_property
    def nonlinear_parts(self) -> list[Expr]:
        """The parts of the expression that can make a peak."""
        kinds = (MathFunction, Division, Power, Conditional, MinValue, MaxValue, Tabulated)
        candidates = [node for node in nodes(self.expression) if isinstance(node, kinds)]
        return [node for node in candidates if mentions(node, [self.variable])]

    @cached_property
    def table_calls(self) -> list[Tabulated]:
        """The calls of tables that have the variable in their argument."""
        return [call for call in table_calls(self.expression) if mentions(call, [self.variable])]


class Panels(NamedTuple):
    """These are panels, with the index of the interval that each belongs to. Either end may be the greater.

    `means` has a row for each power of s, and a column for each panel. It gives the function's mean from
    the start (s = −1) up to s. It is NaN in a panel in which the function has no integral.
    """

    interval: np.ndarray
    start: np.ndarray
    end: np.ndarray
    means: np.ndarray

    def select(self, chosen: np.ndarray) -> "Panels":
        return Panels(*(array[..., chosen] for array in self))

    def integrals(self, panel: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """Return the integrals from the start of some panels up to a limit in each."""
        start = self.start[panel]
        length = limit - start
        s = 2 * length / (self.end[panel] - start) - 1
        mean = np.zeros(len(limit))
        for coefficients in self.means[::-1]:
            mean *= s
            mean += coefficients[panel]
        return length * mean

    def whole_integrals(self) -> np.ndarray:
        return self.integrals(np.arange(len(self.end)), self.end)


def unset_panels(count: int) -> Panels:
    """Return room for some panels, which as yet contain no argument."""
    start, end = np.full((2, count), np.nan)
    return Panels(np.zeros(count, int), start, end, np.zeros((_NODE_COUNT, count)))


def joined(*groups: Panels) -> Panels:
    """Return the panels of several groups as one."""
    return Panels(*(np.concatenate(arrays, axis=-1) for arrays in zip(*groups, strict=True)))


@np.errstate(all="ignore")
def cut_into_panels(integrand: Integrand, starts: np.ndarray, ends: np.ndarray, limits: np.ndarray) -> Panels:
    """Return panels that cover each interval from its start up to its limit at least, in that order."""
    interval, start, end = np.arange(len(starts)), starts, ends
    fit = _Fit(integrand, start, end)
    least, greatest = fit.least, fit.greatest.copy()
    error_before = np.zeros(0)
    finished = []
    for cuts in range(_MOST_CUTS + 1):
        width = abs(end - start)
        amount_before = least[interval] * abs(start - starts[interval])
        allowed = _TOLERANCE * (fit.least + amount_before / width) + _UNDERFLOW
        is_resolved = np.isfinite(fit.error) & (fit.error <= allowed)
        if cuts:
            is_resolved |= _stagnates(fit.error, is_resolved, error_before) & (
                fit.error <= _NOISE * greatest[interval]
            )
        is_resolved[is_resolved] = ~fit.may_hide_peak(is_resolved, allowed)
        is_last = (width <= _PARTS * np.spacing(np.maximum(abs(start), abs(end)))) | (cuts == _MOST_CUTS)
        is_pole = is_last & (fit.greatest * width > _NOISE * (least * abs(ends - starts))[interval])
        is_pole[is_pole] = fit.is_unbounded(is_pole)
        place_in_interval = np.arange(len(interval)) - np.searchsorted(interval, interval)
        is_given_up = ~is_resolved & (is_pole | fit.is_undefined | (place_in_interval >= _MOST_PANELS))
        is_finished = is_resolved | is_last | is_given_up
        means = np.where(is_given_up, np.nan, fit.running_means())
        finished.append(Panels(interval, start, end, means).select(is_finished))

        is_wanted = (limits[interval] - start) * np.sign(end - start) > 0
        is_cut = ~is_finished & is_wanted & ~_follows(is_given_up, place_in_interval)
        if not is_cut.any():
            break
        edges = np.linspace(start[is_cut], end[is_cut], _PARTS + 1, axis=1)
        interval, start, end = interval[is_cut].repeat(_PARTS), edges[:, :-1].ravel(), edges[:, 1:].ravel()
        error_before = fit.error[is_cut]
        fit = _Fit(integrand.select(interval), start, end)
        np.maximum.at(greatest, interval, fit.greatest)
    panels = joined(*finished)
    return panels.select(np.lexsort((panels.start * np.sign(panels.end - panels.start), panels.interval)))


def _stagnates(error: np.ndarray, is_resolved: np.ndarray, error_before: np.ndarray) -> np.ndarray:
    """Return which panels come from a cut that has helped none of its parts. A kink or a jump spoils one."""
    is_unchanged = abs(np.log(error / error_before.repeat(_PARTS))) < np.log(_STAGNATION)
    return (is_unchanged & ~is_resolved).reshape(-1, _PARTS).all(axis=1).repeat(_PARTS)


def _follows(is_marked: np.ndarray, place_in_interval: np.ndarray) -> np.ndarray:
    """Return which panels are marked, or come after a marked one of the same interval."""
    indices = np.arange(len(is_marked))
    last_marked = np.maximum.accumulate(np.where(is_marked, indices, -1))
    return last_marked >= indices - place_in_interval


class _Fit:
    """This interpolates an integrand on some panels.

    Attributes:
        least, greatest: The extremes of the magnitudes of the finite samples.
        error: An estimate of the interpolant's error. It is infinite if a sample is not finite.
        is_undefined: Whether no sample is finite.
    """

    def __init__(self, integrand: Integrand, start: np.ndarray, end: np.ndarray) -> None:
        self._integrand = integrand
        width = (end - start)[:, None]
        self._points = start[:, None] + width * ((_NODES + 1) / 2)
        self._points[:, -1] = end
        values = integrand.values(self._points)
        self._is_finite = np.isfinite(values)
        values = np.where(self._is_finite, values, 0)
        self.is_undefined = ~self._is_finite.any(axis=1)
        self.greatest = abs(values).max(axis=1)
        self.least = abs(values).min(axis=1, where=self._is_finite, initial=np.inf)
        self._coefficients = _interpolant(2 * (self._points - start[:, None]) / width - 1, values)
        error = abs(self._coefficients[:, -2:]).max(axis=1) + _EPSILON * self.greatest
        self.error = np.where(self._is_finite.all(axis=1), error, np.inf)
        self.is_undefined |= ~np.isfinite(error)

    def running_means(self) -> np.ndarray:
        return (self._coefficients @ _TO_RUNNING_MEAN).T

    def is_unbounded(self, chosen: np.ndarray) -> np.ndarray:
        """Return whether the integrand may be infinite or undefined in each of the chosen panels."""
        excess, _, _ = self._excess(chosen, self._integrand.expression)
        return ~np.isfinite(excess) | ~self._is_finite[chosen].all(axis=1)

    def may_hide_peak(self, chosen: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Return whether each of the chosen panels may have a peak over `allowed` between its samples.

        An enclosure exceeds the samples for two reasons. Its own slack shrinks with the interval, and a
        peak does not. Each part is judged alone too, lest the slack of one hide the peak of another.
        """
        excess, _, _ = self._excess(chosen, self._integrand.expression)
        matters = excess > allowed[chosen]
        suspects = np.flatnonzero(chosen)[matters]
        has_peak = np.zeros(len(suspects), bool)
        for part in (self._integrand.expression, *self._integrand.nonlinear_parts) if len(suspects) else ():
            in_gaps, in_panel, size = self._excess(suspects, part)
            lasts = in_gaps >= np.minimum(_LASTING_EXCESS * in_panel, size)
            has_peak |= lasts & (in_gaps > _TOLERANCE * size)
        matters[matters] = has_peak
        return matters

    def _excess(self, chosen: np.ndarray, part: Expr) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return how far a part may exceed its samples in any gap, and in the whole panel, and their size."""
        integrand = self._integrand.select(chosen)
        points = self._points[chosen]
        values = integrand.values(points, part)
        bounds = integrand.bounds(_gaps_and_whole(points), part)
        sampled = _gaps_and_whole(values)
        excess = np.fmax(np.fmax(bounds.high - sampled.high, sampled.low - bounds.low), 0)
        return excess[:, :-1].max(axis=1), excess[:, -1], abs(values).max(axis=1)


def _interpolant(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return Chebyshev coefficients for each row of samples, whose places are the nodes up to rounding."""
    coefficients = values @ _TO_CHEBYSHEV
    # In a panel that is narrow beside its distance from zero, rounding moves the nodes by much of its width.
    shift = abs(places - _NODES).max(axis=1)
    moved = (_SHIFTS[0] < shift) & (shift < _SHIFTS[1])
    vandermonde = chebyshev.chebvander(places[moved], _NODE_COUNT - 1)
    coefficients[moved] = np.linalg.solve(vandermonde, values[moved, :, None])[:, :, 0]
    return coefficients


def _gaps_and_whole(samples: np.ndarray) -> Interval:
    """Return the range of each two neighbours in a row, and in a last column that of the whole row."""
    low = np.column_stack([np.minimum(samples[:, :-1], samples[:, 1:]), samples.min(axis=1)])
    high = np.column_stack([np.maximum(samples[:, :-1], samples[:, 1:]), samples.max(axis=1)])
    return Interval(low, high)
