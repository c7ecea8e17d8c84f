"""The seam between the time stepping and the equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.assembly import Assembler
from hindstep._algebra.boundary_values import BoundaryValues
from hindstep._algebra.constraints import Constraints
from hindstep._algebra.layout import Layout
from hindstep._algebra.stage import Accuracy, Stage
from hindstep._model.model import Model
from hindstep._solvers.methods import SolverSettings
from hindstep._solvers.solver import Solver
from hindstep._warnings import Warnings
from hindstep._work import Log, Work, silent


@dataclass(frozen=True)
class SystemSetup:
    """This is what a system is given by the run that it serves.

    Attributes:
        solver: The solver for the step matrix or the Jacobian.
        settings: The user's solver settings, of which Newton's method reads its own.
        changed_inputs: The user's constants, functions and conditions that change between steps.
        warns_of_growth: Whether to say so if the step is too long for a growing solution.
    """

    solver: Solver
    settings: SolverSettings = field(default_factory=SolverSettings)
    work: Work = field(default_factory=Work)
    log: Log = silent
    warnings: Warnings = field(default_factory=Warnings)
    changed_inputs: Sequence[Any] = ()
    warns_of_growth: bool = False


class System(ABC):
    """A system is a model in matrices and vectors. It solves stages, and evaluates residuals.

    Its vectors hold all the owned dofs, the constrained ones too. It sets the model's state to wherever
    it evaluates the forms, and leaves it there. `also_fixed` lists further dofs that keep their values.

    Attributes:
        moving: All the constants, functions and conditions that change from step to step.
    """

    def __init__(self, model: Model, setup: SystemSetup, also_fixed: np.ndarray | None = None) -> None:
        self.model = model
        self.setup = setup
        self.solver = setup.solver
        self.moving = [*model.moving, *setup.changed_inputs]
        self.layout = Layout(model)
        self.assembler = Assembler(model, self.layout)
        self.boundary = BoundaryValues(model, self.moving)
        fixed = self.boundary.dofs if also_fixed is None else np.union1d(self.boundary.dofs, also_fixed)
        self.constraints = Constraints(model, self.layout, fixed)
        self._boundary_values = np.zeros(len(self.boundary.dofs))
        self._watches_growth = setup.warns_of_growth and len(model.fields) == 1

    @property
    def needs_guess(self) -> bool:
        """Whether `solve` gains from a good first guess."""
        return True

    @property
    def has_explicit_terms(self) -> bool:
        """Whether a stage must give its `explicit_values`."""
        return False

    def boundary_values(self, time: float) -> np.ndarray:
        """Return the values at `boundary.dofs` at a time, in an array that the next call overwrites."""
        self.model.set_state(time)
        self.boundary.evaluate(self._boundary_values)
        return self._boundary_values

    def prepare(self, time: float, shift: float) -> None:  # noqa: B027 (most systems have nothing to do)
        """Do the set-up that the stages with this shift will share, if it does not depend on u."""

    @abstractmethod
    def solve(self, stage: Stage, u: PETSc.Vec, fallback_guess: PETSc.Vec, accuracy: Accuracy) -> None:
        """Solve a stage for `u`, which holds a guess. If that guess leads astray, try `fallback_guess`."""

    @abstractmethod
    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        """Put m(rate, v) + F(u, t; v) into `out`, for every v, constrained or not."""

    @abstractmethod
    def linearise(self, time: float, shift: float, u: PETSc.Vec) -> PETSc.Mat:
        """Return the step matrix σM + ∂F/∂u of the free dofs, and make `solver` ready to invert it."""

    @abstractmethod
    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        """Return the mass matrix of all dofs, which the caller must not change."""

    def _give_to_solver(self, matrix: PETSc.Mat, mass_diagonal: PETSc.Vec, *, will_drift: bool) -> None:
        self.solver.set_matrix(matrix, mass_diagonal, will_drift=will_drift)
        if self._watches_growth and mass_diagonal.sum() > 0 and self._is_negative_on_constants(matrix):
            self._watches_growth = False
            self.setup.log(
                "the reaction grows faster than one step can follow, so BDF will damp or flip what "
                "should grow. Take a shorter step, or adaptive ones"
            )

    def _is_negative_on_constants(self, matrix: PETSc.Mat) -> bool:
        constant = self.layout.vector()
        constant.set(1)
        self.constraints.restrict(constant)
        return constant.dot(matrix @ constant) < 0
