"""The exact energy identity of the DOC form, which checks the integrator to rounding."""

from typing import Any, TypeGuard

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.system import System
from hindstep._io.checkpoint import Saved
from hindstep._stepping.step import SolvedStep
from hindstep.theory import bdf_kernels


def has_energy_identity(system: System) -> TypeGuard[LinearSystem]:
    """Return whether a system is linear and implicit, with a steady capacity and no partition."""
    if system.model.partitions:
        return False
    return isinstance(system, LinearSystem) and system.mass.is_steady and not system.has_explicit_terms


class EnergyIdentity:
    """This checks ‖uⁿ‖² + Σ‖∇uʲ‖² + 2Σ Wʲ·uʲ = ‖u^{k−1}‖² over each stretch of equal steps.

    W is the convolution of τ(Au − f) with the DOC kernels θ, with the starting effect folded in. It obeys
    b₀Wʲ = τ(Auʲ − fʲ) − Σ_{i≥1} b_i Wʲ⁻ⁱ. On a fixed dof the load is the reaction that holds it, so any
    Dirichlet data are covered.

    Attributes:
        convolution: The last k of W, the newest first.
        largest_residual: The largest relative residual of the identity so far.
    """

    def __init__(self, system: LinearSystem, saved: Saved | None) -> None:
        self._system = system
        self._mass = system.mass.steady_matrix
        self._zero = system.layout.vector()
        self._product = system.layout.vector()
        record: dict[str, Any] = {"stretch": -1, "sums": [0, 0, 0], "residual": 0.0}
        if saved:
            record = saved.record["energy"]
        self._stretch = record["stretch"]
        self._first_square, self._dissipated, self._size_of_terms = record["sums"]
        self.largest_residual = record["residual"]
        self.convolution = saved.vectors if saved else []

    def add_step(self, step: SolvedStep) -> None:
        """Add a step's terms to the sums, and evaluate the identity there."""
        if step.stretch != self._stretch:
            self._begin_stretch(step)
        u = step.level(0)
        jump_square = self._square(u - step.level(1))
        work = 2 * self._next_convolution(step, u).dot(u)
        self._dissipated += jump_square + work
        self._size_of_terms += jump_square + abs(work)
        square = self._square(u)
        scale = max(square, self._first_square, self._size_of_terms)
        if scale > 0:
            residual = abs(square + self._dissipated - self._first_square) / scale
            self.largest_residual = max(self.largest_residual, float(residual))

    def record(self) -> dict[str, Any]:
        """Return what a checkpoint stores beside `convolution`."""
        sums = [self._first_square, self._dissipated, self._size_of_terms]
        return {"stretch": self._stretch, "sums": sums, "residual": self.largest_residual}

    def _begin_stretch(self, step: SolvedStep) -> None:
        self._stretch = step.stretch
        self.convolution = [self._mass @ (step.level(j + 1) - step.level(j)) for j in range(1, step.order)]
        self.convolution.append(self._system.layout.vector())
        self._first_square = self._square(step.level(1))
        self._dissipated = 0.0
        self._size_of_terms = 0.0

    def _next_convolution(self, step: SolvedStep, u: PETSc.Vec) -> PETSc.Vec:
        """Compute Wⁿ in the storage of the oldest W, and return it."""
        b = np.array(bdf_kernels(step.order), float)
        fixed = self._system.constraints.fixed
        newest = self.convolution.pop()
        self._system.residual(step.data_time_of(0), self._zero, u, newest)
        self._mass.mult(step.rate(), self._product)
        newest.array[fixed] = -self._product.array_r[fixed]
        newest.scale(step.step_size / b[0])
        if self.convolution:
            newest.maxpy(-b[1:] / b[0], self.convolution)
        self.convolution.insert(0, newest)
        return newest

    def _square(self, vector: PETSc.Vec) -> float:
        self._mass.mult(vector, self._product)
        return vector.dot(self._product)
