"""These functions check and convert the arguments of the public functions."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from hindstep._errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def checked_order(order: object) -> int:
    """Return `order` as an int, or raise an InputError unless it is an integer from 1 to 6."""
    if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= int(order) <= 6:
        raise InputError(
            f"order: got {order!r}; give an integer from 1 to 6 (BDF is not zero-stable above 6)."
        )
    return int(order)


def checked_count(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int, or raise an InputError unless it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}: got {value!r}; give an integer of at least {least}.")
    return int(value)


def checked_size(name: str, value: object) -> float:
    """Return a norm, a time or a bound as a float, or raise an InputError unless it is a number ≥ 0.

    Infinity passes, since a sum of norms may overflow.
    """
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value) or float(value) < 0:
        raise InputError(f"{name}: got {value!r}; give a number of at least 0.")
    return float(value)


def checked_angles(angles: ArrayLike) -> np.ndarray:
    """Return `angles` as an array of floats, or raise an InputError unless all are finite and real."""
    remedy = "angles: give finite real numbers, in radians."
    try:
        values = np.asarray(angles)
    except ValueError:
        raise InputError(remedy) from None
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(remedy)
    return values.astype(float)
