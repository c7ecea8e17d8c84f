"""Carrying the solution across a jump of the data."""

import numpy as np

from hindstep._algebra.initial import meet_boundary_values, misses_constraints
from hindstep._algebra.stage import Accuracy, Stage
from hindstep._algebra.system import System
from hindstep._stepping.history import History

_INSTANT = 1e-12  # of the step: so short a time that nothing flows in it
_ROUNDING = 1e-13  # of an amount


def cross_jump(system: System, history: History) -> None:
    """Change the level that opens a segment, so that it keeps its amounts and meets the boundary values.

    Where the stored amount H(u, t) jumps in t, as that of a trap does with the temperature, u jumps with it.
    """
    time = history.data_time(0)
    u = history.levels[0]
    is_unfit = system.jumps_by_instant_step and misses_constraints(system, time, u)
    if is_unfit or _amounts_jump(system, history):
        shift = 1 / (_INSTANT * history.step_size)
        stage = Stage(time, shift, history.combination(np.array([shift])), explicit_values=u)
        after = u.copy()
        with system.setup.work.uncounted():
            system.solve(stage, after, u, Accuracy())
        after.copy(u)
    meet_boundary_values(system, time, u)


def _amounts_jump(system: System, history: History) -> bool:
    if system.storage is None:
        return False
    before = history.amounts[0]
    change = system.layout.vector()
    system.storage.write_amounts(history.data_time(0), history.levels[0], change)
    change.axpy(-1, before)
    changes, sizes = system.layout.field_norms(change, before)
    return bool((changes > _ROUNDING * sizes).any())
