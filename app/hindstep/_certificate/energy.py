"""The exact energy identity of the DOC form, which checks the integrator to rounding."""

from typing import Any

import numpy as np

from hindstep._algebra.layout import combine
from hindstep._algebra.linear_system import LinearSystem
from hindstep._io.checkpoint import Saved
from hindstep._stepping.stepper import Stepper
from hindstep.theory import bdf_kernels


class EnergyIdentity:
    """‖uⁿ‖² + Σ‖∇uʲ‖² + 2Σ Wʲ·uʲ = ‖u^{k−1}‖², where W = τV − MR is one θ-convolution.

    On a fixed dof the load is the reaction that holds it, so any Dirichlet data are covered.
    """

    def __init__(self, stepper: Stepper, system: LinearSystem, saved: Saved | None) -> None:
        self._stepper, self._system, self._mass = stepper, system, system.mass.terms[0].matrix
        self._zero, self._x, self._y = (system.layout.vector() for _ in range(3))
        record: dict[str, Any] = (
            saved.record["energy"] if saved else {"stretch": -1, "sums": [0, 0, 0], "residual": 0.0}
        )
        self._stretch, self._sums, self.residual = (
            record["stretch"],
            np.array(record["sums"]),
            record["residual"],
        )
        self.terms = saved.vectors if saved else []

    def step(self) -> None:
        history, system = self._stepper.history, self._system
        levels, b = history.levels, np.array(bdf_kernels(history.order), float)
        if self._stretch != self._stepper.stretch:
            self._stretch = self._stepper.stretch
            self.terms = [self._mass @ (levels[j + 1] - levels[j]) for j in range(1, history.order)]
            self.terms.append(system.layout.vector())
            self._sums = np.array([levels[1].dot(self._mass @ levels[1]), 0, 0])
        new, fixed = self.terms.pop(), system.constraints.fixed
        system.residual(self._stepper.segment.inside(history.time), self._zero, levels[0], new)
        history.rate(history.time, self._x)
        self._mass.mult(self._x, self._y)
        new.array[fixed] = -self._y.array_r[fixed]
        new.scale(history.grid.step / b[0])
        if self.terms:
            new.maxpy(-b[1:] / b[0], self.terms)
        self.terms.insert(0, new)

        combine(self._x, [1, -1], levels[:2])
        self._mass.mult(self._x, self._y)
        jump, work = self._x.dot(self._y), 2 * new.dot(levels[0])
        self._sums += [0, jump + work, jump + abs(work)]
        self._mass.mult(levels[0], self._y)
        square, (first, spent, size) = levels[0].dot(self._y), self._sums
        if (scale := max(square, first, size)) > 0:
            self.residual = max(self.residual, float(abs(square + spent - first) / scale))

    def save(self) -> dict[str, object]:
        return {"stretch": self._stretch, "sums": self._sums.tolist(), "residual": self.residual}
