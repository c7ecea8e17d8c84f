"""Define the functions, comparisons and names that are built into expressions."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import ufl

from hindstep._expressions import rounding


class Builtin(NamedTuple):
    """A built-in function, with one implementation for Python numbers and one for UFL expressions."""

    argument_count: int
    on_numbers: Callable[..., Any]
    on_ufl: Callable[..., Any]


_IN_MATH_AND_UFL = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf"]
FUNCTIONS: dict[str, Builtin] = {
    **{name: Builtin(1, getattr(math, name), getattr(ufl, name)) for name in _IN_MATH_AND_UFL},
    "log": Builtin(1, math.log, ufl.ln),
    "ln": Builtin(1, math.log, ufl.ln),
    "log10": Builtin(1, math.log10, lambda a: ufl.ln(a) / math.log(10)),
    "erfc": Builtin(1, math.erfc, lambda a: 1 - ufl.erf(a)),
    "abs": Builtin(1, abs, abs),
    "sign": Builtin(1, lambda a: float((a > 0) - (a < 0)), ufl.sign),
    "atan2": Builtin(2, math.atan2, ufl.atan2),
    "min": Builtin(2, min, ufl.min_value),
    "max": Builtin(2, max, ufl.max_value),
    "pow": Builtin(2, math.pow, operator.pow),
}
# On UFL expressions, these take the mesh and the time before their arguments.
ROUNDING_FUNCTIONS = {
    "floor": Builtin(1, math.floor, rounding.floor),
    "mod": Builtin(2, operator.mod, rounding.mod),
}
FUNCTIONS |= ROUNDING_FUNCTIONS
DERIVATIVES = ("dx", "dy", "dz")
# A case may not define these names. No function is reserved, so that adding one breaks no case.
RESERVED = ("x", "y", "z", "t", "pi", "exact", "manufactured")
COMPARISONS = {
    ast.Lt: ufl.lt,
    ast.LtE: ufl.le,
    ast.Gt: ufl.gt,
    ast.GtE: ufl.ge,
    ast.Eq: ufl.eq,
    ast.NotEq: ufl.ne,
}
