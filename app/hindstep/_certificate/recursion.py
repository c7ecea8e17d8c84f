"""The two bounds over one stretch of equal steps, in memory that does not grow."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from hindstep._certificate.loads import gram_norm
from hindstep.theory import PaperBound, bdf_kernels
from hindstep.theory._sharp import absolute_doc_kernels


@dataclass
class Recursion:
    """Rⁿ is kept as coefficients in a basis: the k − 1 starting differences, then those of the loads."""

    order: int
    step: float
    starting_norms: list[float]
    gram: np.ndarray
    remainders: np.ndarray
    """The last k − 1 of R, the newest first."""
    sharp: float
    recent: np.ndarray
    """The last 64 of τ(φ + B·y), the newest first."""
    largest: float = 0.0
    load_sum: float = 0.0
    count: int = 0

    @classmethod
    def beginning(cls, order: int, step: float, norms: list[float], gram: np.ndarray) -> "Recursion":
        """From the norms of the starting values, the newest first, and a Gram matrix in the same order."""
        recent = np.zeros(len(absolute_doc_kernels(order)[0]))
        return cls(order, step, norms, gram, np.eye(order - 1, len(gram)), norms[0], recent)

    @cached_property
    def _kernels(self) -> np.ndarray:
        return np.array(bdf_kernels(self.order), float)

    @cached_property
    def _paper(self) -> PaperBound | None:
        return PaperBound(self.order, self.step, self.starting_norms) if self.order >= 3 else None

    def largest_step(self, growth: float) -> float:
        return self._kernels[0] / (2 * growth) if growth else math.inf

    def advance(self, coefficients: np.ndarray, phi: float, growth: float) -> None:
        """One step with the load Σ coefficient·basis plus at most φ, and B = `growth` under its limit."""
        b, tau, (theta, tail) = self._kernels, self.step, absolute_doc_kernels(self.order)
        load = np.zeros(len(self.gram))
        load[self.order - 1 :] = tau * coefficients
        remainder = (load - b[1:] @ self.remainders) / b[0]
        if self.order > 1:
            self.remainders[1:], self.remainders[0] = self.remainders[:-1], remainder
        self.recent[1:], self.recent[0] = self.recent[:-1], tau * phi
        g = gram_norm(self.gram, remainder) + float(theta @ self.recent) + tail * self.largest
        a = 1 - 2 * tau * growth / b[0]
        self.sharp = float((g + math.hypot(g, math.sqrt(a) * self.sharp)) / a)
        self.recent[0] += tau * growth * self.sharp
        self.largest = max(self.largest, float(self.recent[0]))
        self.load_sum += gram_norm(self.gram, load) + tau * phi
        self.count += 1

    def paper(self, beta_max: float | None) -> float:
        """Theorem 3.1 without `beta_max`, or 3.2. Infinite where neither applies."""
        if self._paper is None or not math.isfinite(self.load_sum):
            return math.inf
        if beta_max is None:
            return self._paper.dissipative(self.load_sum)
        return self._paper.general(self.load_sum, beta_max, max(self.count - 1, 0) * self.step)

    def record(self) -> dict[str, Any]:
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Recursion":
        size = len(record["gram"])
        shapes = {"gram": (size, size), "remainders": (record["order"] - 1, size), "recent": (-1,)}
        arrays = {key: np.array(record[key], float).reshape(shape) for key, shape in shapes.items()}
        arguments: dict[str, Any] = record | arrays
        return cls(**arguments)
