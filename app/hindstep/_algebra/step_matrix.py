"""The matrix of a linear step, kept as one sum that follows the weights of its terms."""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.assembly import SAME_PATTERN
from hindstep._algebra.constraints import Constraints
from hindstep._algebra.layout import Layout
from hindstep._algebra.separated import MatrixTerm

_MAX_ROUNDING = 64  # in ulp of a term


class StepMatrix:
    """This is Σ weight·term over the terms of M and A, on the free dofs.

    Attributes:
        matrix: The sum, with its constraints taken out. It is the same object after every change.
        weights: The weights that `matrix` has now.
    """

    def __init__(self, terms: list[MatrixTerm], layout: Layout, constraints: Constraints) -> None:
        self._terms = terms
        self._constraints = constraints
        self._fixed_columns: dict[MatrixTerm, PETSc.Mat] = {}
        self._fixed_values = PETSc.Vec().createMPI((len(constraints.fixed), None), comm=layout.comm)
        self._lifted_values = layout.vector()
        self._sum = terms[0].matrix.duplicate()
        self._added_weights: np.ndarray = np.zeros(len(terms))
        """The sum of |weight| over the updates since the last rebuild, which bounds their rounding."""
        self.weights: np.ndarray = np.zeros(len(terms))
        self.matrix: PETSc.Mat = None

    def set_weights(self, weights: np.ndarray, *, rebuild: bool) -> None:
        """Add only what has changed, until the rounding of those sums could show."""
        if rebuild or (self._added_weights > _MAX_ROUNDING * abs(weights)).any():
            self._sum.zeroEntries()
            self.weights = np.zeros_like(weights)
            self._added_weights = np.zeros_like(weights)
        for term, change in zip(self._terms, weights - self.weights, strict=True):
            if change:
                self._sum.axpy(change, term.matrix, SAME_PATTERN)
        self.weights = weights
        self._added_weights += abs(weights)
        reduced = self._constraints.reduce(self._sum)
        if self.matrix is None:
            self.matrix = reduced
        elif reduced is not self.matrix:  # the solver's symbolic factorisation belongs to the first
            reduced.copy(self.matrix, SAME_PATTERN)
            reduced.destroy()

    def subtract_fixed_columns(self, rhs: PETSc.Vec, fixed_values: np.ndarray) -> None:
        """Move the columns of the fixed dofs, times their values, to the right-hand side."""
        for term, weight in zip(self._terms, self.weights, strict=True):
            if term.separates:
                if term not in self._fixed_columns:
                    self._fixed_columns[term] = self._constraints.fixed_columns(term.matrix)
                np.multiply(fixed_values, -weight, out=self._fixed_values.array)
                self._fixed_columns[term].multAdd(self._fixed_values, rhs, rhs)
            else:
                self._lifted_values.zeroEntries()
                self._constraints.extend(self._lifted_values, -weight * fixed_values)
                term.matrix.multAdd(self._lifted_values, rhs, rhs)
