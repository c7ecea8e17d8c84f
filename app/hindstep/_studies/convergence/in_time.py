"""Halving the step on one mesh."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hindstep._case.built import BuiltCase
from hindstep._errors import HindstepError
from hindstep._stepping.grid import Grid
from hindstep._studies.convergence.gaps import Gauge, Watch, follow
from hindstep._studies.convergence.runs import RefinedRun, Steps
from hindstep._studies.convergence.series import L2, Level, Series

FINER = 8
"""The fine-step solution takes this many steps in one of the last level."""


def refine_time(
    case: BuiltCase,
    steps: Steps,
    order: int,
    levels: int,
    against: str,
    log: Callable[[str], None],
    watch: Watch,
    initial: np.ndarray | None = None,
) -> Series:
    """Against the exact solution a fine-step one is still computed: its error is the floor."""
    # Exact starting values are off the mesh's own solution by the error in space.
    changes = {} if against == "exact" else {"starter": "runge-kutta"}

    def start(order: int, parts: int) -> RefinedRun:
        return RefinedRun(case, order, steps, parts, log, initial, **changes)

    model = case.model
    gauge, runs = Gauge(model), [start(order, 2**level) for level in range(levels)]
    if against == "successive":
        finest = start(order, 2 * runs[-1].parts)
        gaps = [gauge.between(run, finer, run.parts) for run, finer in pairwise([*runs, finest])]
    else:
        finest = start(max(order, 2), FINER * runs[-1].parts)
        gaps = [
            gauge.from_exact(run, run.parts) if against == "exact" else gauge.between(run, finest, run.parts)
            for run in runs
        ]
    size, other = gauge.size(finest), None
    if against == "exact":
        floor = gauge.from_exact(finest, runs[-1].parts)
        change = gauge.between(start(finest.order, finest.parts // 2), finest, runs[-1].parts)
        follow([*gaps, floor, change, size], watch)
        # With rough data the fine steps leave an error too, at most twice this change for rates over 0.6.
        other = floor.errors - 2 * change.errors
    else:
        follow([*gaps, size], watch)
    rows = [Level.of(gap.runs[0], gap.errors, size.errors, gap.runs[-1].count) for gap in gaps]
    return Series(order, [field.degree for field in model.fields], "time", rows, other)


def settled_value(case: BuiltCase, steps: Steps, order: int, levels: int, within: float) -> np.ndarray | None:
    """An initial value `within` some distance of the exact one, from which the mesh's solution is smooth.

    The interpolant differs from it by the error in space, which relaxes in a layer that lowers the order.
    A run from before the start leaves that layer behind. There is none if the data do not reach back.
    """
    start, gauge = steps.grids[0].origin, Gauge(case.model)
    for count in (steps.count, max(steps.count // 4, order)):
        lead = Steps([Grid(start - count * steps.longest, start, count, steps.longest)])
        changes = {"start": lead.grids[0].origin, "end": start, "jumps": (), "starter": "runge-kutta"}
        try:
            run = RefinedRun(case, max(order, 2), lead, 2**levels, lambda remark: None, None, **changes)
            run.reach(run.count)
            gap = gauge.from_exact(run, 1)
            gap.record(last=True)
        except HindstepError:
            continue
        if gap.errors[L2] <= within:
            return run.values.copy()
    return None
