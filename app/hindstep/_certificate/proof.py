"""Following a run with both bounds."""

import itertools
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from hindstep._certificate.hypotheses import Hypotheses, NotApplicable
from hindstep._certificate.loads import Loads
from hindstep._certificate.recursion import Recursion
from hindstep._io.checkpoint import Saved
from hindstep._stepping.bdf import weights
from hindstep._stepping.stepper import Stepper
from hindstep.theory import bdf_kernels, step_limit
from hindstep.theory._sharp import KAPPA

ALLOWANCE = 1e-10
"""For rounding, relative to a bound. Each step adds 8 ulp times the stiffness of the step matrix."""


@dataclass(frozen=True)
class Row:
    norm: float
    bound: float
    paper_bound: float
    allowance: float = ALLOWANCE

    @property
    def violated(self) -> bool:
        return self.norm > min(self.bound, self.paper_bound) * (1 + self.allowance)


class Proof:
    """β = β̄(x) + δ(x, t), where β̄ is β's steady part plus a constant that makes B least."""

    def __init__(self, stepper: Stepper, saved: Saved | None) -> None:
        self._stepper, plan = stepper, stepper.plan
        self._hypotheses = hypotheses = Hypotheses(stepper.system, plan.order)
        self.system = hypotheses.system
        self._room = hypotheses.poincare_constant() - hypotheses.steady_range[1]
        foreseen = self._foresee()
        self._offset = min(float(foreseen.mean()), self._room)
        self._duration, self.beta_max = plan.end - plan.start, self._beta_max(foreseen)
        self._stretch = -1
        self._liftings: np.ndarray = np.empty(0)
        if saved:
            self._restore(saved)
        self.theorem = "3.2" if hypotheses.moves or hypotheses.steady_range[1] > 0 else "3.1"
        growth = self._growth(foreseen, plan.order)
        self.largest_step = float(bdf_kernels(plan.order)[0]) / (2 * growth) if growth else math.inf
        if plan.adaptive is None and stepper.history.grid.step >= self.largest_step:
            raise NotApplicable(self._too_long(self.largest_step))
        self._loads = Loads(hypotheses, self._duration)
        self._basis_gram = self._loads.gram(self._loads.basis, self._loads.basis)
        stiffness = self.system.operator.diagonal() / self._loads.mass.getDiagonal()
        self._stiffness = max(stiffness.max()[1], 0)
        self._w = self.system.layout.vector()

    @property
    def step_limit(self) -> float:
        """The paper's."""
        order = self._stepper.plan.order
        return math.inf if order < 3 or self.theorem == "3.1" else step_limit(order, self.beta_max)

    def step(self) -> dict[float, Row]:
        """The row of the step just solved, after those of the starting values if it begins a stretch."""
        stepper, history = self._stepper, self._stepper.history
        rows = self._begin() if stepper.stretch != self._stretch else {}
        recursion, loads = self._recursion, self._loads
        self._liftings[1:], self._liftings[0] = self._liftings[:-1], loads.lifting()
        moving = self._hypotheses.moving_range()
        self.beta_max = max(self.beta_max, self._beta_max(moving))
        growth = self._growth(moving, history.order)
        if not history.grid.step < recursion.largest_step(growth):
            raise NotApplicable(f"at t = {history.time:g}, {self._too_long(recursion.largest_step(growth))}")
        rate = weights(history.order) @ self._liftings / history.grid.step
        with np.errstate(over="ignore", invalid="ignore"):
            recursion.advance(*loads.of_step(self._liftings[0], rate), growth)
        if not math.isfinite(recursion.sharp):
            raise NotApplicable(f"at t = {history.time:g} the bound overflows")
        lifted = loads.lifting_norm(self._liftings[0])
        rounding = 8 * sys.float_info.epsilon * recursion.count * (1 + history.grid.step * self._stiffness)
        norm = max(history.levels[0].dot(history.weighted(0, loads.mass)), 0) ** 0.5
        rows[history.time] = Row(norm, recursion.sharp + lifted, self._paper() + lifted, ALLOWANCE + rounding)
        return rows

    def save(self) -> dict[str, Any]:
        return {
            "offset": self._offset,
            "duration": self._duration,
            "beta_max": self.beta_max,
            "stretch": self._stretch,
            "recursion": self._recursion.record(),
        }

    def _restore(self, saved: Saved) -> None:
        record = saved.record["proof"]
        self._offset, self._duration, self._stretch = record["offset"], record["duration"], record["stretch"]
        self.beta_max = max(self.beta_max, record["beta_max"])
        self._recursion = Recursion.from_record(record["recursion"])

    def resume(self) -> None:
        self._recall_liftings(0)

    def _paper(self) -> float:
        return self._recursion.paper(self.beta_max if self.theorem == "3.2" else None)

    def _recall_liftings(self, age: int) -> None:
        """G at the k levels from `age` on, and a spare row."""
        history, segment, liftings = self._stepper.history, self._stepper.segment, []
        for back in range(age, age + history.order):
            time = max(history.grid.time(history.index - back), segment.start)
            self.system.model.set_time(segment.inside(time))
            liftings.append(self._loads.lifting())
        self.system.model.set_time(segment.inside(history.time))
        self._liftings = np.array([*liftings, liftings[-1]])

    def _begin(self) -> dict[float, Row]:
        history, loads, order = self._stepper.history, self._loads, self._stepper.history.order
        self._recall_liftings(1)
        levels = history.levels[1 : order + 1]
        w = [u - loads.lifted(g, self._w) for u, g in zip(levels, self._liftings, strict=False)]
        norms = [loads.norm(each) for each in w]
        for newer, older in itertools.pairwise(w):
            newer.axpy(-1, older)
        top = loads.gram(w[:-1], w[:-1] + loads.basis)
        gram = np.vstack([top, np.hstack([top[:, order - 1 :].T, self._basis_gram])])
        self._recursion = Recursion.beginning(order, history.grid.step, norms, gram)
        self._stretch = self._stepper.stretch
        rows = {}
        for age, level in enumerate(levels):  # the starting values are data, and bound themselves
            norm, paper = loads.norm(level), self._paper() + loads.lifting_norm(self._liftings[age])
            rows[history.grid.time(history.index - 1 - age)] = Row(norm, norm, paper)
        return rows

    def _foresee(self) -> np.ndarray:
        """The range of β's moving part over a sample of times. Each step then measures its own."""
        hypotheses, plan = self._hypotheses, self._stepper.plan
        count = 0 if not hypotheses.moves else min(math.ceil(plan.steps), 500) if hypotheses.separates else 4
        ranges = []
        for time in np.linspace(plan.start, plan.end, count + 1):
            self.system.model.set_time(time)
            ranges.append(hypotheses.moving_range())
        finite = np.array([each for each in ranges if np.isfinite(each).all()] or [np.zeros(2)])
        return np.array([finite[:, 0].min(), finite[:, 1].max()])

    def _beta_max(self, moving: np.ndarray) -> float:
        return float(abs(self._hypotheses.steady_range + moving).max())

    def _growth(self, moving: np.ndarray, order: int) -> float:
        """B = max(0, δ* − κλ)."""
        return max(0.0, float(abs(moving - self._offset).max() - KAPPA[order] * (self._room - self._offset)))

    def _too_long(self, limit: float) -> str:
        return f"the step is too long for β* = {self.beta_max:.4g}; steps under {limit:.4g} can be certified"
