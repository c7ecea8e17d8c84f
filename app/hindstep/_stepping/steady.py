"""Finding a steady state: the solution of a stage of shift 0 to which a first guess leads."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np
import ufl
from petsc4py import PETSc

from hindstep._algebra.linearisation import Linearisation
from hindstep._algebra.scales import ratio
from hindstep._algebra.stage import Accuracy, Stage, VectorTerm
from hindstep._algebra.system import System
from hindstep._errors import SolveError
from hindstep._model.model import Model
from hindstep._model.quadrature import cell_measure
from hindstep._stepping.pseudo_time import PseudoTime

_MAX_TRIES = 3000
_NEAR = 0.1  # of a field's range; from further away, Newton's method might leave for another steady state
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

    def __init__(self, model: Model, new_system: NewSystem, time: float) -> None:
        self._model = model
        self._new_system = new_system
        self._time = time
        self.system = new_system(model, 0.0)

    def solve(self, u: PETSc.Vec) -> None:
        """Replace the guess in `u` by the steady state, or raise a `SolveError` that says why not."""
        model = self._model
        if model.is_affine(model.implicit + model.explicit) and self._solve_linear(u):
            return
        self._mend_guess(u)
        try:
            self._follow(model, u)
        except SolveError:
            if not self._lacks_capacity(u):
                raise
            self._follow(_with_unit_capacity(model), u)

    def _solve_linear(self, u: PETSc.Vec) -> bool:
        """Solve a linear equation, and return False if its matrix is singular."""
        solution = u.copy()
        try:
            self._solve_stage(solution)
            linearisation = Linearisation(self.system, self._time, solution)
            if linearisation.is_singular:
                return False
            self._warn_if_unstable(linearisation)
            if linearisation.condition > _HARMLESS_CONDITION:
                self.system = self._new_system(self._model, _STIFF_DURATION * self._time_scale(solution))
                self._solve_stage(solution)
        except SolveError:
            return False
        solution.copy(u)
        return True

    def _follow(self, model: Model, u: PETSc.Vec) -> None:
        """Follow a model's equation from `u` to its steady state."""
        if model is not self._model:
            self.system = self._new_system(model, 0.0)
        step = self._time_scale(u)
        self.system = self._new_system(model, _STIFF_DURATION * step)
        path = PseudoTime(self.system, self._time, u, step)
        for _ in range(_MAX_TRIES):
            is_accepted = path.try_step()
            if ((is_accepted and path.is_settling) or path.drifts) and self._finish(path, u):
                return
            if is_accepted and path.is_at_rest:
                if model is not self._model:
                    raise SolveError(_UNDETERMINED)
                self.system.setup.log("the steady states are many; this is the one that `initial` leads to")
                path.u.copy(u)
                return
            if path.drifts or path.is_stuck:
                break
        raise SolveError(self._explanation(path))

    def _finish(self, path: PseudoTime, u: PETSc.Vec) -> bool:
        """Try Newton's method from the end of a path. If it finds the state ahead, put that in `u`."""
        system = self.system
        if Linearisation(system, self._time, path.u).is_singular:
            return False
        solution = path.u.copy()
        with suppress(SolveError):
            system.solve(self._stage(), solution, path.u, Accuracy())
            distances, sizes = system.layout.largest(solution.array_r - path.u.array_r, path.u.array_r)
            allowed = _NEAR * path.ranges + 1e-10 * system.scales.natural_sizes(sizes)
            linearisation = Linearisation(system, self._time, solution)
            if (path.drifts or (distances <= allowed).all()) and not linearisation.is_singular:
                self._warn_if_unstable(linearisation)
                solution.copy(u)
                return True
        return False

    def _stage(self) -> Stage:
        return Stage(self._time, 0.0, VectorTerm(self.system.layout.vector()))

    def _solve_stage(self, u: PETSc.Vec) -> None:
        self._follow_sizes(u)
        self.system.solve(self._stage(), u, u.copy(), Accuracy())
        self._follow_sizes(u)

    def _follow_sizes(self, u: PETSc.Vec) -> None:
        extremes = self.system.layout.extremes(u.array_r)
        if not np.isfinite(extremes).all():
            raise SolveError("the solution is not finite")
        self.system.scales.follow(extremes, extremes)

    def _time_scale(self, u: PETSc.Vec) -> float:
        """Return the shortest time in which a dof responds. Without one, the steps find their own size."""
        system = self.system
        self._follow_sizes(u)
        slopes = abs(system.linearise(self._time, 0.0, u).getDiagonal().array_r)
        capacities = system.mass_diagonal()
        system.constraints.restrict(capacities)
        rate = system.layout.largest(ratio(slopes, capacities.array_r)).max()
        return float(1 / rate) if 0 < rate < np.inf else 1.0

    def _mend_guess(self, u: PETSc.Vec) -> None:
        """If the equation is undefined at the guess, as 1/T is at 0, give the zeros another value.

        That is the field's largest value, which may be a boundary's, or else 1.
        """
        layout = self.system.layout
        if self._is_defined_at(u):
            return
        is_free = np.ones(layout.size, bool)
        is_free[self.system.constraints.fixed] = False
        others = layout.vector()
        sizes = layout.largest(u.array_r)
        layout.fill(others, np.where(sizes > 0, sizes, 1.0))
        u.array[:] = np.where(is_free & (u.array_r == 0), others.array_r, u.array_r)
        if not self._is_defined_at(u):
            raise SolveError(
                "the equation is not finite at the first guess. Give an `initial` value at which each root, "
                "logarithm and quotient is defined"
            )

    def _is_defined_at(self, u: PETSc.Vec) -> bool:
        layout = self.system.layout
        residual = layout.vector()
        try:
            self._time_scale(u)
        except SolveError:
            return False
        self.system.residual(self._time, layout.vector(), u, residual)
        return bool(np.isfinite(layout.largest(residual.array_r)).all())

    def _lacks_capacity(self, u: PETSc.Vec) -> bool:
        is_zero = self.system.mass_matrix(self._time, u).getDiagonal().array_r == 0
        is_zero[self.system.constraints.removed] = False
        return self.system.layout.on_any_rank(is_zero)

    def _warn_if_unstable(self, linearisation: Linearisation) -> None:
        if linearisation.growth_rate():
            self.system.setup.warnings.add(
                "unstable",
                "steady state",
                "This steady state is unstable: the least disturbance grows, so no run in time stays at it. "
                "Try another `initial` value, weaken the reaction, or run in time to see where it goes.",
            )

    def _explanation(self, path: PseudoTime) -> str:
        field = path.moving_field
        name = self._model.fields[field].name
        if path.drifts:
            return (
                f"there is no steady state: {name} goes on changing without end, as what flows in and what "
                "flows out do not balance. Add a Dirichlet or a Robin condition or a sink, or run in time"
            )
        if not path.has_moved:
            return f"no steady state was found, as no step from the first guess succeeds: {path.failure}"
        least, greatest = self.system.layout.extremes(path.u.array_r)[:, field]
        reached = f"it has reached {max(least, greatest, key=abs):.3g}"
        if path.is_stuck:
            return (
                f"no steady state was found: {name} runs away, or leaves the values at which the equation is "
                f"defined; {reached}. Weaken the source, cool more, or try another `initial` value"
            )
        return (
            f"no steady state was found: {name} has not settled in {_MAX_TRIES} steps of pseudo-time; "
            f"{reached}. Try an `initial` value nearer the answer, or run in time"
        )


_UNDETERMINED = (
    "the steady states are many, as nothing sets the level of a field without capacity. Add a Dirichlet or a "
    "Robin condition, or give it a capacity"
)


def _with_unit_capacity(model: Model) -> Model:
    """Return a model with the same steady states, in which every field has the capacity 1."""
    relaxed = copy(model)
    dx = cell_measure(model.mesh, model.quadrature_degree)
    relaxed.mass = ufl.inner(model.trial, model.test) * model.weight * dx
    relaxed.storage = ufl.Form([])
    return relaxed
