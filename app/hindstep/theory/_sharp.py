"""The constants of the sharp bound, which docs/sharp-bound.md proves."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

import numpy as np

from hindstep.theory._checks import checked_order
from hindstep.theory._kernels import bdf_kernels, doc_kernels

# For each κ there is an s > 0 with 2s Re b(ζ) ≥ κ(s² + |b(ζ)|²) on the unit circle.
KAPPA: dict[int, float] = {1: 1.0, 2: 0.94, 3: 0.78, 4: 0.51, 5: 0.09}

_KEPT = 64


def absolute_doc_kernels(order: int) -> tuple[np.ndarray, float]:
    """|θ_0| … |θ_63| as a read-only array, and an upper bound of the sum of all later |θ_j|."""
    return _absolute_doc_kernels(checked_order(order))


@cache
def _absolute_doc_kernels(order: int) -> tuple[np.ndarray, float]:
    b, theta = bdf_kernels(order), doc_kernels(order, _KEPT)
    # The rest is the convolution of θ with the k − 1 terms that the recurrence carries over the cut.
    # So rest ≤ carried · (kept + rest), by Young's inequality.
    carried = sum(
        abs(sum((b[m] * theta[_KEPT + i - m] for m in range(i + 1, order)), Fraction()))
        for i in range(order - 1)
    )
    kept = np.abs(np.array(theta, dtype=float))
    kept.flags.writeable = False
    # The last factor outweighs the rounding of this line.
    return kept, float(carried / (1 - carried)) * math.fsum(kept) * (1 + 1e-14)
