"""The equation that one implicit step solves, and how accurately it is to be solved."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from petsc4py import PETSc

_LOOSEST_RELATIVE_RESIDUAL = 1e-9


class HistoryTerm(Protocol):
    """This is the vector w in u_t ≈ σu − w, which holds what the earlier solutions add to the rate."""

    def write(self, out: PETSc.Vec) -> None:
        """Put w into `out`."""

    def write_mass_product(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        """Put M·w into `out`, for a matrix M that never changes."""


class Stage(NamedTuple):
    """A stage is the equation m(σu − w, v) + F(u, t; v) = load(v) for u. A steady one has σ = 0.

    Attributes:
        time: The time t at which the data are evaluated.
        shift: The factor σ, which is b₀/τ for BDF.
        history_term: The vector w.
        load: A further right-hand side, if there is one.
        explicit_values: The u at which an implicit–explicit system evaluates its explicit terms.
    """

    time: float
    shift: float
    history_term: HistoryTerm
    load: PETSc.Vec | None = None
    explicit_values: PETSc.Vec | None = None


@dataclass(frozen=True)
class VectorTerm:
    """This history term is a vector that has been computed already."""

    vector: PETSc.Vec

    def write(self, out: PETSc.Vec) -> None:
        self.vector.copy(out)

    def write_mass_product(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        mass.mult(self.vector, out)


@dataclass(frozen=True)
class Accuracy:
    """A solve may leave a `fraction` of the error of its predictor. The default asks for all the digits.

    `predictor_error` is the relative error of the predictor in the step before, or 0 if it is not known.
    """

    fraction: float = 0.0
    predictor_error: float = 0.0

    @property
    def relative_residual(self) -> float:
        """The relative residual at which a linear solve may stop."""
        return min(self.fraction * self.predictor_error, _LOOSEST_RELATIVE_RESIDUAL)
