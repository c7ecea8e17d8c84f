"""Small operations on UFL expressions in scalar form: no indices, and derivatives on terminals only."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.expand_indices import IndexExpander
from ufl.classes import (
    Constant,
    ConstantValue,
    Grad,
    Indexed,
    MultiIndex,
    Restricted,
    Variable,
    Zero,
)
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal
from ufl.utils.stacks import StackDict

Expr = Any  # ufl.core.expr.Expr, whose operators are attached at run time
ONE = ufl.as_ufl(1)

# `value_of` answers with NaN, which its callers report in the user's terms.
warnings.filterwarnings("ignore", "Value error in evaluation of function")


def rewrite(expression: Expr, rule: Callable[[Expr], Expr | None]) -> Expr:
    """Replace each outermost node for which `rule` returns something."""
    done: dict[int, tuple[Expr, Expr]] = {}  # holding the node keeps its id its own

    def visit(node: Expr) -> Expr:
        if id(node) not in done:
            result = rule(node)
            if result is None:
                operands = [visit(operand) for operand in node.ufl_operands]
                same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
                result = node if same else node._ufl_expr_reconstruct_(*operands)
            done[id(node)] = node, result
        return done[id(node)][1]

    return visit(expression)


class _Expander(IndexExpander):
    """UFL's expander takes exponential time on shared subexpressions; this one visits each once."""

    def __init__(self) -> None:
        super().__init__()
        self._done: dict[int, tuple[Expr, Expr]] = {}

    def visit(self, node: Expr) -> Expr:
        if isinstance(node, MultiIndex | ufl.classes.Condition) or node.ufl_shape or node.ufl_free_indices:
            return super().visit(node)
        if id(node) not in self._done:
            self._done[id(node)] = node, super().visit(node)
        return self._done[id(node)][1]


def scalar_form(expression: Expr) -> Expr:
    def unlabelled(node: Expr) -> Expr | None:
        return rewrite(node.ufl_operands[0], unlabelled) if isinstance(node, Variable) else None

    return _Expander().visit(rewrite(expand_derivatives(ufl.as_ufl(expression)), unlabelled))


def map_integrands(function: Callable[[Expr], Expr], form: ufl.Form) -> ufl.Form:
    pairs = [(integral, function(integral.integrand())) for integral in form.integrals()]
    return ufl.Form([integral.reconstruct(new) for integral, new in pairs if not isinstance(new, Zero)])


def stem(node: Expr) -> tuple[Expr, int]:
    """What a node is a component or a derivative of, and how often it is differentiated."""
    derivatives = 0
    while isinstance(node, Indexed | Grad | Restricted):
        derivatives += isinstance(node, Grad)
        node = node.ufl_operands[0]
    return node, derivatives


def without(expression: Expr, function: Expr) -> Expr:
    """The expression with a function and its derivatives set to zero."""
    return rewrite(expression, lambda node: Zero() if stem(node)[0] is function else None)


def terminals(*objects: Expr | ufl.Form) -> list[Expr]:
    return list(dict.fromkeys(t for each in _expressions(objects) for t in traverse_unique_terminals(each)))


def nodes(*objects: Expr | ufl.Form) -> list[Expr]:
    return [node for each in _expressions(objects) for node in unique_pre_traversal(each)]


def _expressions(objects: Iterable[Expr | ufl.Form]) -> Iterable[Expr]:
    for each in objects:
        if isinstance(each, ufl.Form):
            yield from (integral.integrand() for integral in each.integrals())
        else:
            yield each


def mentions(subject: Expr | ufl.Form, wanted: Iterable[Expr]) -> bool:
    return not {id(each) for each in wanted}.isdisjoint(map(id, terminals(subject)))


def is_number(terminal: Expr) -> bool:
    return isinstance(terminal, Constant | ConstantValue | MultiIndex)


def is_uniform(expression: Expr) -> bool:
    """Whether the expression is the same everywhere in space."""
    return all(map(is_number, terminals(expression)))


class _Values:
    """The mapping through which UFL's `evaluate` reads constants of any shape."""

    @staticmethod
    def get(constant: Expr) -> Any:
        return constant.value.tolist()


def value_of(expression: Expr) -> float:
    """The present value of a uniform expression, or NaN where it has none."""
    try:
        return float(expression.evaluate((), _Values, (), StackDict()))
    except (ArithmeticError, ValueError, TypeError):  # TypeError: a complex power
        return math.nan
