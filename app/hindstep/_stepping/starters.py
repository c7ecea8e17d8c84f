"""The k − 1 values that a k-step formula needs before its first step."""

from hindstep._algebra.initial import Interpolant
from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.system import System
from hindstep._errors import SolveError
from hindstep._stepping import collocation, laguerre
from hindstep._stepping.bdf import BDF
from hindstep._stepping.grid import Grid, Segment
from hindstep._stepping.history import History

_REFINEMENT = 4
_MOST_REFINEMENTS = 5


def exact(system: System, history: History, segment: Segment) -> None:
    assert system.model.exact is not None
    interpolate = Interpolant(system, system.model.exact)
    for index in range(1, history.order):
        time, level = segment.inside(history.grid.time(index)), history.next_level()
        interpolate(time, level)
        system.constraints.extend(level, system.boundary_values(time))
        history.push()


def runge_kutta(system: System, history: History, segment: Segment, refinements: int = 0) -> None:
    if isinstance(system, LinearSystem) and system.steady and not system.extrapolates:
        laguerre.start(system, history, segment)
    elif not collocation.start(system, history, segment):
        if refinements == _MOST_REFINEMENTS:
            raise SolveError("the Runge–Kutta start does not converge. Take a smaller step, or a lower order")
        _start_finer(system, history, segment, refinements + 1)


def _start_finer(system: System, history: History, segment: Segment, refinements: int) -> None:
    """Where the operator changes too much over k steps, the same method with shorter ones fills in."""
    order, grid = history.order, history.grid
    count = _REFINEMENT * (order - 1)
    fine_grid = Grid(grid.origin, grid.time(order - 1), count, grid.step / _REFINEMENT)
    fine = History(system.layout, count + 1, fine_grid, order, [history.levels[0].copy()])
    runge_kutta(system, fine, segment, refinements)
    formula = BDF(system)
    while fine.index < count:
        formula.propose(fine, segment.inside(fine_grid.time(fine.index + 1)))
        fine.push()
    for level in fine.levels[::-1][_REFINEMENT::_REFINEMENT]:
        level.copy(history.next_level())
        history.push()


STARTERS = {"runge-kutta": runge_kutta, "exact": exact}
