"""The equation that one implicit step solves, and how accurately it is to be solved."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.scales import Scales, ratio

_LOOSEST_RELATIVE_RESIDUAL = 1e-9


class HistoryTerm(Protocol):
    """This is the vector w in u_t ≈ σu − w, which holds what the earlier solutions add to the rate."""

    def write(self, out: PETSc.Vec) -> None:
        """Put w into `out`."""

    def write_mass_product(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        """Put M·w into `out`, for a matrix M that never changes."""

    def write_amounts(self, out: PETSc.Vec) -> None:
        """Put W in d/dt H(u) ≈ σH(u) − W into `out`, for a system with stored amounts H."""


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
    """This history term is a vector that has been computed already. It has no stored amounts."""

    vector: PETSc.Vec

    def write(self, out: PETSc.Vec) -> None:
        self.vector.copy(out)

    def write_mass_product(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        mass.mult(self.vector, out)

    def write_amounts(self, out: PETSc.Vec) -> None:
        out.zeroEntries()


@dataclass(frozen=True)
class Accuracy:
    """A solve may leave a `fraction` of the error of its predictor. The default asks for all the digits.

    `predictor_error` is the relative error of the predictor in the step before, or 0 if it is not known.
    A solve that `is_rough` needs only two digits, and should give up soon.
    """

    fraction: float = 0.0
    predictor_error: float = 0.0
    is_rough: bool = False

    def relative_residuals(self, scales: Scales) -> np.ndarray:
        """Return the residual at which a linear solve may stop in each field, relative to Mw."""
        if self.is_rough:
            return 1e-4 * ratio(scales.variations, scales.magnitudes)
        loosest = _LOOSEST_RELATIVE_RESIDUAL * ratio(scales.variations, scales.magnitudes)
        return np.minimum(self.fraction * self.predictor_error, loosest)
