"""Nonlinear steps by PETSc's SNES, with a Jacobian that is kept while it serves."""

from typing import Any
from weakref import proxy

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from hindstep._algebra.layout import combine
from hindstep._algebra.newton_convergence import NOISE, Convergence, Reason
from hindstep._algebra.residuals import Quasilinear, Semilinear, whole_form
from hindstep._algebra.system import Accuracy, Context, Past, System
from hindstep._errors import HindstepError, InputError, SolveError
from hindstep._model.constants import Number
from hindstep._model.model import Model
from hindstep._solvers.linear_solver import Economy
from hindstep._solvers.options import new_prefix, options_set, petsc_message, reason_name

_FAILURES = {
    "DIVERGED_FUNCTION_NANORINF": "it met values at which the equation is not finite",
    "DIVERGED_LINE_SEARCH": "no correction lowers the residual",
    "DIVERGED_MAX_IT": "it did not converge",
}


class NewtonSystem(System):
    def __init__(self, model: Model, context: Context, also_fixed: np.ndarray | None = None) -> None:
        super().__init__(model, context, also_fixed)
        self.solver = self._new_solver()
        self._sigma, self._rate_function = Number(model.mesh, 0), fem.Function(model.space)
        self._residual = (
            Semilinear(self.assembler, model.implicit, model.explicit)
            if model.is_linear(model.implicit)
            else Quasilinear(self.assembler, self._rate_function)
        )
        self._jacobian_form = self._sigma * model.mass + model.derivative(
            whole_form(model, self._rate_function)
        )
        self._mass, self._mass_form = self.assembler.matrix(model.mass)
        self._jacobian: tuple[PETSc.Mat, fem.Form] | None = None
        self._sigma_of_jacobian, self._economy = np.nan, Economy()
        self._iterate, self._rate, self._scratch = (self.layout.vector() for _ in range(3))
        self._convergence = Convergence(several_fields=len(model.fields) > 1)
        self._quick = self._new_snes("basic", 12)
        self._careful = self._new_snes("bt", 50)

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
        self._load, fraction = load, accuracy.fraction if self.context.settings.kind != "direct" else 0
        self._time, self._sigma.value, self._past = time, sigma, past.values()
        values = self.boundary_values(time)
        outdated = sigma != self._sigma_of_jacobian or self._economy.due(self._price())
        for snes in (self._quick, self._careful):
            u.array[self.boundary.dofs] = values
            self._convergence.begin(fraction, new_jacobian=outdated, careful=snes is self._careful)
            failure = self._attempt(snes, u)
            if failure is None:
                self.constraints.extend(u, u.array_r[self.constraints.fixed])
                return
            previous.copy(u)
        self._sigma_of_jacobian = np.nan
        raise SolveError(
            f"Newton's method failed: {failure}. Take a smaller step, and keep each term defined, "
            "as sqrt(max(u, 0)) does"
        )

    def residual(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._residual(time, rate, u, out)

    def linearise(self, time: float, sigma: float, u: PETSc.Vec) -> PETSc.Mat:
        self.model.set_time(time)
        self._sigma.value = sigma
        u.copy(self._iterate)
        self._rate.zeroEntries()
        return self._factorise()

    def mass_matrix(self, time: float, u: PETSc.Vec) -> PETSc.Mat:
        self.model.set_time(time)
        self.layout.copy_to(u, self.model.u)
        self.assembler.fill_matrix(self._mass_form, self._mass)
        return self._mass

    def _price(self) -> float:
        """Of a new Jacobian, in iterations; each of these assembles a residual beside its solve."""
        return 3 + self.solver.method.setup / (3 * self.solver.method.iteration)

    def _factorise(self) -> PETSc.Mat:
        self.layout.copy_to(self._iterate, self.model.u)
        self.layout.copy_to(self._rate, self._rate_function)
        if self._jacobian is None:
            self._jacobian = self.assembler.matrix(self._jacobian_form)
        else:
            self.assembler.fill_matrix(self._jacobian[1], self._jacobian[0])
        self.context.work.matrix_assemblies += 1
        matrix, diagonal = self.constraints.reduce(self._jacobian[0]), self._mass.getDiagonal()
        diagonal.scale(float(self._sigma.value))
        self._renew_solver(matrix, diagonal)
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
        own["snes_stol"] = 0  # or a line search that fails passes, on the size of an earlier correction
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
        snes.solve(None, u)
        self.context.work.newton_iterations += snes.getIterationNumber()
        if isinstance(self._failure, InputError):
            raise self._failure
        if self._failure is not None:
            return str(self._failure)
        size = self._convergence.size
        # A line search finds no descent in a residual that is all rounding.
        at_rounding = snes.getConvergedReason() == Reason.DIVERGED_LINE_SEARCH and size <= NOISE
        if snes.getConvergedReason() <= 0 and not at_rounding:
            name = reason_name(Reason, snes.getConvergedReason())
            return _FAILURES.get(name, name)
        if snes.getConvergedReason() == Reason.CONVERGED_ITS and size > NOISE:
            return "the PETSc options end it before it has converged"
        self._economy.record(snes.getIterationNumber())
        return None

    def _evaluate(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        out.zeroEntries()
        if self._convergence.settled:  # SNES asks for a residual after every correction, needed or not
            return
        u.copy(self._iterate)
        self.constraints.extend(self._iterate, u.array_r[self.constraints.fixed])
        combine(self._rate, [float(self._sigma.value), -1], [self._iterate, self._past])
        self._residual(self._time, self._rate, self._iterate, out)
        if self._load is not None:
            out.axpy(-1, self._load)
        self.constraints.restrict(out)

    def _correct(self, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        correction.zeroEntries()
        try:
            if self._convergence.wants_jacobian:
                self._factorise()
            self.solver.solve(residual, correction, 1e-4 * self.layout.least_norm(residual))
        except HindstepError as error:  # it must not unwind through PETSc
            self._failure = error
            correction.zeroEntries()
        self._scratch.waxpy(-1, correction, self._iterate)
        self._convergence.corrected(self.layout.relative(correction, self._scratch))

    def _judge(self, iteration: int, residual: float) -> int:
        return self._convergence.judge(iteration, np.nan if self._failure else residual)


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
