"""This module holds the constants of the sharp bound, which docs/sharp-bound.md proves."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

import numpy as np

from hindstep.theory._checks import checked_order
from hindstep.theory._kernels import bdf_kernels, doc_kernels

# For each κ there is an s > 0 with 2s Re b(ζ) ≥ κ(s² + |b(ζ)|²) on the unit circle.
KAPPA: dict[int, float] = {1: 1.0, 2: 0.94, 3: 0.78, 4: 0.51, 5: 0.09}

_KEPT_KERNELS = 64
_ROUNDING_MARGIN = 1 + 1e-14  # outweighs the rounding in the bound of the tail


def absolute_doc_kernels(order: int) -> tuple[np.ndarray, float]:
    """Return |θ_0| … |θ_63| as a read-only array, and an upper bound of the sum of all later |θ_j|."""
    return _absolute_doc_kernels(checked_order(order))


@cache
def _absolute_doc_kernels(order: int) -> tuple[np.ndarray, float]:
    """Compute `absolute_doc_kernels` for an order that has been checked.

    The tail of θ is the convolution of θ with the k − 1 terms that the recurrence carries over the cut.
    In sums of absolute values, Young's inequality gives tail ≤ carried · (kept + tail).
    """
    b = bdf_kernels(order)
    theta = doc_kernels(order, _KEPT_KERNELS)
    carried = Fraction()
    for i in range(order - 1):
        products = (b[m] * theta[_KEPT_KERNELS + i - m] for m in range(i + 1, order))
        carried += abs(sum(products, Fraction()))
    kept = np.abs(np.array(theta, dtype=float))
    kept.flags.writeable = False
    tail_bound = float(carried / (1 - carried)) * math.fsum(kept) * _ROUNDING_MARGIN
    return kept, tail_bound
