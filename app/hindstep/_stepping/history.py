"""Where a run stands: its last few solutions on an equal grid, and the polynomial through them."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.layout import Layout, combine
from hindstep._stepping.grid import Grid, Segment
from hindstep._stepping.polynomials import (
    difference_weights,
    extrapolation_weights,
    slope_weights,
    value_weights,
)


class History:
    """The history owns the time and the solution of a run. All else reads them from here.

    To add a level, write it into `next_level()` and call `push()`. The vectors go round: once
    `depth` + 1 of them exist, a step allocates none.

    Attributes:
        levels: The solutions, the newest first. `levels[j]` is j steps older than `time`.
        segment: The interval between jumps of the data in which the grid lies.
        grid: The equal steps that are being taken.
        index: The place of the newest level on the grid.
        order: The order k of the formula.
        steps: The number of steps since the start of the run.
        stretch: A number that changes whenever the grid or the order does.
        predictor_error: The newest level's relative distance from its predictor, or 0 if it is not known.
    """

    def __init__(
        self, layout: Layout, depth: int, segment: Segment, grid: Grid, order: int, levels: list[PETSc.Vec]
    ) -> None:
        self.levels = levels
        self.segment = segment
        self.grid = grid
        self.index = 0
        self.order = order
        self.steps = 0
        self.stretch = 0
        self.predictor_error = 0.0
        self._layout = layout
        self._depth = depth
        self._spare: list[PETSc.Vec] = []
        # Both are keyed by the id of a level's vector.
        self._mass_products: dict[int, PETSc.Vec] = {}
        self._mass_of_product: dict[int, PETSc.Mat] = {}

    @property
    def time(self) -> float:
        """The time of the newest level."""
        return self.grid.time(self.index)

    @property
    def step_size(self) -> float:
        return self.grid.step

    def data_time(self, index: int) -> float:
        """Return the time at which to evaluate the data for a place on the grid. It avoids a jump."""
        return self.segment.data_time(self.grid.time(index))

    def next_level(self) -> PETSc.Vec:
        """Return the vector into which the next solution is to be written. Its entries are arbitrary."""
        if not self._spare:
            self._spare.append(self._layout.vector())
        self._mass_of_product.pop(id(self._spare[-1]), None)
        return self._spare[-1]

    def push(self) -> None:
        """Make `next_level()` the newest level, one step later."""
        self.levels.insert(0, self._spare.pop())
        self.index += 1
        self.steps += 1
        self._keep(self._depth)

    def pop(self) -> None:
        """Take the newest level back. A level that its `push` has dropped stays lost."""
        self._spare.append(self.levels.pop(0))
        self.index -= 1
        self.steps -= 1

    def rewind(self) -> None:
        """Take back all the steps on this grid. Its origin must still be among the levels."""
        while self.index:
            self.pop()

    def restart(self, segment: Segment, grid: Grid, order: int) -> None:
        """Begin a new grid from the newest level alone, so that starting values are needed again."""
        self._keep(1)
        self.segment = segment
        self._begin_stretch(grid, order)
        self.predictor_error = 0.0

    def regrid(self, grid: Grid, order: int) -> None:
        """Go on from the newest level with another step or order, by interpolating the older levels."""
        ratio = grid.step / self.grid.step
        count = min(order + 1, len(self.levels))
        older = []
        for age in range(1, count):
            combine(self.next_level(), value_weights(age * ratio, count), self.levels[:count])
            older.append(self._spare.pop())
        self._keep(1)
        self.levels += older
        self._begin_stretch(grid, order)

    def extrapolate_to_origin(self, dofs: np.ndarray) -> None:
        """Replace some dofs of the level at the grid's origin by what the later levels suggest there."""
        later = self.levels[self.index - 1 :: -1][: self.order]
        origin = self.levels[self.index]
        origin.array[dofs] = np.dot(
            extrapolation_weights(len(later)), [level.array_r[dofs] for level in later]
        )
        self._mass_of_product.pop(id(origin), None)

    def combination(self, weights: np.ndarray) -> "LevelCombination":
        """Return Σ weights[j]·levels[j], as the history term of a stage."""
        return LevelCombination(self, weights)

    def mass_product(self, age: int, mass: PETSc.Mat) -> PETSc.Vec:
        """Return M times a level. Each is multiplied once, for its norm and for all k steps that use it."""
        key = id(self.levels[age])
        if self._mass_of_product.get(key) is not mass:
            if key not in self._mass_products:
                self._mass_products[key] = self._layout.vector()
            mass.mult(self.levels[age], self._mass_products[key])
            self._mass_of_product[key] = mass
        return self._mass_products[key]

    def extrapolate(self, count: int, out: PETSc.Vec) -> None:
        """Put into `out` the next level as extrapolated from the last `count`, or from all there are."""
        levels = self.levels[:count]
        combine(out, extrapolation_weights(len(levels)), levels)

    def difference(self, order: int, out: PETSc.Vec) -> None:
        """Put the backward difference of an order at the newest level into `out`."""
        combine(out, difference_weights(order), self.levels[: order + 1])

    def value(self, time: float, out: PETSc.Vec) -> None:
        """Put the solution at a time within the history into `out`, interpolated at order k."""
        position, levels = self._levels_around(time)
        combine(out, value_weights(position, len(levels)), levels)

    def rate(self, time: float, out: PETSc.Vec) -> None:
        """Put u_t at a time within the history into `out`. At the newest time, this is the BDF rate."""
        position, levels = self._levels_around(time)
        combine(out, -slope_weights(position, len(levels)) / self.grid.step, levels)

    def _levels_around(self, time: float) -> tuple[float, list[PETSc.Vec]]:
        """Return k + 1 levels that enclose a time, after its distance from the first of them in steps."""
        age = (self.time - time) / self.grid.step
        if time == self.grid.time(self.index - round(age)):
            age = round(age)
        newest = max(0, min(int(age), len(self.levels) - self.order - 1))
        return age - newest, self.levels[newest : newest + self.order + 1]

    def _begin_stretch(self, grid: Grid, order: int) -> None:
        self.grid = grid
        self.order = order
        self.index = 0
        self.stretch += 1

    def _keep(self, count: int) -> None:
        self._spare[:0] = self.levels[count:]
        del self.levels[count:]


@dataclass(frozen=True)
class LevelCombination:
    """This history term is a weighted sum of the newest levels, whose products with M are shared."""

    history: History
    weights: np.ndarray

    def write(self, out: PETSc.Vec) -> None:
        combine(out, self.weights, self.history.levels[: len(self.weights)])

    def write_mass_product(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        products = [self.history.mass_product(age, mass) for age in range(len(self.weights))]
        combine(out, self.weights, products)
