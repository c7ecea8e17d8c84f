"""Constants that Hindstep owns, and so need not watch for changes by the user."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh


class Number(fem.Constant):
    """A number that stays out of the compiled code, so that another value needs no compiler."""

    def __init__(self, mesh: Mesh, value: float) -> None:
        super().__init__(mesh, np.float64(value))


class Signal(Number):
    """A number that follows the time in a way that UFL cannot express, such as a measured series."""

    def __init__(self, mesh: Mesh, current: Callable[[], float]) -> None:
        super().__init__(mesh, 0.0)
        self._current = current

    def update(self) -> None:
        self.value = self._current()


class Indicator(fem.Function):
    """One on a set of cells, and zero on the others."""

    def __init__(self, mesh: Mesh, cells: np.ndarray) -> None:
        super().__init__(fem.functionspace(mesh, ("DG", 0)))
        self.x.array[self.function_space.dofmap.list[cells, 0]] = 1
