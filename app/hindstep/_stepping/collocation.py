"""The general Runge–Kutta start: one step of collocation at t₁ … t_k.

Its k coupled stages are solved by projection onto a small basis, which grows by one solve with
the step matrix at a time. So it too needs no second factorisation, whether the operator moves
or is nonlinear.
"""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.layout import field_scales
from hindstep._algebra.system import System
from hindstep._stepping.bdf import shift
from hindstep._stepping.grid import Segment
from hindstep._stepping.history import History
from hindstep._stepping.polynomials import difference, slopes_at

_MOST_SOLVES = 90
_TRUE_EVERY = 3  # iterations between evaluations of the true residual; a frozen linearisation serves between


def start(system: System, history: History, segment: Segment) -> bool:
    """Push k − 1 starting values, or return False if the iteration does not settle."""
    with np.errstate(all="ignore"):
        stages = _Stages(system, history, segment)
        settled = stages.solve()
    if settled:
        for values in stages.values[1:-1]:
            history.next_level().array[:] = values
            history.push()
    return settled


class _Stages:
    """The stage values, as the rows of an array of owned dofs."""

    def __init__(self, system: System, history: History, segment: Segment) -> None:
        self._system, self._layout, order = system, system.layout, history.order
        self._times = [segment.inside(history.grid.time(j)) for j in range(1, order + 1)]
        self._steps = history.grid.count
        self._slopes = np.array([slopes_at(j, order + 1) for j in range(1, order + 1)]) / history.grid.step
        self._coupling = self._slopes[:, 1:] - shift(history) * np.eye(order)
        u, middle = history.levels[0], self._times[(order - 1) // 2]
        self._mass = system.mass_matrix(middle, u)
        self._matrix = system.linearise(middle, shift(history), u)
        self._diagonal = abs(self._matrix.getDiagonal().array_r)
        self._x, self._y, self._z = (self._layout.vector() for _ in range(3))

        self.values = np.tile(u.array_r, (order + 1, 1))
        for row, time in zip(self.values[1:], self._times, strict=True):
            row[system.constraints.fixed] = system.boundary_values(time)
        self._residual = np.zeros_like(self.values[1:])
        # A basis for each field keeps the structure of a coupled system in its projection.
        self._basis = np.empty((_MOST_SOLVES * len(self._layout.fields), self._layout.size))
        self._size = 0
        self._small = np.zeros((2, len(self._basis), len(self._basis)))

    def solve(self) -> bool:
        calm, first = 0, None
        for iteration in range(_MOST_SOLVES):
            if calm or iteration % _TRUE_EVERY == 0:
                self._evaluate()
            scales = field_scales(self._norms(self.values))
            direction, size = self._dominant(scales)
            first = first or size
            if size == 0:
                return True
            if not size < 1e6 * first:
                return False
            self._grow(direction)
            calm = calm + 1 if (self._norms(self._correct()) <= self._tolerance()).all() else 0
            if calm == 2:
                return True
        return False

    def _tolerance(self) -> np.ndarray:
        """For each field, a hundredth of the error that the steps will make."""
        order = len(self._times)
        highest = self._norms(np.array([difference(order)]) @ self.values)
        # With rough data ∇ᵏu is no smaller than ∇u, but its trace at a fixed time falls like n⁻ᵏ.
        rough = highest > 0.1 * self._norms(self.values[1:2] - self.values[:1])
        error = np.where(rough, highest * float(self._steps) ** -order, highest)
        return 0.01 * error + 1e-13 * field_scales(self._norms(self.values))

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        """For each field, the norm of its largest row."""
        squares = [np.einsum("ij,ij->i", rows[:, dofs], rows[:, dofs]) for dofs in self._layout.fields]
        return np.sqrt(self._layout.total(np.array(squares)).max(axis=1))

    def _evaluate(self) -> None:
        for j, time in enumerate(self._times):
            self._x.array[:], self._y.array[:] = self._slopes[j] @ self.values, self.values[j + 1]
            self._system.residual(time, self._x, self._y, self._z)
            self._system.constraints.restrict(self._z)
            self._residual[j] = self._z.array_r

    def _dominant(self, scales: np.ndarray) -> tuple[np.ndarray, float]:
        """The leading singular vector of the residual, weighted as an error in u, and its value."""
        weighted = np.divide(
            self._residual, self._diagonal, where=self._diagonal > 0, out=self._residual.copy()
        )
        for dofs, scale in zip(self._layout.fields, scales, strict=True):
            weighted[:, dofs] *= scales.max() / scale
        gram = self._layout.total(weighted @ weighted.T)
        if not np.isfinite(gram).all():
            return self._residual[0], np.inf
        values, vectors = np.linalg.eigh(gram)
        return vectors[:, -1] @ self._residual, float(values[-1]) ** 0.5

    def _grow(self, direction: np.ndarray) -> None:
        self._x.array[:] = direction
        self._y.zeroEntries()
        self._system.solver.solve(self._x, self._y, 1e-3 * self._x.norm())
        self._system.constraints.extend(self._y)
        whole = self._y.array_r.copy()
        for dofs in self._layout.fields:
            new, basis = self._basis[self._size], self._basis[: self._size]
            new[:] = 0
            new[dofs] = whole[dofs]
            before = self._length(new)
            for _ in range(2):  # twice is enough for Gram–Schmidt
                new -= self._layout.total(basis @ new) @ basis
            if (after := self._length(new)) > 1e-10 * before:
                new /= after
                self._admit(new)

    def _length(self, vector: np.ndarray) -> float:
        return self._layout.comm.allreduce(float(vector @ vector)) ** 0.5

    def _admit(self, new: np.ndarray) -> None:
        last, self._size = self._size, self._size + 1
        products = [
            self._product(m, new, transposed) for m in (self._mass, self._matrix) for transposed in (0, 1)
        ]
        entries = self._layout.total(np.array(products) @ self._basis[: self._size].T)
        self._small[:, : self._size, last], self._small[:, last, : self._size] = entries[0::2], entries[1::2]

    def _product(self, matrix: PETSc.Mat, vector: np.ndarray, transposed: int = 0) -> np.ndarray:
        self._x.array[:] = vector
        if matrix is self._matrix:
            self._x.array[self._system.constraints.removed] = 0
        (matrix.multTranspose if transposed else matrix.mult)(self._x, self._z)
        self._system.constraints.restrict(self._z)
        return self._z.array_r.copy()

    def _correct(self) -> np.ndarray:
        """Galerkin's correction X from S X + (D − σ) M X = −R, with the residual brought up to date."""
        basis, (mass, matrix) = self._basis[: self._size], self._small[:, : self._size, : self._size]
        load = self._layout.total(self._residual @ basis.T)
        shifts, modes = np.linalg.eig(self._coupling)
        parts = [
            np.linalg.lstsq(matrix + s * mass, r)[0]
            for s, r in zip(shifts, np.linalg.solve(modes, load), strict=True)
        ]
        change = (-modes @ np.array(parts)).real @ basis
        self.values[1:] += change
        for residual, own, mix in zip(self._residual, change, self._coupling, strict=True):
            residual += self._product(self._matrix, own) + self._product(self._mass, mix @ change)
        return change
