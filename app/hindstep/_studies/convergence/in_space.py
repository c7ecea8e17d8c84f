"""Halving the mesh size, with one step for all meshes."""

from collections.abc import Callable, Sequence

import numpy as np

from hindstep._case.built import BuiltCase
from hindstep._studies.convergence.gaps import Gauge, Watch, follow
from hindstep._studies.convergence.runs import RefinedRun, Steps
from hindstep._studies.convergence.series import H1, MEASURES, SHARE, Level, Series

_MOST_PARTS = 16  # past this the study would cost far more than the case leads one to expect


def refine_space(
    cases: Sequence[BuiltCase],
    steps: Steps,
    order: int,
    against: str,
    log: Callable[[str], None],
    watch: Watch,
) -> Series:
    """Two meshes with the same step have nearly the same time error, so their difference has no floor."""
    gauges = [Gauge(case.model) for case in cases]
    parts, time_errors = 1, None
    if against == "exact":
        parts, time_errors = _shorten_steps(cases[1], gauges[1], steps, order, len(cases) - 2, log)
    runs = [RefinedRun(case, order, steps, parts, log) for case in cases]
    if against == "exact":
        gaps = [gauge.from_exact(run, 1) for gauge, run in zip(gauges, runs, strict=True)]
    else:
        gaps = [gauges[i + 1].between(runs[i], runs[i + 1], 1) for i in range(len(runs) - 1)]
    size = gauges[1].size(runs[1])
    follow([*gaps, size], watch)
    levels = [Level.of(gap.runs[0], gap.errors, size.errors, runs[0].count) for gap in gaps]
    degrees = [field.degree for field in runs[0].model.fields]
    return Series(order, degrees, "space", levels, time_errors)


def _shorten_steps(
    case: BuiltCase, gauge: Gauge, steps: Steps, order: int, finer: int, log: Callable[[str], None]
) -> tuple[int, np.ndarray]:
    """Into how many parts to cut each step so that `finer` more meshes show no floor, and the time error.

    It is tried on a coarse mesh, where it is cheap: the time error hardly depends on the mesh.
    """
    degree, parts = min(field.degree for field in case.model.fields), 1
    shrinking = np.array([2.0 ** (-finer * (degree + (measure != H1))) for measure in MEASURES])
    while True:
        run, halved = (RefinedRun(case, order, steps, each, log) for each in (parts, 2 * parts))
        change, error, size = gauge.between(run, halved, 1), gauge.from_exact(halved, 1), gauge.size(halved)
        follow([change, error, size])
        time_errors = change.errors / (1 - 2.0**-order)
        rounding = Level.of(halved, error.errors, size.errors, halved.count).rounding
        allowed = np.maximum(SHARE / 4 * shrinking * error.errors[MEASURES], rounding[MEASURES])
        if parts == _MOST_PARTS or (time_errors[MEASURES] <= allowed).all():
            return parts, time_errors
        parts *= 2
