"""The seam between the time steppers and the equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.assembly import Assembler
from hindstep._algebra.constraints import Constraints
from hindstep._algebra.layout import Layout
from hindstep._model.dirichlet import BoundaryValues
from hindstep._model.model import Model
from hindstep._solvers.linear_solver import LinearSolver
from hindstep._solvers.methods import SolverSettings
from hindstep._work import Work


@dataclass(frozen=True)
class Context:
    """What a system needs to know of the run that it serves."""

    settings: SolverSettings
    work: Work
    tell: Callable[[str], None]
    solves: float
    """How many solves one step matrix is expected to serve."""
    adaptive: bool


@dataclass(frozen=True)
class Accuracy:
    """How well a step must be solved: to a `fraction` of the predictor's error."""

    fraction: float
    miss: float
    """The predictor's relative error in the step before, or 0 for all the digits."""

    @property
    def relative(self) -> float:
        return min(self.fraction * self.miss, 1e-9)


class Past(Protocol):
    """The history term w."""

    def values(self) -> PETSc.Vec: ...

    def weighted(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        """M·w, for a matrix that never changes."""


class System(ABC):
    """m(σu − w, v) + F(u, t; v) = 0. Vectors hold the owned dofs, the constrained ones too."""

    solver: LinearSolver

    def __init__(self, model: Model, context: Context, also_fixed: np.ndarray | None = None) -> None:
        self.model, self.context = model, context
        self.layout = Layout(model)
        self.assembler = Assembler(model, self.layout)
        self.boundary = BoundaryValues(model, model.bcs)
        fixed = self.boundary.dofs if also_fixed is None else np.union1d(self.boundary.dofs, also_fixed)
        self.constraints = Constraints(model, self.layout, fixed)
        self._values = np.zeros(len(self.boundary.dofs))
        self._watches_growth = not context.adaptive and len(model.fields) == 1

    def boundary_values(self, time: float) -> np.ndarray:
        """Valid until the next call."""
        self.model.set_time(time)
        self.boundary.evaluate(self._values)
        return self._values

    @property
    def needs_guess(self) -> bool:
        return True

    def _renew_solver(self, matrix: PETSc.Mat, mass_diagonal: PETSc.Vec) -> None:
        self.solver.renew(matrix, mass_diagonal)
        if self._watches_growth and mass_diagonal.sum() > 0:
            flat = self.layout.vector()
            flat.set(1)
            self.constraints.restrict(flat)
            if flat.dot(matrix @ flat) < 0:
                self._watches_growth = False
                self.context.tell(
                    "the reaction grows faster than one step can follow, so BDF will damp or flip what "
                    "should grow. Take a shorter step, or adaptive ones"
                )

    def _new_solver(self, *, moving: bool = False) -> LinearSolver:
        context = self.context
        return LinearSolver(
            context.settings,
            context.work,
            context.tell,
            solves=context.solves,
            dimension=self.model.mesh.topology.dim,
            moving=moving,
        )

    @abstractmethod
    def solve(
        self,
        time: float,
        sigma: float,
        past: Past,
        u: PETSc.Vec,
        previous: PETSc.Vec,
        accuracy: Accuracy,
        load: PETSc.Vec | None = None,
    ) -> None:
        """Solve for `u`, which holds a guess, with w = `past` and a further `load`.

        `previous` is a safer guess, for when the first one leads astray.
        """

    @abstractmethod
    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        """m(rate, v) + F(u, t; v) for every v, constrained or not."""

    @abstractmethod
    def linearise(self, time: float, sigma: float, u: PETSc.Vec) -> PETSc.Mat:
        """The step matrix of the free dofs, which `solver` is then ready to invert."""

    @abstractmethod
    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        """Of all dofs. The caller must not change it."""
