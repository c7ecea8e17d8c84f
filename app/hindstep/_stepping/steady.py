"""Finding a steady state: the solution of a stage of shift 0 to which a first guess leads."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np
import ufl
from petsc4py import PETSc

from hindstep._algebra.guesses import first_step_at, follow_sizes, mend_guess, uniform_guess
from hindstep._algebra.linearisation import Linearisation
from hindstep._algebra.poles import Poles
from hindstep._algebra.stage import Accuracy, Stage, VectorTerm
from hindstep._algebra.system import System
from hindstep._errors import SolveError
from hindstep._model.model import Model
from hindstep._model.quadrature import cell_measure
from hindstep._stepping.pseudo_time import PseudoTime
from hindstep._warnings import Warnings

_ROUNDS = (30, 150, 2000)  # the tries of a step before each look for a shortcut
_NEAR = 0.1  # of a field's range; from further away, Newton's method might leave for another steady state
_NOISE = 1e-10  # of a field's natural size
_HARMLESS_CONDITION = 1e7  # with a greater one, the rounding of the matrix could show
_STIFF_DURATION = 1e8  # of the shortest time scale; a system for so long a run keeps its rounding out

NewSystem = Callable[[Model, float], System]
"""This makes a system of a model, with error control, for a run of some duration."""


class SteadySearch:
    """This solves F(u, t; v) = 0 at one time.

    A linear equation is solved at once. A nonlinear one is followed in pseudo-time until Newton's method
    can finish. Where an amount is conserved the Jacobian is singular, and pseudo-time goes all the way.

    Attributes:
        system: The system that was used last.
    """

    def __init__(self, model: Model, new_system: NewSystem, time: float, warnings: Warnings) -> None:
        self._model = model
        self._new_system = new_system
        self._time = time
        self._warnings = warnings
        self._is_linear = model.is_affine(model.implicit + model.explicit) and not model.has_moving_partition
        self.system = new_system(model, 0.0)

    def solve(self, guess: PETSc.Vec) -> PETSc.Vec:
        """Return the steady state, or raise a `SolveError` that says why none is found."""
        if self._is_linear and (solution := self._solve_linear(guess)) is not None:
            return solution
        guess = mend_guess(self.system, self._time, guess)
        try:
            solution = self._follow(self._model, guess)
        except SolveError:
            if not self._lacks_capacity(guess):
                raise
            self.system = self._new_system(_with_unit_capacity(self._model), 0.0)
            solution = self._follow(self.system.model, guess)
        self._warn_of_poles(guess, solution)
        return solution

    def _solve_linear(self, guess: PETSc.Vec) -> PETSc.Vec | None:
        """Solve a linear equation, or return None if its matrix is singular."""
        with suppress(SolveError):
            follow_sizes(self.system, guess)
            solution = self._solve_stage(guess)
            follow_sizes(self.system, solution)
            linearisation = Linearisation(self.system, self._time, solution)
            if not linearisation.is_singular:
                self._warn_if_unstable(linearisation)
                if linearisation.condition > _HARMLESS_CONDITION:
                    self._keep_rounding_out(self._model, solution)
                    return self._solve_stage(solution)
                return solution
        return None

    def _follow(self, model: Model, guess: PETSc.Vec) -> PETSc.Vec:
        """Follow a model's equation from a guess to its steady state.

        A front, of conductivity or of ignition, takes some steps for each cell. So where the way is long,
        uniform guesses are tried too, which have no front.
        """
        self._keep_rounding_out(model, guess)
        path = self._path_from(guess)
        least, greatest = self.system.layout.extremes(guess.array_r)
        tried = {tuple(least)} if (least == greatest).all() else set()
        for tries in _ROUNDS:
            if (solution := self._march(path, tries)) is not None:
                return solution
            if path.is_at_rest:
                return self._state_at_rest(path)
            if path.drifts or self._is_linear:
                continue
            for levels in map(tuple, (path.farthest_values, greatest, least)):
                if levels not in tried and (solution := self._shortcut(guess, levels)) is not None:
                    return solution
                tried.add(levels)
            if path.is_stuck:
                break
        raise SolveError(path.explanation())

    def _shortcut(self, guess: PETSc.Vec, levels: tuple[float, ...]) -> PETSc.Vec | None:
        """Return a stable and isolated steady state to which a uniform guess soon leads, or None."""
        with suppress(SolveError):
            path = self._path_from(uniform_guess(self.system, guess, np.array(levels)))
            return self._march(path, _ROUNDS[0], must_be_stable=True)
        return None

    def _march(self, path: PseudoTime, tries: int, *, must_be_stable: bool = False) -> PETSc.Vec | None:
        """Go on along a path. Return the steady state as soon as Newton's method finds it from there."""
        for _ in range(tries):
            if path.is_at_rest or path.drifts or path.is_stuck:
                break
            is_settling = path.try_step() and path.is_settling
            if not self._is_linear and (is_settling or path.drifts) and (found := self._finish(path)):
                solution, linearisation = found
                if must_be_stable:
                    return None if linearisation.growth_rate() else solution
                self._warn_if_unstable(linearisation)
                return solution
        return None

    def _finish(self, path: PseudoTime) -> tuple[PETSc.Vec, Linearisation] | None:
        """Try Newton's method from the end of a path, for an isolated steady state that lies ahead."""
        system = self.system
        if Linearisation(system, self._time, path.u).is_singular:
            return None
        with suppress(SolveError):
            solution = self._solve_stage(path.u)
            distances, sizes = system.layout.largest(solution.array_r - path.u.array_r, path.u.array_r)
            is_near = (distances <= _NEAR * path.ranges + _NOISE * system.scales.natural_sizes(sizes)).all()
            if is_near or path.drifts:
                linearisation = Linearisation(system, self._time, solution)
                return None if linearisation.is_singular else (solution, linearisation)
        return None

    def _state_at_rest(self, path: PseudoTime) -> PETSc.Vec:
        shift = 1 / first_step_at(self.system, self._time, path.u)
        is_arbitrary = Linearisation(self.system, self._time, path.u, shift).is_singular
        if is_arbitrary or self.system.model is not self._model:
            raise SolveError(
                "the steady states are many, as nothing sets the level of a field without capacity. Add a "
                "Dirichlet or a Robin condition, or give it a capacity"
            )
        self.system.setup.log("the steady states are many; this is the one to which `initial` leads")
        return path.u

    def _path_from(self, guess: PETSc.Vec) -> PseudoTime:
        return PseudoTime(self.system, self._time, guess, first_step_at(self.system, self._time, guess))

    def _keep_rounding_out(self, model: Model, u: PETSc.Vec) -> None:
        """Go on with a system that corrects its solves by the residual of the form itself."""
        self.system = self._new_system(model, _STIFF_DURATION * first_step_at(self.system, self._time, u))
        follow_sizes(self.system, u)

    def _solve_stage(self, guess: PETSc.Vec) -> PETSc.Vec:
        solution = guess.copy()
        stage = Stage(self._time, 0.0, VectorTerm(self.system.layout.vector()))
        self.system.solve(stage, solution, guess, Accuracy())
        return solution

    def _lacks_capacity(self, u: PETSc.Vec) -> bool:
        is_zero = self.system.mass_matrix(self._time, u).getDiagonal().array_r == 0
        is_zero[self.system.constraints.removed] = False
        return self.system.layout.on_any_rank(is_zero)

    def _warn_if_unstable(self, linearisation: Linearisation) -> None:
        if linearisation.growth_rate():
            self._warnings.add(
                "unstable",
                "steady state",
                "This steady state is unstable: the least disturbance grows, so no run in time stays at it. "
                "Try another `initial` value, weaken the reaction, or run in time to see where it goes.",
            )

    def _warn_of_poles(self, guess: PETSc.Vec, solution: PETSc.Vec) -> None:
        poles = Poles(self._model, self.system.layout)
        poles.watch_from(guess)
        if field := poles.crossed_by(solution):
            self._warnings.add(
                "unstable",
                f"pole of {field.name}",
                f"Between its first guess and this steady state, {field.name} passes a value at which a "
                "denominator of the equations is zero, so the state may be a false one. Try another "
                "`initial` value, or a finer mesh.",
            )


def _with_unit_capacity(model: Model) -> Model:
    """Return a model with the same steady states, in which every field has the capacity 1."""
    relaxed = copy(model)
    dx = cell_measure(model.mesh, model.quadrature_degree)
    relaxed.mass = ufl.inner(model.trial, model.test) * model.weight * dx
    relaxed.storing_mass = relaxed.mass
    relaxed.stabilising_mass = ufl.Form([])
    relaxed.storage = ufl.Form([])
    return relaxed
