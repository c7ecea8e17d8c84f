"""The functions floor and mod, which UFL lacks."""

import math

import ufl
from dolfinx.mesh import Mesh

from hindstep._model.constants import Floor, Number, Signal
from hindstep._model.symbolic import Expr, is_uniform, scalar_form, terminals

USES_OF_ARGUMENT = 7  # how often `mod` repeats an argument, at most
_ROUNDING_SHIFT = 1.5 * 2**52  # doubles of this size are one apart


def floor(mesh: Mesh, time: Expr | None, argument: Expr) -> Expr:
    """Return the greatest whole number that is not above the argument. Its derivative is zero."""
    if _follows_time_alone(argument, time):
        return Floor(mesh, scalar_form(argument), time)
    shift = Number(mesh, _ROUNDING_SHIFT)

    def nearest_whole(value: Expr) -> Expr:
        # The max changes no value, but keeps the sum from being split or reordered.
        return ufl.max_value(ufl.max_value(value + shift, 0) - shift, -shift)

    nearest = nearest_whole(argument)
    below = nearest - ufl.conditional(ufl.gt(nearest, argument), 1, 0)
    # UFL takes the slope of `below` for one. At whole numbers, this map keeps the value and has no slope.
    return nearest_whole(below - ufl.sin(math.tau * below) / math.tau)


def mod(mesh: Mesh, time: Expr | None, dividend: Expr, divisor: Expr) -> Expr:
    """Return the remainder of a division. It has the sign of the divisor, as in Python."""
    remainder = dividend - divisor * floor(mesh, time, dividend / divisor)
    # Rounding must not take it out of its range, where a series or a root may be undefined.
    not_too_low = ufl.max_value(ufl.min_value(divisor, 0), remainder)
    return ufl.min_value(ufl.max_value(divisor, 0), not_too_low)


def _follows_time_alone(argument: Expr, time: Expr | None) -> bool:
    moves = any(terminal is time or isinstance(terminal, Signal) for terminal in terminals(argument))
    return time is not None and moves and is_uniform(argument)
