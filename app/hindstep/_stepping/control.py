"""Judging steps, and choosing the next step and order."""

from dataclasses import dataclass

import numpy as np

from hindstep._algebra.system import System
from hindstep._errors import SolveError
from hindstep._stepping.grid import Segment, slack
from hindstep._stepping.history import History
from hindstep._stepping.plan import Adaptive

_AIM = 0.4  # of the allowed error, so that a step can be held for long
_WORTHWHILE = 1.5  # growth that pays for a factorisation at once; less must have wasted steps first


@dataclass(frozen=True)
class Change:
    """Of the step, by a factor, and of the order."""

    factor: float
    order: int


class Controller:
    """Steps that stay equal in stretches, by the error estimate ∇^(k+1)u/(k + 1).

    Errors add up over the steps. So the n-th step since the last jump may make only 1/n of the
    allowed error, down to a hundredth; the final error then follows the tolerance.
    """

    def __init__(self, system: System, settings: Adaptive, highest: int, weights: np.ndarray) -> None:
        """`weights` are positive for the dofs with a time derivative, and about their volumes."""
        self._layout, self._settings, self._highest = system.layout, settings, highest
        self._weights = weights
        self._volumes = self._layout.total(np.array([weights[dofs].sum() for dofs in self._layout.fields]))
        self._scratch = self._layout.vector()
        self._failures = 0

    def judge(self, history: History, segment: Segment) -> Change | None:
        """None if the newest level of the history is good enough."""
        error = self._error(history, segment, history.order)
        if error <= 1:
            self._failures = 0
            return None
        return self.retreat(history, self._factor(error, history.order))

    def retreat(self, history: History, factor: float = 0.25, cause: SolveError | None = None) -> Change:
        self._failures += 1
        factor = float(np.clip(factor, 0.1, 0.7 if self._failures < 3 else 0.2))
        if factor * history.grid.step < 16 * slack(history.time) or self._failures > 40:
            why = cause or "the solution may blow up here; if the data jump, list the time under jumps"
            raise SolveError(f"the step fell to {history.grid.step:.1e} and still fails: {why}")
        # Repeated failures mean that the solution is not smooth enough for this order.
        return Change(factor, max(1, history.order - (self._failures > 2)))

    def propose(self, history: History, segment: Segment) -> Change | None:
        """A better step or order, once the present ones have been held for k + 2 steps."""
        order = history.order
        if history.grid.step > self._settings.max_step * (1 + 1e-9):  # lowered at a restart
            return Change(self._settings.max_step / history.grid.step, order)
        if history.index < order + 2 or history.grid.count - history.index < 3:
            return None
        orders = range(max(1, order - 1), min(self._highest, order + 1) + 1)
        factors = {each: self._factor(self._error(history, segment, each), each) for each in orders}
        best = max(orders, key=lambda each: factors[each] * (1.1 if each == order else 1))
        factor = min(factors[best], _most_growth(best), self._settings.max_step / history.grid.step)
        gain = factor / min(1, factors[order])
        wasted = history.index * (1 - 1 / gain)
        return Change(factor, best) if gain >= _WORTHWHILE or (gain >= 1.1 and wasted >= 2) else None

    def _error(self, history: History, segment: Segment, order: int) -> float:
        history.difference(order + 1, self._scratch)
        squares = np.array(
            [
                [self._weights[dofs] @ vector.array_r[dofs] ** 2 for dofs in self._layout.fields]
                for vector in (self._scratch, history.levels[0])
            ]
        )
        evolving = self._volumes > 0
        errors, sizes = np.sqrt(self._layout.total(squares)[:, evolving] / self._volumes[evolving])
        share = np.clip(history.grid.step / (history.time - segment.start), 0.01, 1)
        allowed = share * (self._settings.atol + self._settings.rtol * sizes)
        noise = 2.0**order * 1e-15 * sizes + 1e-300
        return float((errors / (order + 1) / np.maximum(allowed, noise)).max(initial=0))

    @staticmethod
    def _factor(error: float, order: int) -> float:
        return (_AIM / max(error, 1e-30)) ** (1 / (order + 1))


def _most_growth(order: int) -> float:
    """Growth by more, every k + 2 steps, would let the extrapolated history run away."""
    return {1: 10, 2: 4, 5: 1.5}.get(order, 2)
