"""The starter that interpolates the exact solution."""

from hindstep._algebra.initial import Interpolant
from hindstep._algebra.system import System
from hindstep._stepping.history import History


def start(system: System, history: History) -> None:
    """Push the exact solution at the next k − 1 times, with the problem's own boundary values."""
    assert system.model.exact is not None  # a run without one is refused when it is made
    exact = Interpolant(system, system.model.exact)
    level = system.layout.vector()
    values = []
    for index in range(1, history.order + 1):
        time = history.data_time(index)
        exact.write(time, level)
        system.constraints.extend(level, system.boundary_values(time))
        values.append(level.array_r.copy())
    history.push_starting_values(values)
