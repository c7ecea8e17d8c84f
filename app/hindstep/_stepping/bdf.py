"""One step of a backward difference formula, in its usual form and in the paper's DOC form."""

from collections import deque
from functools import cache

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.layout import combine
from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.system import Accuracy, System
from hindstep._errors import SolveError
from hindstep._stepping.history import History
from hindstep._stepping.polynomials import difference
from hindstep.theory import bdf_kernels, bdf_weights, doc_kernels


@cache
def weights(order: int) -> np.ndarray:
    """a with τ D_k uⁿ = Σ a_j uⁿ⁻ʲ."""
    return np.array(bdf_weights(order), float)


def shift(history: History) -> float:
    """σ = b₀/τ."""
    return float(weights(history.order)[0] / history.grid.step)


def solve_fraction(order: int) -> float:
    """The part of the predictor's error that a solve may leave.

    The predictor magnifies the errors of earlier solves up to 2^(k+1) times; this halves them.
    """
    return min(0.01, 2.0 ** -(order + 2))


class BDF:
    """It is also the history term w of the step that it is solving."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._past, self._miss = system.layout.vector(), system.layout.vector()
        self.relative_miss = 0.0
        """The last solution's distance from its predictor, or 0 if that is not known."""

    def propose(self, history: History, time: float) -> None:
        """Solve for the history's next level, with the data at `time`."""
        system, order, u = self.system, history.order, history.next_level()
        self._history, predicts = history, system.needs_guess
        if isinstance(system, LinearSystem) and system.extrapolates:
            history.extrapolate(order, u)
            system.layout.copy_to(u, system.model.u)
        if predicts:
            history.extrapolate(order + 1, u)
            u.copy(self._miss)
        accuracy = Accuracy(solve_fraction(order), self.relative_miss)
        system.solve(time, shift(history), self, u, history.levels[0], accuracy, self._load())
        if not np.isfinite(u.norm()):
            raise SolveError(
                "the solution is not finite. Check the data at this time, or take a smaller step"
            )
        self.relative_miss = 0.0
        if predicts and len(history.levels) > order:
            self._miss.aypx(-1, u)
            self.relative_miss = system.layout.relative(self._miss, u)

    def values(self) -> PETSc.Vec:
        combine(self._past, self._weights(), self._history.levels[: self._history.order])
        return self._past

    def weighted(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        combine(
            out, self._weights(), [self._history.weighted(age, mass) for age in range(self._history.order)]
        )

    def _weights(self) -> np.ndarray:
        return weights(self._history.order)[1:] / -self._history.grid.step

    def _load(self) -> PETSc.Vec | None:
        return None


class DOC(BDF):
    """M∇uʲ + τ Σ θ_{j−l} F(uˡ, t_l) = −M u_Iʲ, with the convolution summed term by term."""

    _TERMS = 300  # the later θ_j are under 1e-19 for every order

    def propose(self, history: History, time: float) -> None:
        if history.index == history.order - 1:
            self._begin(history)
        super().propose(history, time)
        term, layout = self.system.layout.vector(), self.system.layout
        self.system.residual(time, layout.vector(), history.next_level(), term)
        self._terms.appendleft(term)

    def _begin(self, history: History) -> None:
        self._theta = np.array(doc_kernels(history.order, self._TERMS), float)
        self._terms: deque[PETSc.Vec] = deque(maxlen=self._TERMS - 1)
        self._differences = [self.system.layout.vector() for _ in history.levels[1:]]
        for age, each in enumerate(self._differences):
            combine(each, difference(1), history.levels[age : age + 2])

    def values(self) -> PETSc.Vec:
        """σ(uʲ⁻¹ − u_Iʲ)."""
        history = self._history
        b, done = np.array(bdf_kernels(history.order), float), history.index + 1 - history.order
        theta = [self._theta[done - j] if 0 <= done - j < self._TERMS else 0 for j in range(len(b))]
        effect = [np.dot(theta[: len(b) - age - 1], b[age + 1 :]) for age in range(len(self._differences))]
        factors = shift(history) * np.array([1, *np.negative(effect)])
        combine(self._past, factors, [history.levels[0], *self._differences])
        return self._past

    def weighted(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        mass.mult(self.values(), out)

    def _load(self) -> PETSc.Vec:
        load = self.system.layout.vector()
        combine(load, -self._theta[1 : len(self._terms) + 1] / self._theta[0], list(self._terms))
        return load
