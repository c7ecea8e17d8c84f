"""Cutting intervals where the tables in an integrand have their rows, so that it is smooth on each part."""

import numpy as np

from hindstep._analysis.panels import Integrand, Panels, cut_into_panels
from hindstep._model.tabulated import Tabulated

_SAMPLES = 17  # of an interval; between two of them, a table's argument is taken to be monotone
_BISECTIONS = 64


def panels_between_knots(
    integrand: Integrand, starts: np.ndarray, ends: np.ndarray, limits: np.ndarray
) -> Panels:
    """Return what `cut_into_panels` does, but begin with an edge at each row of each table."""
    if not integrand.table_calls:
        return cut_into_panels(integrand, starts, ends, limits)
    interval, start, end = _cut_at_knots(integrand, starts, ends)
    is_wanted = (limits[interval] - start) * np.sign(end - start) > 0
    interval, start, end = interval[is_wanted], start[is_wanted], end[is_wanted]
    panels = cut_into_panels(integrand.select(interval), start, end, limits[interval])
    return panels._replace(interval=interval[panels.interval])


def _cut_at_knots(
    integrand: Integrand, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the index of the interval, the start and the end of each part, in order."""
    whole = np.arange(len(starts))
    found = [(whole, starts), (whole, ends)]
    found += [_crossings(integrand, call, starts, ends) for call in integrand.table_calls]
    interval, edges = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((edges * np.sign(ends - starts)[interval], interval))
    interval, edges = interval[order], edges[order]
    is_part = (interval[:-1] == interval[1:]) & (edges[:-1] != edges[1:])
    return interval[:-1][is_part], edges[:-1][is_part], edges[1:][is_part]


def _crossings(
    integrand: Integrand, call: Tabulated, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of the interval, and the place in it, wherever a call's argument passes a knot."""
    knots = call.function.knots
    samples = np.linspace(starts, ends, _SAMPLES, axis=1)
    passed = knots.searchsorted(integrand.values(samples, call.argument), "right")
    counts = abs(np.diff(passed)).astype(int).ravel()
    gap = np.arange(len(counts)).repeat(counts)
    place_in_gap = np.arange(len(gap)) - gap.searchsorted(gap)
    interval, left = np.divmod(gap, _SAMPLES - 1)
    rises = passed[interval, left + 1] > passed[interval, left]
    lower, upper = left + ~rises, left + rises
    targets = knots[passed[interval, lower] + place_in_gap]
    below, above = samples[interval, lower], samples[interval, upper]
    integrand = integrand.select(interval)
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        is_below = integrand.values(middle[:, None], call.argument)[:, 0] < targets
        below, above = np.where(is_below, middle, below), np.where(is_below, above, middle)
    return interval, above
