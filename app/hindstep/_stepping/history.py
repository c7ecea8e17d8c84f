"""The last few solutions on an equal grid, and the polynomial through them."""

from petsc4py import PETSc

from hindstep._algebra.layout import Layout, combine
from hindstep._stepping.grid import Grid
from hindstep._stepping.polynomials import difference, extrapolation, slopes_at, values_at


class History:
    """`levels[0]` is the solution at `grid.time(index)`, and `levels[j]` is j steps older.

    The vectors go round: once `depth` + 1 exist, a step allocates none.
    """

    def __init__(self, layout: Layout, depth: int, grid: Grid, order: int, levels: list[PETSc.Vec]) -> None:
        self._layout, self._depth = layout, depth
        self._spare: list[PETSc.Vec] = []
        self._products: dict[int, PETSc.Vec] = {}
        self._multiplied: dict[int, PETSc.Mat] = {}
        self.grid, self.order, self.levels, self.index = grid, order, levels, 0

    @property
    def time(self) -> float:
        return self.grid.time(self.index)

    def next_level(self) -> PETSc.Vec:
        """Where to put the next solution; `push` then accepts it."""
        if not self._spare:
            self._spare.append(self._layout.vector())
        self._multiplied.pop(id(self._spare[-1]), None)
        return self._spare[-1]

    def weighted(self, age: int, mass: PETSc.Mat) -> PETSc.Vec:
        """M times a level. Each level is multiplied once, for its norm and for all k steps that use it."""
        key = id(self.levels[age])
        if self._multiplied.get(key) is not mass:
            if key not in self._products:
                self._products[key] = self._layout.vector()
            mass.mult(self.levels[age], self._products[key])
            self._multiplied[key] = mass
        return self._products[key]

    def push(self) -> None:
        self.levels.insert(0, self._spare.pop())
        self.index += 1
        self._keep(self._depth)

    def pull(self) -> None:
        """Undo `push`, but for the oldest level."""
        self._spare.append(self.levels.pop(0))
        self.index -= 1

    def restart(self, grid: Grid, order: int, back: int = 0) -> None:
        """Begin a new grid from `levels[back]` alone."""
        self.levels.insert(0, self.levels.pop(back))
        self._keep(1)
        self.grid, self.order, self.index = grid, order, 0

    def regrid(self, grid: Grid, order: int) -> None:
        """Go on from the newest level with another step or order."""
        ratio, count = grid.step / self.grid.step, min(order + 1, len(self.levels))
        older = []
        for j in range(1, count):
            combine(self.next_level(), values_at(j * ratio, count), self.levels[:count])
            older.append(self._spare.pop())
        self.restart(grid, order)
        self.levels += older

    def extrapolate(self, count: int, out: PETSc.Vec) -> None:
        levels = self.levels[:count]
        combine(out, extrapolation(len(levels)), levels)

    def difference(self, order: int, out: PETSc.Vec) -> None:
        combine(out, difference(order), self.levels[: order + 1])

    def value(self, time: float, out: PETSc.Vec) -> None:
        position, levels = self._around(time)
        combine(out, values_at(position, len(levels)), levels)

    def rate(self, time: float, out: PETSc.Vec) -> None:
        """At the newest time, this is the BDF rate."""
        position, levels = self._around(time)
        combine(out, -slopes_at(position, len(levels)) / self.grid.step, levels)

    def _around(self, time: float) -> tuple[float, list[PETSc.Vec]]:
        position = (self.time - time) / self.grid.step
        if time == self.grid.time(self.index - round(position)):
            position = round(position)
        first = max(0, min(int(position), len(self.levels) - self.order - 1))
        return position - first, self.levels[first : first + self.order + 1]

    def _keep(self, count: int) -> None:
        self._spare[:0] = self.levels[count:]
        del self.levels[count:]
