"""Solving with one matrix many times, and changing the method when it does badly."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from hindstep._errors import InputError, SolveError
from hindstep._solvers.methods import Method, SolverSettings, Traits, candidates
from hindstep._solvers.options import is_used, new_prefix, options_set, petsc_message, reason_name
from hindstep._work import Work

_ROUNDING = 1e-14
_PATIENCE = 300  # iterations before a method with a successor is given up
_STALE_PATIENCE = 30  # the same for an old factorisation


class LinearSolver:
    """A KSP that keeps its factorisation or preconditioner for as long as that pays.

    With `moving`, the matrix may change between solves; a factorisation then preconditions a
    Krylov method.
    """

    def __init__(
        self,
        settings: SolverSettings,
        work: Work,
        tell: Callable[[str], None] = lambda message: None,
        *,
        solves: float,
        dimension: int,
        moving: bool = False,
    ) -> None:
        self._settings, self._work, self._tell = settings, work, tell
        self._solves, self._dimension, self._moving = solves, dimension, moving
        self._own_tolerance = not {"ksp_rtol", "ksp_atol"} & set(settings.options)
        self._methods: list[Method] = []
        self._ksp: PETSc.KSP | None = None
        self._stale = self.exact = self._has_failed = False
        self._economy = Economy()

    @property
    def method(self) -> Method:
        return self._methods[0]

    @property
    def name(self) -> str:
        if self._settings.binding and self._ksp is not None:
            return f"{self._ksp.getType()} with {self._ksp.getPC().getType()}, as the options ask"
        return self.method.name if self._methods else "none"

    def renew(self, matrix: PETSc.Mat, mass_diagonal: PETSc.Vec) -> None:
        """Take a new matrix, of which `mass_diagonal` is the diagonal of the mass term."""
        self._matrix, self._mass_diagonal = matrix, mass_diagonal
        if not np.isfinite(matrix.norm(PETSc.NormType.FROBENIUS)):
            raise SolveError("the step matrix is not finite")
        before = self._methods[:1]
        if not before:
            self._scratch = matrix.createVecRight()
        traits = self._measure()
        if not before or self._has_changed(traits):
            self._traits, self._methods = traits, candidates(traits, self._settings)
            if not before or self.method.options != before[0].options:
                self._ksp = None
        self._set_up()
        if not before or self.method.name != before[0].name:
            self._tell(f"linear solver: {self.name}")

    def _has_changed(self, traits: Traits) -> bool:
        """So much that the choice of method must be made again, as when adaptive steps have grown."""
        if self._traits.symmetric and not traits.symmetric:
            return True
        return (
            not self._has_failed and not 1 / 4 <= (1 + traits.stiffness) / (1 + self._traits.stiffness) <= 4
        )

    def update(self) -> None:
        """The entries of the matrix have changed a little."""
        self._stale = True
        if self._economy.due(self.method.setup / self.method.iteration):
            self._refresh()

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec, tolerance: float = 0.0) -> None:
        """Solve from the guess in `solution`, to a residual of `tolerance` or to rounding."""
        self._work.linear_solves += 1
        while (failure := self._attempt(load, solution, tolerance)) is not None:
            if not np.isfinite(load.norm()):
                raise SolveError("the right-hand side is not finite")
            solution.zeroEntries()
            if self._stale:
                self._refresh()
                continue
            if len(self._methods) == 1:
                raise SolveError(
                    f"the linear solver ({self.name}) failed: {failure}. Take a smaller step, "
                    "or choose the direct solver without PETSc options"
                )
            self._tell(f"{self.method.name} failed ({failure}); going on with {self._methods[1].name}")
            self._methods, self._ksp, self._has_failed = self._methods[1:], None, True
            self._set_up()

    def residual_norm(self) -> float | None:
        """Of the last solve: 0 where only rounding is left, and None if the method does not know it."""
        assert self._ksp is not None
        return 0.0 if self.exact else self._ksp.getResidualNorm() if self._true_residual else None

    def residual(self) -> PETSc.Vec:
        """Of the last solve. The rows of removed dofs mean nothing."""
        assert self._ksp is not None
        return self._ksp.buildResidual(self._scratch)

    def _refresh(self) -> None:
        self.renew(self._matrix, self._mass_diagonal)

    def _attempt(self, load: PETSc.Vec, solution: PETSc.Vec, tolerance: float) -> str | None:
        ksp = self._ksp
        assert ksp is not None
        if self._adjustable:
            # Who asks for a direct solve, or gets one for nothing, gets all the digits.
            exact = self.method.direct and (self._traits.small or self._settings.kind == "direct")
            ksp.setTolerances(atol=0.0 if exact else tolerance)
        if self.method.direct and not self.exact and "ksp_max_it" not in self._settings.options:
            ksp.setTolerances(max_it=_STALE_PATIENCE if self._stale else 1000)
        ksp.solve(load, solution)
        iterations = ksp.getIterationNumber()
        self._work.linear_iterations += iterations
        if ksp.getConvergedReason() < 0:
            reason = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
            return f"{reason} in iteration {iterations}"
        if self._stale:
            self._economy.record(iterations)
        # Options can turn PETSc's convergence test off.
        untested = not self.exact and ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        return self._verify(load, solution) if self._unverified or untested else None

    def _verify(self, load: PETSc.Vec, solution: PETSc.Vec) -> str | None:
        """A factorisation without pivoting, or a lone preconditioner, reports success whatever it gives."""
        self._matrix.mult(solution, self._scratch)
        self._scratch.axpy(-1, load)
        left, size = self._scratch.norm(), load.norm()
        stable = 1e-11 * self._matrix.norm(PETSc.NormType.INFINITY) * solution.norm()
        if not left <= size * 1e-12 + min(1e-3 * size, stable):
            return f"it left a relative residual of {left / size if size else left:.1e}"
        self._unverified = size == 0
        return None

    def _set_up(self) -> None:
        fresh = self._ksp is None
        if self._ksp is None:
            self._ksp = PETSc.KSP().create(self._matrix.getComm())
            self._ksp.setOptionsPrefix(new_prefix())
        ksp, asked = self._ksp, self._settings.options
        ksp.setOperators(self._matrix)
        with options_set(ksp.getOptionsPrefix(), self._options()):
            try:
                if fresh:
                    ksp.setFromOptions()
                ksp.getPC().setReusePreconditioner(False)
                ksp.setUp()
                ksp.getPC().setUpOnBlocks()
            except PETSc.Error as error:
                if asked and not self._work.linear_solves:
                    raise InputError(f"solver.petsc_options: PETSc says: {petsc_message(error)}") from None
                raise SolveError(f"{self.method.name} could not be set up: {petsc_message(error)}") from None
            unused = [
                key
                for key in asked
                if not key.startswith("snes_") and not is_used(ksp.getOptionsPrefix(), key)
            ]
        if fresh and unused:
            self._tell(f"PETSc did not use these options; check their spelling: {', '.join(unused)}")
        ksp.getPC().setReusePreconditioner(True)
        self.exact = self._unverified = ksp.getType() == "preonly"
        ksp.setInitialGuessNonzero(not self.exact)
        self._true_residual = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        self._adjustable = self._own_tolerance and self._true_residual
        self._stale, self._economy = False, Economy()
        if ksp.getPC().getType() in ("lu", "cholesky") or self.method.direct:
            self._work.factorizations += 1
        else:
            self._work.preconditioner_setups += 1

    def _options(self) -> dict[str, object]:
        asked = dict(self._settings.options)
        own = dict(self.method.options)
        krylov = "cg" if self._traits.symmetric and not self.method.direct else "gmres"
        if self.method.direct:
            stale = "cg" if self._traits.symmetric and self.method.options["pc_type"] != "lu" else "gmres"
            krylov = stale if self._moving else "preonly"
        own.setdefault("ksp_type", krylov)
        if self._moving and asked.get("ksp_type") == "preonly":
            asked["ksp_type"] = "gmres"  # alone, an old factorisation would solve another system
        if asked.get("ksp_type", own["ksp_type"]) in ("cg", "fcg", "gmres", "fgmres", "bcgs"):
            own["ksp_norm_type"] = "unpreconditioned"
        patience = _PATIENCE if len(self._methods) > 1 else 10_000
        return (
            {"ksp_rtol": _ROUNDING, "ksp_atol": 0, "ksp_divtol": 1e30, "ksp_max_it": patience} | own | asked
        )

    def _measure(self) -> Traits:
        matrix, comm = self._matrix, self._matrix.getComm().tompi4py()
        matrix.getDiagonal(self._scratch)
        mass = self._mass_diagonal.array_r
        ratios = abs(self._scratch.array_r[mass > 0]) / mass[mass > 0]
        # The median passes over the fixed rows, whose diagonal is arbitrary.
        typical, count = comm.allreduce(np.array([np.median(ratios) if len(ratios) else 0, 1]) * len(ratios))
        return Traits(
            unknowns=matrix.getSize()[0],
            nonzeros=matrix.getInfo()["nz_used"],
            dimension=self._dimension,
            ranks=comm.size,
            symmetric=self._is_symmetric(),
            stiffness=typical / max(count, 1),
            saddle=0 < count < matrix.getSize()[0],
            solves=self._solves,
        )

    def _is_symmetric(self) -> bool:
        probe, transposed = self._matrix.createVecs()
        probe.array[:] = np.sin(np.arange(*probe.getOwnershipRange(), dtype=float) ** 2)
        self._matrix.mult(probe, self._scratch)
        self._matrix.multTranspose(probe, transposed)
        transposed.axpy(-1, self._scratch)
        return bool(transposed.norm() <= 1e-14 * self._scratch.norm())


class Economy:
    """Says when the iterations lost to an old matrix would have paid for a new one."""

    def __init__(self) -> None:
        self._fewest, self._lost = np.inf, 0.0

    def record(self, iterations: int) -> None:
        self._fewest = min(self._fewest, max(iterations, 1))
        self._lost += max(iterations - self._fewest, 0)

    def due(self, price: float) -> bool:
        return self._lost > max(price, 10)
