"""Evaluating a UFL expression in scalar form on numpy arrays, without compiling it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from ufl import classes

from hindstep._model.constants import Signal
from hindstep._model.symbolic import Expr
from hindstep._model.tabulated import Tabulated

Leaves = Callable[[Expr], Any]
"""This gives the value of a node that the caller knows, such as t, x[0] or a field, and else None."""


class NotEvaluable(Exception):
    """An expression has a part that neither the caller nor the evaluator knows, such as a gradient."""


def _erf(values: np.ndarray) -> np.ndarray:
    from scipy.special import erf  # a slow import, which few cases need

    return erf(values)


MONOTONE_FUNCTIONS: dict[type, Callable[..., Any]] = {
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sinh: np.sinh,
    classes.Tanh: np.tanh,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Erf: _erf,
}
_OPERATIONS: dict[type, Callable[..., Any]] = {
    **MONOTONE_FUNCTIONS,
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: np.power,
    classes.Abs: np.abs,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Cosh: np.cosh,
    classes.Atan2: np.arctan2,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    classes.Conditional: np.where,
    Signal: lambda function, argument: function.values(argument),
}


def evaluate(expression: Expr, leaves: Leaves) -> np.ndarray:
    """Return the values of an expression. The arrays that `leaves` gives are broadcast against each other.

    A constant that `leaves` does not know has its present value, and a signal follows its argument. Where
    the expression is undefined, the value is NaN or infinite.
    """
    return np.asarray(interpret(expression, leaves, _OPERATIONS, np.float64))


def interpret(
    expression: Expr,
    leaves: Leaves,
    operations: Mapping[type, Callable[..., Any]],
    from_number: Callable[[float], Any],
) -> Any:
    """Evaluate an expression in any arithmetic. A node that occurs twice is evaluated once."""
    values: dict[int, Any] = {}

    def visit(node: Expr) -> Any:
        if id(node) not in values:
            known = leaves(node)
            values[id(node)] = compute(node) if known is None else known
        return values[id(node)]

    def compute(node: Expr) -> Any:
        if isinstance(node, Signal | Tabulated):
            return operations[Signal](node.function, visit(node.argument))
        if (number := _as_number(node)) is not None:
            return from_number(number)
        if isinstance(node, classes.Conj | classes.Real):
            return visit(node.ufl_operands[0])
        if type(node) not in operations:
            raise NotEvaluable(type(node).__name__)
        return operations[type(node)](*map(visit, node.ufl_operands))

    with np.errstate(all="ignore"):
        return visit(expression)


def _as_number(node: Expr) -> float | None:
    """Return the value of a literal, a constant or one entry of a constant. Return None for other nodes."""
    if isinstance(node, classes.ScalarValue | classes.Zero):
        return float(node)
    if isinstance(node, ufl.Constant) and not node.ufl_shape:
        return float(node.value)
    if isinstance(node, classes.Indexed) and isinstance(node.ufl_operands[0], ufl.Constant):
        constant, index = node.ufl_operands
        return float(constant.value[tuple(map(int, index))])
    return None


def coordinate_axis(node: Expr) -> int | None:
    """Return i if a node is the coordinate x[i], and otherwise None."""
    if isinstance(node, classes.Indexed) and isinstance(node.ufl_operands[0], classes.SpatialCoordinate):
        return int(node.ufl_operands[1][0])
    return None
