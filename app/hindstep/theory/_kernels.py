"""BDF kernels and their discrete orthogonal convolution (DOC) kernels, in exact fractions."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import islice
from math import comb

from hindstep.theory._checks import checked_count, checked_order


def bdf_kernels(order: int) -> tuple[Fraction, ...]:
    """b_0 … b_{k−1}, with τ D_k uⁿ = Σ b_j (uⁿ⁻ʲ − uⁿ⁻ʲ⁻¹)."""
    return _bdf_kernels(checked_order(order))


@cache
def _bdf_kernels(order: int) -> tuple[Fraction, ...]:
    # The coefficients of Σ_{m=1}^{k} (1 − ζ)^{m−1} / m.
    return tuple(
        sum((Fraction((-1) ** j * comb(m - 1, j), m) for m in range(1, order + 1)), Fraction())
        for j in range(order)
    )


def bdf_weights(order: int) -> tuple[Fraction, ...]:
    """a_0 … a_k, with τ D_k uⁿ = Σ a_j uⁿ⁻ʲ."""
    b = bdf_kernels(order)
    return tuple(new - old for new, old in zip((*b, Fraction()), (Fraction(), *b), strict=True))


def doc_kernels(order: int, count: int) -> tuple[Fraction, ...]:
    """θ_0 … θ_{count−1}: the inverse of the BDF kernels under convolution."""
    return tuple(islice(deconvolved(order, [Fraction(1)]), checked_count("count", count)))


def orthogonality_defects(order: int, size: int) -> tuple[Fraction, Fraction]:
    """The largest |Σ_j θ_{n−j} b_{j−l} − δ_{nl}| and |Σ_j b_{n−j} θ_{j−l} − δ_{nl}| for l ≤ n < `size`."""
    theta = doc_kernels(order, checked_count("size", size, least=1))
    b = bdf_kernels(order) + (Fraction(),) * size

    def defect(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
        # Each sum depends on n − l alone, so l = 0 stands for all.
        sums = (sum((left[n - j] * right[j] for j in range(n + 1)), Fraction()) for n in range(size))
        return max(abs(total - int(n == 0)) for n, total in enumerate(sums))

    return defect(theta, b), defect(b, theta)


def starting_effect(order: int, count: int) -> tuple[tuple[Fraction, ...], ...]:
    """The coefficients of ∇u¹ … ∇u^{k−1} in u_Iⁿ, a row for each n = k … k + count − 1."""
    columns = [deconvolved(order, source) for source in starting_sources(order)]
    return tuple(tuple(next(column) for column in columns) for _ in range(checked_count("count", count)))


def starting_sources(order: int) -> list[tuple[Fraction, ...]]:
    """For l = 1 … k − 1, the coefficients of ∇uˡ in τ D_k uᵏ, τ D_k u^{k+1}, …"""
    b = bdf_kernels(order)
    return [b[lag:] for lag in range(len(b) - 1, 0, -1)]


def deconvolved(order: int, source: Sequence[Fraction]) -> Iterator[Fraction]:
    """The convolution of θ with `source` (continued by zeros), by the short recurrence with b."""
    first, *rest = bdf_kernels(order)

    def terms() -> Iterator[Fraction]:
        waiting = iter(source)
        recent: deque[Fraction] = deque(maxlen=len(rest))
        while True:
            term = (next(waiting, 0) - sum(b * w for b, w in zip(rest, recent, strict=False))) / first
            recent.appendleft(term)
            yield term

    return terms()
