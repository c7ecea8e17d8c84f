"""The functions, comparisons and names that are built into expressions."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import ufl

# Each function for numbers, and for UFL.
_UNARY = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf"]
FUNCTIONS: dict[str, tuple[int, Callable[..., Any], Callable[..., Any]]] = {
    **{name: (1, getattr(math, name), getattr(ufl, name)) for name in _UNARY},
    "log": (1, math.log, ufl.ln),
    "ln": (1, math.log, ufl.ln),
    "log10": (1, math.log10, lambda a: ufl.ln(a) / math.log(10)),
    "erfc": (1, math.erfc, lambda a: 1 - ufl.erf(a)),
    "abs": (1, abs, abs),
    "sign": (1, lambda a: float((a > 0) - (a < 0)), ufl.sign),
    "atan2": (2, math.atan2, ufl.atan2),
    "min": (2, min, ufl.min_value),
    "max": (2, max, ufl.max_value),
    "pow": (2, math.pow, operator.pow),
}
DERIVATIVES = ("dx", "dy", "dz")
# No function is reserved, so that adding one breaks no case.
RESERVED = ("x", "y", "z", "t", "pi", "exact", "manufactured")
COMPARISONS = {
    ast.Lt: ufl.lt,
    ast.LtE: ufl.le,
    ast.Gt: ufl.gt,
    ast.GtE: ufl.ge,
    ast.Eq: ufl.eq,
    ast.NotEq: ufl.ne,
}
