"""Carrying the solution across a jump of the data."""

from hindstep._algebra.initial import meet_boundary_values, misses_constraints
from hindstep._algebra.stage import Accuracy
from hindstep._algebra.system import System
from hindstep._stepping.bdf import bdf_stage
from hindstep._stepping.grid import Grid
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
        _take_instant_step(system, history)
    meet_boundary_values(system, time, u)


def _take_instant_step(system: System, history: History) -> None:
    """Replace the newest level by a backward Euler step from it, and count what has flowed in that."""
    u = history.levels[0]
    instant = history.branch(2, Grid(history.time, history.time, 1, _INSTANT * history.step_size), order=1)
    after = instant.next_level()
    u.copy(after)
    with system.setup.work.uncounted():
        system.solve(bdf_stage(instant)._replace(explicit_values=u), after, u, Accuracy())
    instant.push()
    instant.accumulate()
    after.copy(u)
    history.carry_integrals(history.integrands, instant.integrals[:1])


def _amounts_jump(system: System, history: History) -> bool:
    if system.storage is None:
        return False
    before = history.amounts[0]
    change = system.layout.vector()
    system.storage.write_amounts(history.data_time(0), history.levels[0], change)
    change.axpy(-1, before)
    changes, sizes = system.layout.field_norms(change, before)
    return bool((changes > _ROUNDING * sizes).any())
