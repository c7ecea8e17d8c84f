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
    def __init__(self, system: System) -> None:
        self.system = system
        self._past, self.miss = system.layout.vector(), system.layout.vector()
        """`miss` is the last solution less its predictor, the difference of order k + 1."""
        self.relative_miss = 0.0

    def propose(self, history: History, time: float) -> None:
        """Solve for the history's next level, with the data at `time`."""
        system, order, u = self.system, history.order, history.next_level()
        if isinstance(system, LinearSystem) and system.extrapolates:
            history.extrapolate(order, u)
            system.layout.copy_to(u, system.model.u)
        history.extrapolate(order + 1, u)
        u.copy(self.miss)
        load = self._remember(history)
        accuracy = Accuracy(solve_fraction(order), self.relative_miss)
        system.solve(time, shift(history), self._past, u, history.levels[0], accuracy, load)
        self.miss.aypx(-1, u)
        miss = system.layout.relative(self.miss, u)
        if np.isnan(miss):
            raise SolveError(
                "the solution is not finite. Check the data at this time, or take a smaller step"
            )
        self.relative_miss = miss if len(history.levels) > order else 0.0

    def _remember(self, history: History) -> PETSc.Vec | None:
        """Set w, and return any further load."""
        order = history.order
        combine(self._past, weights(order)[1:] / -history.grid.step, history.levels[:order])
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

    def _remember(self, history: History) -> PETSc.Vec | None:
        b = np.array(bdf_kernels(history.order), float)
        done = history.index + 1 - history.order
        theta = [self._theta[done - j] if 0 <= done - j < self._TERMS else 0 for j in range(len(b))]
        effect = [np.dot(theta[: len(b) - age - 1], b[age + 1 :]) for age in range(len(self._differences))]
        combine(
            self._past,
            shift(history) * np.array([1, *np.negative(effect)]),
            [history.levels[0], *self._differences],
        )
        load = self.system.layout.vector()
        combine(load, -self._theta[1 : len(self._terms) + 1] / self._theta[0], list(self._terms))
        return load
