"""Reading from a form in scalar form which fields it has in it."""

from collections.abc import Collection
from typing import Any

import numpy as np
import ufl
from ufl.classes import Indexed, Zero

from hindstep._model.symbolic import Expr, map_integrands, nodes, rewrite, terminals, underlying_terminal


def fields_in(form: ufl.Form, function: Expr) -> set[int]:
    """Return the indices of the components of u, a trial or a test function that occur in a form."""
    if not function.ufl_shape:
        return {0} if function in terminals(form) else set()
    indices = (_component(node, function) for node in nodes(form))
    return {index for index in indices if index is not None}


def equation_of(form: ufl.Form, test: ufl.Argument, field: int) -> ufl.Form:
    """Return the terms of a form that are tested with the component of one field."""
    return equations_of(form, test, [field])


def equations_of(form: ufl.Form, test: ufl.Argument, fields: Collection[int]) -> ufl.Form:
    """Return the terms of a form that are tested with the components of some fields."""
    if not fields:
        return ufl.Form([])

    def without_others(node: Expr) -> Expr | None:
        return None if _component(node, test) in (None, *fields) else Zero()

    return map_integrands(lambda integrand: rewrite(integrand, without_others), form)


def without_zero_terms(form: ufl.Form, moving: Collection[Any]) -> ufl.Form:
    """Apply `without_zero_factors` to each integrand of a form."""
    return map_integrands(lambda integrand: without_zero_factors(integrand, moving), form)


def without_zero_factors(expression: Expr, moving: Collection[Any]) -> Expr:
    """Drop the terms that are multiplied by a constant that is zero, and is not among those that move."""
    moving_ids = set(map(id, moving))

    def as_zero(node: Expr) -> Expr | None:
        if isinstance(node, ufl.classes.Condition):
            return node
        is_steady_scalar = (
            isinstance(node, ufl.Constant) and not node.ufl_shape and id(node) not in moving_ids
        )
        return Zero() if is_steady_scalar and node.value == 0 else None

    try:
        return rewrite(expression, as_zero)
    except (ValueError, ZeroDivisionError):  # a division by zero, in a branch that may not be taken
        return expression


def _component(node: Expr, function: Expr) -> int | None:
    """Return which component of a function a node is, or is a derivative of. Return None for other nodes."""
    if not isinstance(node, Indexed) or not function.ufl_shape:
        return None
    terminal, _ = underlying_terminal(node)
    if not (terminal._ufl_is_terminal_ and terminal == function):
        return None
    index = [int(entry) for entry in node.ufl_operands[1]][: len(function.ufl_shape)]
    return int(np.ravel_multi_index(index, function.ufl_shape))
