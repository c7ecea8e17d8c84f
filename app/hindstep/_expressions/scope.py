"""Expressions of a case file as UFL, through a whitelist."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import ufl
from dolfinx.mesh import Mesh
from ufl.classes import Condition

from hindstep._errors import InputError, quoted, suggestion
from hindstep._expressions.syntax import MOST_NESTING, identifier, parse, too_deep
from hindstep._expressions.vocabulary import COMPARISONS, DERIVATIVES, FUNCTIONS
from hindstep._model.constants import Number
from hindstep._model.symbolic import Expr, is_uniform

MOST_OPERATIONS = 10_000  # with the parameters written out
_MOST_FACTORS = 8  # of a whole power that is multiplied out

Value = Any  # a float where the expression is constant, else UFL


class Scope:
    """The names that expressions may use. Every number becomes a `Number`, so that it is not compiled in."""

    def __init__(
        self,
        mesh: Mesh,
        variables: Mapping[str, Expr],
        parameters: Mapping[str, float | str],
        functions: Mapping[str, Callable[[Expr], Expr]],
    ) -> None:
        self._mesh = mesh
        x = ufl.SpatialCoordinate(mesh)
        known = {axis: x[i] if i < len(x) else 0.0 for i, axis in enumerate("xyz")} | {
            "pi": math.pi,
            **variables,
        }
        self._values: dict[str, Value] = {identifier(name): value for name, value in known.items()}
        self._parameters = {identifier(name): value for name, value in parameters.items()}
        self._functions = {identifier(name): function for name, function in functions.items()}
        self._sizes: dict[str, tuple[int, int]] = {}
        self._resolving: list[str] = []
        self._operations = self._depth = self._deepest = 0

    def __call__(self, source: float | str) -> Expr:
        self._operations = self._depth = self._deepest = 0
        self._resolving.clear()
        return self._ufl(self._read(source))

    def _read(self, source: float | str) -> Value:
        if not isinstance(source, str):
            return _finite(source)
        tree = parse(source)
        try:
            return self._scalar(tree)
        except ZeroDivisionError:
            raise InputError(f"{quoted(source)} divides by zero. Correct it.") from None
        except (OverflowError, ValueError):
            raise InputError(
                f"{quoted(source)} has a part that is not a finite real number. Correct it."
            ) from None

    def _ufl(self, value: Value) -> Expr:
        return Number(self._mesh, value) if isinstance(value, float) else value

    def _apply(self, on_numbers: Callable[..., Any], on_ufl: Callable[..., Any], *values: Value) -> Value:
        if all(isinstance(each, float) for each in values):
            return _finite(on_numbers(*values))
        return on_ufl(*map(self._ufl, values))

    def _count(self, operations: int, depth: int) -> None:
        self._operations, self._deepest = (
            self._operations + operations,
            max(self._deepest, self._depth + depth),
        )
        if self._deepest > MOST_NESTING:
            raise too_deep()
        if self._operations > MOST_OPERATIONS:
            raise InputError(f"the expression has over {MOST_OPERATIONS} operations in all. Simplify it.")

    def _visit(self, node: ast.expr) -> Value:
        self._count(1, 1)
        self._depth += 1
        value = self._translate(node)
        self._depth -= 1
        return value

    def _scalar(self, node: ast.expr) -> Value:
        value = self._visit(node)
        if isinstance(value, Condition):
            return ufl.conditional(value, 1, 0)
        if not isinstance(value, float) and value.ufl_shape:
            raise InputError(
                "grad(…) is a vector. Use it in dot(…, …) or abs(…), or write dx(…), dy(…), dz(…)."
            )
        return value

    def _condition(self, node: ast.expr) -> Condition:
        value = self._visit(node)
        if not isinstance(value, Condition):
            raise InputError(
                f"{quoted(ast.unparse(node))} is not a condition. Write a comparison, such as x < 1."
            )
        return value

    def _translate(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as number):
                return _finite(number)
            case ast.Name(name):
                return self._name(name)
            case ast.UnaryOp(ast.USub(), operand):
                return -self._scalar(operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._scalar(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return ufl.Not(self._condition(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(left, ast.Mult(), right):
                return self._apply(operator.mul, operator.mul, self._scalar(left), self._scalar(right))
            case ast.BinOp(left, ast.Div(), right):
                top, bottom = self._scalar(left), self._scalar(right)
                if isinstance(bottom, float) and bottom == 0:
                    raise ZeroDivisionError
                return self._apply(operator.truediv, operator.truediv, top, bottom)
            case ast.BinOp(left, ast.Pow(), right):
                return self._power(left, right)
            case ast.Compare(left, signs, others) if all(type(sign) in COMPARISONS for sign in signs):
                sides = [self._scalar(left), *(self._repeated(each, 2) for each in others[:-1])]
                sides = [self._ufl(each) for each in (*sides, self._scalar(others[-1]))]
                return _tree(ufl.And, [COMPARISONS[type(s)](*sides[i : i + 2]) for i, s in enumerate(signs)])
            case ast.BoolOp(join, parts):
                return _tree(
                    ufl.And if isinstance(join, ast.And) else ufl.Or, [self._condition(p) for p in parts]
                )
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments)
            case ast.Tuple():
                raise InputError("the expression has a stray comma. Write decimals with a point, as in 0.5.")
        raise InputError(
            f"{quoted(ast.unparse(node))} is not allowed. "
            "Use numbers, names, + - * / ^, comparisons and functions."
        )

    def _sum(self, node: ast.expr) -> Value:
        """A long sum, such as a Fourier series, is not nested."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            value = self._scalar(node.right)
            terms.append(-value if isinstance(node.op, ast.Sub) else value)
            node = node.left
        terms.append(self._scalar(node))
        return _tree(lambda a, b: self._apply(operator.add, operator.add, a, b), terms[::-1])

    def _repeated(self, node: ast.expr, times: int) -> Value:
        """A part that is used several times counts as often."""
        before = self._operations
        value = self._scalar(node)
        if not isinstance(value, float):
            self._count((times - 1) * (self._operations - before), 0)
        return value

    def _power(self, left: ast.expr, right: ast.expr) -> Value:
        exponent = self._scalar(right)
        whole = isinstance(right, ast.Constant) and exponent in range(1, _MOST_FACTORS + 1)
        base = self._repeated(left, int(exponent) if whole else 1)
        if whole and not isinstance(base, float):
            return _tree(operator.mul, [base] * int(exponent))  # much faster than C's pow
        return self._apply(math.pow, operator.pow, base, exponent)

    def _name(self, name: str) -> Value:
        if name in self._sizes:
            self._count(*self._sizes[name])
        elif name in self._parameters:
            if name in self._resolving:
                raise InputError(
                    f"the parameter '{name.lstrip('_')}' is defined through itself. Break the circle."
                )
            self._resolving.append(name)
            operations, deepest, self._deepest = self._operations, self._deepest, self._depth
            self._values[name] = self._read(self._parameters[name])
            constant = isinstance(self._values[name], float)
            self._sizes[name] = (
                (0, 0) if constant else (self._operations - operations, self._deepest - self._depth)
            )
            self._deepest = max(deepest, self._deepest)
            self._resolving.pop()
        elif name in self._functions or (name in FUNCTIONS and name not in self._values):
            raise InputError(f"'{name}' is a function. Give it an argument, as in {name}(t).")
        elif name not in self._values:
            known = dict.fromkeys(each.lstrip("_") for each in (*self._values, *self._parameters))
            raise InputError(
                f"unknown name '{name.lstrip('_')}'; define it under [parameters]. {suggestion(name, known)}"
            )
        return self._values[name]

    def _call(self, name: str, arguments: Sequence[ast.expr]) -> Value:
        counts = {key: each[0] for key, each in FUNCTIONS.items()} | {"where": 3, "dot": 2}
        counts |= dict.fromkeys(("grad", *DERIVATIVES, *self._functions), 1)
        if name not in counts:
            raise InputError(f"unknown function '{name}'. {suggestion(name, counts)}")
        if len(arguments) != counts[name]:
            raise InputError(
                f"{name} takes {counts[name]} argument(s), not {len(arguments)}. Correct the call."
            )
        if name in self._functions:  # it hides a built-in one
            return self._functions[name](self._ufl(self._scalar(arguments[0])))
        if name == "where":
            return ufl.conditional(
                self._condition(arguments[0]), *(self._ufl(self._scalar(a)) for a in arguments[1:])
            )
        if name == "dot" or (name == "abs" and self._is_gradient(arguments[0])):
            if not all(map(self._is_gradient, arguments)):
                raise InputError("dot takes two gradients, as in dot(grad(u), grad(u)).")
            product = ufl.dot(self._visit(arguments[0]), self._visit(arguments[-1]))
            return product if name == "dot" else ufl.sqrt(product)
        # A derivative is a few times as long as its argument.
        values = [self._repeated(each, 4 if name in ("grad", *DERIVATIVES) else 1) for each in arguments]
        if name == "abs":  # UFL turns abs(abs(a)) into a cycle, so keep a factor between them
            values = [self._apply(operator.mul, operator.mul, 1.0, values[0])]
        if name in FUNCTIONS:
            return self._apply(*FUNCTIONS[name][1:], *values)
        value, dimension = self._ufl(values[0]), self._mesh.geometry.dim
        gradient = ufl.zero(dimension) if is_uniform(value) else ufl.grad(value)
        if name == "grad":
            return gradient
        return gradient[DERIVATIVES.index(name)] if name in DERIVATIVES[:dimension] else 0.0

    def _is_gradient(self, node: ast.expr) -> bool:
        called = node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
        return called == "grad" and called not in self._functions


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise OverflowError
    return float(number)


def _tree(join: Callable[[Value, Value], Value], items: list[Value]) -> Value:
    """Joined in pairs, so that the depth grows like the logarithm."""
    while len(items) > 1:
        items = [reduce(join, items[i : i + 2]) for i in range(0, len(items), 2)]
    return items[0]
