"""Translate the expressions of a case file to UFL, allowing only a whitelist of constructs."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial, reduce
from typing import Any

import ufl
from dolfinx.mesh import Mesh
from ufl.classes import Condition

from hindstep._errors import InputError, quoted, suggestion
from hindstep._expressions.rounding import USES_OF_ARGUMENT
from hindstep._expressions.syntax import MOST_NESTING, identifier, nesting_error, parse
from hindstep._expressions.vocabulary import COMPARISONS, DERIVATIVES, FUNCTIONS, ROUNDING_FUNCTIONS
from hindstep._model.constants import Number
from hindstep._model.symbolic import Expr, is_uniform

MOST_OPERATIONS = 10_000  # with the parameters written out
_MOST_FACTORS = 8  # a whole power up to this one is multiplied out
_DERIVATIVE_GROWTH = 4  # a derivative is about this many times as long as its argument

Value = Any  # a float where the expression is constant, else UFL


class Scope:
    """The names that expressions may use. Calling a scope translates an expression to UFL.

    The names are x, y, z and pi, the `variables`, the `parameters` (numbers or further expressions) and the
    `functions` of one argument. Arithmetic on numbers alone is done at once. Every number that remains
    becomes a `Number`, so that it is not compiled in.

    The operations and the nesting of an expression are limited. Both are counted as if the parameters were
    written out.
    """

    def __init__(
        self,
        mesh: Mesh,
        variables: Mapping[str, Expr],
        parameters: Mapping[str, float | str],
        functions: Mapping[str, Callable[[Expr], Expr]],
    ) -> None:
        self._mesh = mesh
        x = ufl.SpatialCoordinate(mesh)
        coordinates = {axis: x[i] if i < len(x) else 0.0 for i, axis in enumerate("xyz")}
        known = {**coordinates, "pi": math.pi, **variables}
        self._values: dict[str, Value] = {identifier(name): value for name, value in known.items()}
        self._parameters = {identifier(name): value for name, value in parameters.items()}
        self._functions = {identifier(name): function for name, function in functions.items()}
        # The operations and the depth that each use of an already translated parameter adds.
        self._parameter_sizes: dict[str, tuple[int, int]] = {}
        self._parameters_in_progress: list[str] = []
        self._operations = 0
        self._depth = 0
        self._greatest_depth = 0

    def __call__(self, source: float | str) -> Expr:
        """Return a number or a formula as a scalar UFL expression. Raise an InputError if it is invalid."""
        self._operations = 0
        self._depth = 0
        self._greatest_depth = 0
        self._parameters_in_progress.clear()
        return self._as_ufl(self._read(source))

    def with_functions(self, functions: Mapping[str, Callable[[Expr], Expr]]) -> "Scope":
        """Return a scope with some more functions. Those that this one has come first."""
        scope = copy(self)
        scope._functions = {**functions, **self._functions}
        return scope

    def _read(self, source: float | str) -> Value:
        """Return the value of a number or a formula, and report a failure of its arithmetic as bad input."""
        if not isinstance(source, str):
            return _finite_float(source)
        tree = parse(source)
        try:
            return self._scalar(tree)
        except ZeroDivisionError:
            raise InputError(f"{quoted(source)} divides by zero. Correct it.") from None
        except (OverflowError, ValueError):
            raise InputError(
                f"{quoted(source)} has a part that is not a finite real number. Correct it."
            ) from None

    def _as_ufl(self, value: Value) -> Expr:
        return Number(self._mesh, value) if isinstance(value, float) else value

    def _apply(self, on_numbers: Callable[..., Any], on_ufl: Callable[..., Any], *operands: Value) -> Value:
        """Return the result of `on_numbers` if all the operands are floats, and else that of `on_ufl`."""
        if all(isinstance(operand, float) for operand in operands):
            return _finite_float(on_numbers(*operands))
        return on_ufl(*map(self._as_ufl, operands))

    def _add(self, left: Value, right: Value) -> Value:
        return self._apply(operator.add, operator.add, left, right)

    def _multiply(self, left: Value, right: Value) -> Value:
        return self._apply(operator.mul, operator.mul, left, right)

    def _divide(self, numerator: Value, denominator: Value) -> Value:
        if isinstance(denominator, float) and denominator == 0:
            raise ZeroDivisionError
        return self._apply(operator.truediv, operator.truediv, numerator, denominator)

    def _count_size(self, operations: int, depth: int) -> None:
        """Count a subexpression that starts at the present depth. Raise an InputError beyond the limits."""
        self._operations += operations
        self._greatest_depth = max(self._greatest_depth, self._depth + depth)
        if self._greatest_depth > MOST_NESTING:
            raise nesting_error()
        if self._operations > MOST_OPERATIONS:
            raise InputError(f"the expression has over {MOST_OPERATIONS} operations in all. Simplify it.")

    def _visit(self, node: ast.expr) -> Value:
        """Count a node and return its value, which may be a scalar, a gradient or a condition."""
        self._count_size(operations=1, depth=1)
        self._depth += 1
        value = self._translate(node)
        self._depth -= 1
        return value

    def _scalar(self, node: ast.expr) -> Value:
        """Return the value of a node that must be a scalar. A condition becomes 1 or 0."""
        value = self._visit(node)
        if isinstance(value, Condition):
            return ufl.conditional(value, 1, 0)
        if not isinstance(value, float) and value.ufl_shape:
            raise InputError(
                "grad(…) is a vector. Use it in dot(…, …) or abs(…), or write dx(…), dy(…), dz(…)."
            )
        return value

    def _repeated_scalar(self, node: ast.expr, uses: int) -> Value:
        """Return the value of a scalar node, and count its operations once for each of its `uses`."""
        operations_before = self._operations
        value = self._scalar(node)
        if not isinstance(value, float):
            operations_per_use = self._operations - operations_before
            self._count_size((uses - 1) * operations_per_use, depth=0)
        return value

    def _condition(self, node: ast.expr) -> Condition:
        """Return the value of a node that must be a condition."""
        value = self._visit(node)
        if not isinstance(value, Condition):
            raise InputError(
                f"{quoted(ast.unparse(node))} is not a condition. Write a comparison, such as x < 1."
            )
        return value

    def _translate(self, node: ast.expr) -> Value:
        """Return the value of a node. The cases are the whitelist: any other node raises an InputError."""
        match node:
            case ast.Constant(int() | float() as number):
                return _finite_float(number)
            case ast.Name(name):
                return self._look_up(name)
            case ast.UnaryOp(ast.USub(), operand):
                return -self._scalar(operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._scalar(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return ufl.Not(self._condition(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(left, ast.Mult(), right):
                return self._multiply(self._scalar(left), self._scalar(right))
            case ast.BinOp(left, ast.Div(), right):
                return self._divide(self._scalar(left), self._scalar(right))
            case ast.BinOp(left, ast.Pow(), right):
                return self._power(left, right)
            case ast.Compare(ops=signs) if all(type(sign) in COMPARISONS for sign in signs):
                return self._comparison(node)
            case ast.BoolOp(connective, operands):
                join = ufl.And if isinstance(connective, ast.And) else ufl.Or
                return _join_pairwise(join, [self._condition(operand) for operand in operands])
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments)
            case ast.Tuple():
                raise InputError("the expression has a stray comma. Write decimals with a point, as in 0.5.")
        raise InputError(
            f"{quoted(ast.unparse(node))} is not allowed. "
            "Use numbers, names, + - * / ^, comparisons and functions."
        )

    def _sum(self, node: ast.expr) -> Value:
        """Return the value of a chain of + and −.

        Python nests the chain to the left. A loop unwinds it, so that a long sum, such as a Fourier series,
        does not count as deeply nested.
        """
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            value = self._scalar(node.right)
            terms.append(-value if isinstance(node.op, ast.Sub) else value)
            node = node.left
        terms.append(self._scalar(node))
        terms.reverse()
        return _join_pairwise(self._add, terms)

    def _power(self, base_node: ast.expr, exponent_node: ast.expr) -> Value:
        """Return the value of a power. A small whole exponent, written as a number, gives a product."""
        exponent = self._scalar(exponent_node)
        multiply_out = isinstance(exponent_node, ast.Constant) and exponent in range(1, _MOST_FACTORS + 1)
        factors = int(exponent) if multiply_out else 1
        base = self._repeated_scalar(base_node, uses=factors)
        if multiply_out and not isinstance(base, float):
            return _join_pairwise(operator.mul, [base] * factors)  # much faster than C's pow
        return self._apply(math.pow, operator.pow, base, exponent)

    def _comparison(self, node: ast.Compare) -> Condition:
        """Return the condition for a comparison. A chain a < b < c means a < b and b < c."""
        values = [self._scalar(node.left)]
        values += [self._repeated_scalar(inner, uses=2) for inner in node.comparators[:-1]]
        values.append(self._scalar(node.comparators[-1]))
        sides = [self._as_ufl(value) for value in values]
        conditions = [COMPARISONS[type(sign)](sides[i], sides[i + 1]) for i, sign in enumerate(node.ops)]
        return _join_pairwise(ufl.And, conditions)

    def _look_up(self, name: str) -> Value:
        """Return the value of a variable or a parameter. A parameter is translated at its first use."""
        if name in self._parameter_sizes:
            self._count_size(*self._parameter_sizes[name])
        elif name in self._parameters:
            self._translate_parameter(name)
        elif name in self._functions or (name in FUNCTIONS and name not in self._values):
            raise InputError(f"'{name}' is a function. Give it an argument, as in {name}(t).")
        elif name not in self._values:
            known = dict.fromkeys(defined.lstrip("_") for defined in (*self._values, *self._parameters))
            raise InputError(
                f"unknown name '{name.lstrip('_')}'; define it under [parameters]. {suggestion(name, known)}"
            )
        return self._values[name]

    def _translate_parameter(self, name: str) -> None:
        """Store the value of a parameter and its size. Raise an InputError if its definition is circular."""
        if name in self._parameters_in_progress:
            raise InputError(
                f"the parameter '{name.lstrip('_')}' is defined through itself. Break the circle."
            )
        self._parameters_in_progress.append(name)
        operations_before = self._operations
        greatest_depth_before = self._greatest_depth
        self._greatest_depth = self._depth  # to measure the depth of this parameter alone
        self._values[name] = self._read(self._parameters[name])
        if isinstance(self._values[name], float):
            self._parameter_sizes[name] = (0, 0)
        else:
            operations = self._operations - operations_before
            depth = self._greatest_depth - self._depth
            self._parameter_sizes[name] = (operations, depth)
        self._greatest_depth = max(greatest_depth_before, self._greatest_depth)
        self._parameters_in_progress.pop()

    def _call(self, name: str, arguments: Sequence[ast.expr]) -> Value:
        """Return the value of a call. A function of the case hides a built-in one of the same name."""
        self._check_call(name, len(arguments))
        if name in self._functions:
            return self._functions[name](self._as_ufl(self._scalar(arguments[0])))
        if name == "where":
            condition = self._condition(arguments[0])
            if_true = self._as_ufl(self._scalar(arguments[1]))
            if_false = self._as_ufl(self._scalar(arguments[2]))
            return ufl.conditional(condition, if_true, if_false)
        if name == "dot":
            return self._dot(arguments[0], arguments[1])
        if name == "abs" and self._is_gradient(arguments[0]):
            return ufl.sqrt(self._dot(arguments[0], arguments[0]))
        if name == "grad" or name in DERIVATIVES:
            return self._derivative(name, arguments[0])
        if name in ROUNDING_FUNCTIONS:
            return self._rounded(name, arguments)
        values = [self._scalar(argument) for argument in arguments]
        if name == "abs":  # UFL turns abs(abs(a)) into a cycle, so keep a factor between them
            values = [self._multiply(1.0, values[0])]
        function = FUNCTIONS[name]
        return self._apply(function.on_numbers, function.on_ufl, *values)

    def _rounded(self, name: str, arguments: Sequence[ast.expr]) -> Value:
        """Return the value of a call of floor or mod."""
        values = [self._repeated_scalar(argument, uses=USES_OF_ARGUMENT) for argument in arguments]
        if any(isinstance(divisor, float) and divisor == 0 for divisor in values[1:]):
            raise ZeroDivisionError
        function = ROUNDING_FUNCTIONS[name]
        on_ufl = partial(function.on_ufl, self._mesh, self._values.get("t"))
        return self._apply(function.on_numbers, on_ufl, *values)

    def _check_call(self, name: str, argument_count: int) -> None:
        """Raise an InputError unless `name` is a function that takes this many arguments."""
        expected = {builtin: function.argument_count for builtin, function in FUNCTIONS.items()}
        expected |= {"where": 3, "dot": 2}
        expected |= dict.fromkeys(("grad", *DERIVATIVES, *self._functions), 1)
        if name not in expected:
            raise InputError(f"unknown function '{name}'. {suggestion(name, expected)}")
        if argument_count != expected[name]:
            raise InputError(
                f"{name} takes {expected[name]} argument(s), not {argument_count}. Correct the call."
            )

    def _dot(self, left: ast.expr, right: ast.expr) -> Expr:
        """Return the dot product of two gradients."""
        if not (self._is_gradient(left) and self._is_gradient(right)):
            raise InputError("dot takes two gradients, as in dot(grad(u), grad(u)).")
        return ufl.dot(self._visit(left), self._visit(right))

    def _derivative(self, name: str, argument: ast.expr) -> Value:
        """Return grad, dx, dy or dz of the argument. It is zero along an axis that the mesh lacks."""
        value = self._as_ufl(self._repeated_scalar(argument, uses=_DERIVATIVE_GROWTH))
        dimension = self._mesh.geometry.dim
        gradient = ufl.zero(dimension) if is_uniform(value) else ufl.grad(value)
        if name == "grad":
            return gradient
        axis = DERIVATIVES.index(name)
        return gradient[axis] if axis < dimension else 0.0

    def _is_gradient(self, node: ast.expr) -> bool:
        """Return whether the node is a call of the built-in grad."""
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            return False
        return node.func.id == "grad" and "grad" not in self._functions


def _finite_float(number: float) -> float:
    """Return the number as a float. Raise an OverflowError if it is infinite or NaN."""
    if not math.isfinite(number):
        raise OverflowError
    return float(number)


def _join_pairwise(join: Callable[[Value, Value], Value], items: list[Value]) -> Value:
    """Return the items joined in a balanced tree, whose depth grows like the logarithm of their number."""
    while len(items) > 1:
        items = [reduce(join, items[i : i + 2]) for i in range(0, len(items), 2)]
    return items[0]
