"""Nonlinear steps by PETSc's SNES, with a Jacobian that is kept while it serves."""

from typing import Any
from weakref import proxy

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from hindstep._algebra.assembly import TimeVector
from hindstep._algebra.linear_solver import Economy
from hindstep._algebra.options import new_prefix, options_set, petsc_message, reason_name
from hindstep._algebra.system import Accuracy, Context, System
from hindstep._errors import HindstepError, InputError, SolveError
from hindstep._model.constants import Number
from hindstep._model.model import Model
from hindstep._model.symbolic import map_integrands, rewrite, scalar_form

_Reason = PETSc.SNES.ConvergedReason
_SLOW = 0.3  # a rate of convergence at which a new Jacobian is worth its price at once
_NOISE = 1e-10  # a relative correction that may be rounding, if it has stopped shrinking


class NewtonSystem(System):
    def __init__(self, model: Model, context: Context, also_fixed: np.ndarray | None = None) -> None:
        super().__init__(model, context, also_fixed)
        self.solver = self._new_solver()
        self._sigma, self._past = Number(model.mesh, 0), fem.Function(model.space)
        rate = self._sigma * model.u - self._past
        stored = map_integrands(
            lambda integrand: scalar_form(rewrite(integrand, lambda n: rate if n == model.trial else None)),
            model.mass,
        )
        whole = stored + model.implicit + model.explicit
        self._residual = TimeVector(self.assembler, whole, [*model.moving, model.u, self._past, self._sigma])
        self._jacobian_form = model.derivative(whole)
        self._mass, self._mass_form = self.assembler.matrix(model.mass)
        self._jacobian: tuple[PETSc.Mat, fem.Form] | None = None
        self._sigma_of_jacobian, self._economy = np.nan, Economy()
        self._iterate, self._scratch = self.layout.vector(), self.layout.vector()
        self._quick = self._new_snes("basic", 12)
        self._careful = self._new_snes("bt", 50)

    def solve(
        self,
        time: float,
        sigma: float,
        past: PETSc.Vec,
        u: PETSc.Vec,
        previous: PETSc.Vec,
        accuracy: Accuracy,
        load: PETSc.Vec | None = None,
    ) -> None:
        self._load, self._fraction = load, accuracy.fraction if self.context.settings.kind != "direct" else 0
        self._sigma.value = sigma
        self.layout.copy_to(past, self._past)
        values = self.boundary_values(time)
        self._renew = sigma != self._sigma_of_jacobian or self._economy.due(self._price())
        for snes in (self._quick, self._careful):
            u.array[self.boundary.dofs] = values
            failure = self._attempt(snes, u)
            if failure is None:
                self.constraints.extend(u, u.array_r[self.constraints.fixed])
                return
            previous.copy(u)
            self._renew = True
        self._sigma_of_jacobian = np.nan
        raise SolveError(
            f"Newton's method failed: {failure}. Take a smaller step, or let adaptive steps find one"
        )

    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._set_state(time, 0.0, u)
        self.layout.copy_to(rate, self._past)
        self._past.x.array[:] *= -1
        out.zeroEntries()
        self._residual.add_to(out)

    def linearise(self, time: float, sigma: float, u: PETSc.Vec) -> PETSc.Mat:
        self._set_state(time, sigma, u)
        self._past.x.array[:] = sigma * self.model.u.x.array
        return self._factorise()

    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        self._set_state(time, 0.0, u)
        self.assembler.fill_matrix(self._mass_form, self._mass)
        return self._mass

    def _set_state(self, time: float, sigma: float, u: PETSc.Vec) -> None:
        self.model.set_time(time)
        self._sigma.value = sigma
        self.layout.copy_to(u, self.model.u)

    def _price(self) -> float:
        """Of a new Jacobian, in iterations; each of these assembles a residual beside its solve."""
        return 3 + self.solver.method.setup / (3 * self.solver.method.iteration)

    def _factorise(self) -> PETSc.Mat:
        if self._jacobian is None:
            self._jacobian = self.assembler.matrix(self._jacobian_form)
        else:
            self.assembler.fill_matrix(self._jacobian[1], self._jacobian[0])
        self.context.work.matrix_assemblies += 1
        matrix, diagonal = self.constraints.reduce(self._jacobian[0]), self._mass.getDiagonal()
        diagonal.scale(float(self._sigma.value))
        self.solver.renew(matrix, diagonal)
        self._sigma_of_jacobian, self._economy = float(self._sigma.value), Economy()
        self._matrix = matrix
        return matrix

    def _new_snes(self, line_search: str, iterations: int) -> PETSc.SNES:
        snes, sizes = PETSc.SNES().create(self.layout.comm), self._scratch.getSizes()
        snes.setOptionsPrefix(new_prefix())
        callbacks = _Callbacks(self)
        snes.setFunction(callbacks.function, self.layout.vector())
        jacobian = PETSc.Mat().createPython((sizes, sizes), callbacks, self.layout.comm)
        jacobian.setUp()
        snes.setJacobian(callbacks.jacobian, jacobian)
        asked = {
            key: value for key, value in self.context.settings.options.items() if key.startswith("snes_")
        }
        own = {"snes_type": "newtonls", "snes_linesearch_type": line_search, "snes_max_it": iterations}
        # SNES hands each linear solve to the one solver that linear problems use too.
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(callbacks)
        with options_set(snes.getOptionsPrefix(), own | asked):
            try:
                snes.setFromOptions()
            except PETSc.Error as error:
                raise InputError(f"solver.petsc_options: PETSc says: {petsc_message(error)}") from None
        if not {"snes_rtol", "snes_atol", "snes_stol"} & set(asked):
            snes.setConvergenceTest(callbacks.converged)
        return snes

    def _attempt(self, snes: PETSc.SNES, u: PETSc.Vec) -> str | None:
        self._failure: HindstepError | None = None
        self._always_renew = snes is self._careful
        snes.solve(None, u)
        self.context.work.newton_iterations += snes.getIterationNumber()
        if isinstance(self._failure, InputError):
            raise self._failure
        if self._failure is not None:
            return str(self._failure)
        # A line search finds no descent in a residual that is all rounding.
        at_rounding = snes.getConvergedReason() == _Reason.DIVERGED_LINE_SEARCH and self._size <= _NOISE
        if snes.getConvergedReason() <= 0 and not at_rounding:
            return reason_name(_Reason, snes.getConvergedReason())
        if snes.getConvergedReason() == _Reason.CONVERGED_ITS and self._size > _NOISE:
            return "the PETSc options end it before it has converged"
        self._economy.record(snes.getIterationNumber())
        return None

    def _evaluate(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        u.copy(self._iterate)
        self.constraints.extend(self._iterate, u.array_r[self.constraints.fixed])
        self.layout.copy_to(self._iterate, self.model.u)
        out.zeroEntries()
        self._residual.add_to(out)
        if self._load is not None:
            out.axpy(-1, self._load)
        self.constraints.restrict(out)

    def _correct(self, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        correction.zeroEntries()
        try:
            self._fresh = self._renew or self._always_renew
            if self._fresh:
                self._factorise()
            self._renew = False
            self.solver.solve(residual, correction, 1e-4 * residual.norm())
        except HindstepError as error:  # it must not unwind through PETSc
            self._failure = error
            correction.zeroEntries()
        self._scratch.waxpy(-1, correction, self._iterate)
        self._size = self.layout.relative(correction, self._scratch)

    def _judge(self, iteration: int, residual: float) -> int:
        """Stop when the error that is left is a small part of the predictor's, the first correction."""
        if self._failure is not None or not np.isfinite(residual):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if iteration == 0:
            self._last = residual, np.inf
            return _Reason.CONVERGED_FNORM_ABS if residual == 0 else _Reason.CONVERGED_ITERATING
        size = self._size
        if iteration == 1:
            self._tolerance = np.clip(self._fraction * size, 1e-14, 1e-8)
        rate = max(residual / self._last[0], size / self._last[1])
        self._last = residual, size
        if (
            size <= self._tolerance
            or residual == 0
            or (rate < 1 and size * rate / (1 - rate) <= self._tolerance)
        ):
            return _Reason.CONVERGED_SNORM_RELATIVE
        if rate > _SLOW and size <= _NOISE and (self._fresh or size <= 1e-13):
            return _Reason.CONVERGED_SNORM_RELATIVE
        if rate > 2 and iteration > 1 and size > _NOISE and not self._always_renew:
            return _Reason.DIVERGED_DTOL
        self._renew = rate > _SLOW or iteration % 6 == 0
        return _Reason.CONVERGED_ITERATING


class _Callbacks:
    """PETSc's view of a system. It holds the system weakly, or neither would ever be freed."""

    def __init__(self, system: NewtonSystem) -> None:
        self._system = proxy(system)

    def function(self, snes: PETSc.SNES, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system._evaluate(u, out)

    def jacobian(self, *arguments: Any) -> None:
        """The correction renews the Jacobian, when it is due."""

    def mult(self, matrix: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._system._failure is None:
            self._system._matrix.mult(vector, out)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._system._correct(residual, correction)

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        return self._system._judge(iteration, norms[2])
