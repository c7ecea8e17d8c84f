"""Expressions as functions of position alone, to be integrated without compiling them."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import ufl
from ufl import classes

from hindstep._analysis.enclosure import Interval, enclose
from hindstep._analysis.evaluation import NotEvaluable, coordinate_axis, evaluate
from hindstep._errors import InputError
from hindstep._model.fields import Field, fields_of
from hindstep._model.model import Model
from hindstep._model.symbolic import ONE, Expr, rewrite, underlying_terminal


class Density:
    """This is an expression at one time. A function in it counts with its mean nodal value in each cell."""

    def __init__(self, model: Model, expression: Expr, time: float) -> None:
        self._model = model
        self._expression = expression
        self._time = np.float64(time)
        self._fields: dict[Expr, Field] = {field.value: field for field in model.fields}

    def is_evaluable(self) -> bool:
        """Return whether all parts of the expression are known, as a facet's normal is not."""
        try:
            self.values(np.zeros((3, 0, 1)), np.zeros(0, int))
        except NotEvaluable:
            return False
        return True

    def values(self, positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the values at positions of the shape (3, cells, points). What is not finite counts as 0."""

        def leaves(node: Expr) -> np.ndarray | np.float64 | None:
            if node is self._model.time:
                return self._time
            if (axis := coordinate_axis(node)) is not None:
                return positions[axis]
            cell_means = self._cell_means(node)
            return None if cell_means is None else cell_means(cells)

        values = np.broadcast_to(evaluate(self._expression, leaves), positions.shape[1:])
        return np.where(np.isfinite(values), values, 0)

    def spreads(
        self, boxes: Interval, range_of: Callable[[Callable[[np.ndarray], np.ndarray]], Interval]
    ) -> np.ndarray:
        """Return a bound of how much the values differ within each box. It may be infinite.

        `range_of` is given a function's mean as a function of cells, and returns its range in each box.
        """

        def leaves(node: Expr) -> Interval | None:
            if node is self._model.time:
                return Interval(self._time, self._time)
            if (axis := coordinate_axis(node)) is not None:
                return Interval(boxes.low[axis], boxes.high[axis])
            cell_means = self._cell_means(node)
            return None if cell_means is None else range_of(cell_means)

        low, high = enclose(self._expression, leaves)
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.fmax(high - low, 0), boxes.low.shape[1:])

    @cached_property
    def uncancelled(self) -> "Density":
        """The density in which the moduli of all terms are added. Rounding errors are relative to it."""
        return Density(self._model, _without_cancellation(self._expression), float(self._time))

    def _cell_means(self, node: Expr) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return what gives a function's means in cells, as a column. Return None for any other node."""
        function, derivatives = underlying_terminal(node)
        if derivatives or not isinstance(function, ufl.Coefficient):
            return None
        if node not in self._fields:
            try:
                self._fields.update({field.value: field for field in fields_of(function, None)})
            except InputError:
                raise NotEvaluable("a function without nodal values") from None
        dofs = self._fields[node].cell_dofs
        equal_weights = np.full((dofs.shape[1], 1), 1 / dofs.shape[1])
        return lambda cells: function.x.array[dofs.take(cells, axis=0)] @ equal_weights


def load_of(integrand: Expr, field: Field) -> Expr:
    """Return what a residual's integrand supplies to a field while all gradients are zero."""

    def with_unit_test_function(node: Expr) -> Expr | None:
        if isinstance(underlying_terminal(node)[0], ufl.Argument):
            return ONE if node == field.test else classes.Zero()
        return None

    load = -rewrite(integrand, with_unit_test_function)
    try:
        return rewrite(load, lambda node: classes.Zero() if underlying_terminal(node)[1] else None)
    except (ArithmeticError, ValueError):  # as for 1/|∇u|, which then has no value to judge
        return classes.Zero()


def degree_in_position(expression: Expr) -> float:
    """Return the degree of an expression as a polynomial in x within a cell, or infinity if it is none."""

    @cache
    def degree(node: Expr) -> float:
        if isinstance(node, classes.SpatialCoordinate):
            return 1
        degrees = list(map(degree, node.ufl_operands))
        if not any(degrees):
            return 0
        if isinstance(node, classes.Product):
            return sum(degrees)
        if isinstance(node, classes.Sum | classes.Indexed | classes.Conditional | classes.Conj):
            return max(degrees)
        if isinstance(node, classes.Division) and not degrees[1]:
            return degrees[0]
        if isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.IntValue):
            exponent = int(node.ufl_operands[1])
            return degrees[0] * exponent if exponent > 0 else math.inf
        return math.inf

    return degree(expression)


def _without_cancellation(expression: Expr) -> Expr:
    """Return the expression with the modulus of each term and factor."""

    def modulus(node: Expr) -> Expr | None:
        if isinstance(node, classes.Sum | classes.Product | classes.Conditional):
            return None
        if isinstance(node, classes.Division):
            numerator, denominator = node.ufl_operands
            return _without_cancellation(numerator) / abs(denominator)
        return node if isinstance(node, classes.Condition) else abs(node)

    return rewrite(expression, modulus)
