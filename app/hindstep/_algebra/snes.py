"""PETSc's SNES, set up to take its residuals, its corrections and its stopping test from Hindstep."""

from collections.abc import Mapping
from typing import Any, Protocol
from weakref import proxy

from petsc4py import PETSc

from hindstep._algebra.layout import Layout
from hindstep._errors import InputError
from hindstep._solvers.options import new_prefix, options_set, petsc_message

_TOLERANCE_OPTIONS = {"snes_rtol", "snes_atol", "snes_stol"}


class NonlinearEquation(Protocol):
    """This is what SNES calls during a solve. No method may raise, as PETSc would have to unwind."""

    def stage_residual(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        """Put the residual of the free dofs at an iterate into `out`."""

    def newton_correction(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """Put J⁻¹·residual into `out`."""

    def jacobian_product(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        """Put J·vector into `out`."""

    def stopping_reason(self, iteration: int, residual_norm: float) -> int:
        """Return a `SNES.ConvergedReason`."""


def has_tolerance_options(petsc_options: Mapping[str, Any]) -> bool:
    """Return whether the user's options replace Hindstep's stopping test."""
    return not _TOLERANCE_OPTIONS.isdisjoint(petsc_options)


def new_snes(
    equation: NonlinearEquation,
    layout: Layout,
    line_search: str,
    max_iterations: int,
    petsc_options: Mapping[str, Any],
) -> PETSc.SNES:
    """Return a Newton solver for an equation. The user's `snes_` options override its settings."""
    callbacks = _Callbacks(equation)
    snes = PETSc.SNES().create(layout.comm)
    snes.setOptionsPrefix(new_prefix())
    residual = layout.vector()
    snes.setFunction(callbacks.function, residual)
    jacobian = PETSc.Mat().createPython([residual.getSizes()] * 2, callbacks, layout.comm)
    jacobian.setUp()
    snes.setJacobian(callbacks.jacobian, jacobian)
    # SNES hands each linear solve to the one solver that linear problems use too.
    snes.getKSP().setType("preonly")
    snes.getKSP().getPC().setType("python")
    snes.getKSP().getPC().setPythonContext(callbacks)

    defaults = {
        "snes_type": "newtonls",
        "snes_linesearch_type": line_search,
        "snes_max_it": max_iterations,
        "snes_stol": 0,  # or a line search that fails passes, on the size of an earlier correction
    }
    user_options = {key: value for key, value in petsc_options.items() if key.startswith("snes_")}
    with options_set(snes.getOptionsPrefix(), defaults | user_options):
        try:
            snes.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc_options: PETSc says: {petsc_message(error)}") from None
    if not has_tolerance_options(user_options):
        snes.setConvergenceTest(callbacks.converged)
    return snes


class _Callbacks:
    """This is PETSc's view of an equation. It holds the equation weakly, or neither would be freed."""

    def __init__(self, equation: NonlinearEquation) -> None:
        self._equation = proxy(equation)

    def function(self, snes: PETSc.SNES, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._equation.stage_residual(u, out)

    def jacobian(self, *arguments: Any) -> None:
        """Do nothing: the correction renews the Jacobian when that is due."""

    def mult(self, matrix: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        self._equation.jacobian_product(vector, out)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._equation.newton_correction(residual, correction)

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        _, _, residual_norm = norms
        return self._equation.stopping_reason(iteration, residual_norm)
