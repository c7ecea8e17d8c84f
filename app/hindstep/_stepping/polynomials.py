"""Weights of the polynomial through values at the points 0, 1, …, count − 1."""

from functools import cache
from math import comb, prod

import numpy as np


def values_at(point: float, count: int) -> np.ndarray:
    return np.array(
        [prod((point - m) / (j - m) for m in range(count) if m != j) for j in range(count)], float
    )


def slopes_at(point: float, count: int) -> np.ndarray:
    def slope(j: int) -> float:
        others = [m for m in range(count) if m != j]
        return sum(prod((point - m) / (j - m) for m in others if m != i) / (j - i) for i in others)

    return np.array([slope(j) for j in range(count)], float)


@cache
def difference(order: int) -> tuple[float, ...]:
    """Of the backward difference of an order, the newest value first."""
    return tuple(float((-1) ** j * comb(order, j)) for j in range(order + 1))


@cache
def extrapolation(count: int) -> tuple[float, ...]:
    """Of the next value from the last `count`, the newest first."""
    return tuple(-weight for weight in difference(count)[1:])
