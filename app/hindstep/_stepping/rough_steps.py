"""Long backward Euler steps, which show roughly how far the data will move the fields."""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.stage import Accuracy, Stage
from hindstep._algebra.system import System
from hindstep._stepping.history import History

_SHORTER = 0.37  # no growth rate makes both this step and the whole one singular
_LONGEST_CHAIN = 3


def rough_solutions(system: System, history: History, time: float, step: float) -> list[PETSc.Vec]:
    """Return two answers for one step from the newest level, with the data of a time.

    Either may move a field too far, but hardly both. The whole step may leap over an induction time, and
    the linearised one knows no saturation. A `SolveError` is raised if one fails.
    """
    start = history.levels[0]
    whole = start.copy()
    stage = Stage(time, 1 / step, history.combination(np.array([1 / step])), explicit_values=start)
    system.solve(stage, whole, start, Accuracy(is_rough=True))
    linearised = start
    for _ in system.layout.fields[:_LONGEST_CHAIN]:  # a product of fields at zero moves only after they have
        linearised = _linearised_step(system, linearised, time, _SHORTER * step)
    return [whole, linearised]


def _linearised_step(system: System, start: PETSc.Vec, time: float, step: float) -> PETSc.Vec:
    u = start.copy()
    system.constraints.extend(u, system.boundary_values(time))
    residual = system.layout.vector()
    system.residual(time, (u - start) / step, u, residual)
    system.constraints.restrict(residual)
    system.linearise(time, 1 / step, u)
    correction = system.layout.vector()
    system.solver.solve_roughly(residual, correction, 1e-3)
    system.constraints.extend_correction(correction)
    return u - correction
