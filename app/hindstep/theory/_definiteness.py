"""The quadratic form 2 Σ_n w_n Σ_{j≤n} b_{n−j} w_j of the BDF kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hindstep.theory._checks import checked_angles, checked_count
from hindstep.theory._kernels import bdf_kernels

if TYPE_CHECKING:
    from numpy.polynomial import Chebyshev
    from numpy.typing import ArrayLike


def generating_function(order: int, angles: ArrayLike) -> np.ndarray:
    """g(φ) = 2 Σ b_j cos jφ at each angle."""
    return _in_cosine(order)(np.cos(checked_angles(angles)))


def definiteness_constant(order: int) -> float:
    """σ_k, the minimum of g. The form is at least σ_k Σ w_n²; σ_6 is negative."""
    g = _in_cosine(order)
    # Clipping moves idle roots to other points of [−1, 1], which cannot lower the minimum.
    critical = np.clip(g.deriv().roots().real, -1, 1)
    return float(g(np.append(critical, [-1, 1])).min())


def toeplitz_eigenvalues(order: int, size: int) -> np.ndarray:
    """The eigenvalues of the form on `size` terms, rising. They lie in the range of g."""
    b = bdf_kernels(order)
    size = checked_count("size", size, least=1)
    lower = sum(float(kernel) * np.eye(size, k=-j) for j, kernel in enumerate(b))
    return np.linalg.eigvalsh(lower + np.transpose(lower))


def _in_cosine(order: int) -> Chebyshev:
    """g as a polynomial in cos φ."""
    return np.polynomial.Chebyshev(2 * np.array(bdf_kernels(order), dtype=float))
