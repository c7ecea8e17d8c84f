"""The size of each field and of each equation, so that no norm or tolerance depends on units."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.layout import Layout

_OFFSET_RATIO = 8  # a field has an offset if its middle is this many times its range
_LEAST_RELATIVE_SIZE = 1e-6  # of a field's natural size; below it, the field may be rounding noise


class Scales:
    """This knows how large each field is now, and how strongly each enters each equation.

    The `partitioned` fields get no offset, as a constant would not meet their partitions.

    Attributes:
        magnitudes: The largest |u| of each field.
        variations: How far each field has ranged over the run so far, but at most its magnitude.
        offsets: The middle of each field that varies little beside its magnitude, and 0 for the others.
        coupling: The size of each block of the step matrix, with a row for each field's equation.
    """

    def __init__(self, layout: Layout, partitioned: Sequence[int] = ()) -> None:
        self._partitioned = list(partitioned)
        self._layout = layout
        count = len(layout.fields)
        self.magnitudes: np.ndarray = np.zeros(count)
        self.variations: np.ndarray = np.zeros(count)
        self.offsets: np.ndarray = np.zeros(count)
        self.coupling = np.eye(count)

    def follow(self, extremes: np.ndarray, run_extremes: np.ndarray) -> None:
        """Take the least and the greatest value of each field: now, and over the run so far."""
        least, greatest = extremes
        middle = (least + greatest) / 2
        self.magnitudes = abs(extremes).max(axis=0)
        self.variations = np.minimum(run_extremes[1] - run_extremes[0], self.magnitudes)
        self.offsets = np.where(abs(middle) > _OFFSET_RATIO * (greatest - least), middle, 0.0)
        self.offsets[self._partitioned] = 0

    def measure_coupling(self, matrix: PETSc.Mat, removed: np.ndarray) -> None:
        """Measure the blocks of a step matrix, but for its `removed` dofs, by a product for each field."""
        layout = self._layout
        probe, product = matrix.createVecs()
        irregular = np.sin(np.arange(*probe.getOwnershipRange(), dtype=float) ** 2 + 1)
        irregular[removed] = 0
        for field, dofs in enumerate(layout.fields):
            probe.zeroEntries()
            probe.array[dofs] = irregular[dofs]
            matrix.mult(probe, product)
            self.coupling[:, field] = layout.largest(product.array_r)

    def natural_sizes(self, magnitudes: np.ndarray, loads: np.ndarray | float = 0.0) -> np.ndarray:
        """Return, for each field, the least change that would show beside the terms of some equation.

        That is at least the field's magnitude. It is more for one that is still zero, or that is the small
        difference of others, and it sets the level of that field's rounding. `loads` are the sizes of the
        equations' right-hand sides. The answer is 0 for a field that nothing moves.
        """
        if len(magnitudes) == 1:
            return magnitudes
        sizes = magnitudes
        for _ in magnitudes:  # each pass reaches one field further along a chain of zeros
            terms = (self.coupling @ sizes + loads)[:, None]
            counts = (terms > 0) & (self.coupling > 0)
            with np.errstate(over="ignore"):
                ratios = np.divide(terms, self.coupling, out=np.full(counts.shape, np.inf), where=counts)
            natural = np.nan_to_num(ratios.min(axis=0), posinf=0)
            if ((sizes > 0) == (natural > 0)).all():
                break
            sizes = np.where(sizes > 0, sizes, natural)
        # A constraint such as div u = 0 hands the rounding of its largest term to all its fields.
        is_constraint = self.coupling.diagonal() == 0
        constrained = np.nan_to_num(ratios, posinf=0)[is_constraint].max(axis=0, initial=0)
        return np.maximum(np.maximum(natural, constrained), magnitudes)

    def equilibration(self, loads: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return factors for each field's rows and columns that bring the step matrix and u to size 1.

        They are powers of two, which lose no digit.
        """
        columns = self.natural_sizes(self.magnitudes, loads)
        columns = np.where(columns > 0, columns, 1.0)
        terms = self.coupling @ columns
        rows = 1 / np.where(terms > 0, terms, 1.0)
        return _power_of_two(rows), _power_of_two(columns)

    def relative_size(self, change: PETSc.Vec, vector: PETSc.Vec) -> float:
        """Return the largest ratio of a change to the vector in any field, or NaN if one is not finite."""
        changes, sizes = self._layout.field_norms(change, vector)
        if not np.isfinite(changes.sum() + sizes.sum()):
            return np.nan
        sizes = sizes + _LEAST_RELATIVE_SIZE * self.natural_sizes(sizes)
        return float(ratio(changes, sizes).max())


def ratio(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """Divide two arrays of sizes, with 0 where the denominator is 0."""
    return np.divide(numerators, denominators, out=np.zeros(np.shape(numerators)), where=denominators != 0)


def _power_of_two(values: np.ndarray) -> np.ndarray:
    return np.ldexp(1.0, np.clip(np.frexp(values)[1], -1000, 1000))
