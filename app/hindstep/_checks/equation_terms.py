"""Reading from a field's equation which kinds of terms it has."""

import ufl
from ufl.classes import Zero

from hindstep._model.model import Model
from hindstep._model.structure import fields_in
from hindstep._model.symbolic import Expr, map_integrands, mentions, nodes, rewrite, underlying_terminal

UNDEFINED = (ValueError, ArithmeticError)
"""UFL raises one of these when a zero is put where an expression has no value, as in 1/|∇u|."""


def is_derivative(node: Expr, function: Expr) -> bool:
    """Return whether a node is a scalar entry of a derivative of u, a trial or a test function."""
    terminal, derivatives = underlying_terminal(node)
    return derivatives > 0 and terminal._ufl_is_terminal_ and terminal == function and not node.ufl_shape


def has_derivative(form: ufl.Form, function: Expr) -> bool:
    """Return whether a form differentiates a function."""
    return any(is_derivative(node, function) for node in nodes(form))


def without_gradient(form: ufl.Form, function: Expr, field: int) -> ufl.Form:
    """Return a form with the derivatives of one component of a function set to zero."""

    def as_zero(node: Expr) -> Expr | None:
        is_own = is_derivative(node, function) and fields_in(node, function) == {field}
        return Zero() if is_own else None

    return map_integrands(lambda integrand: rewrite(integrand, as_zero), form)


def can_oscillate(model: Model) -> bool:
    """Return whether the equation may have complex eigenvalues: it has several fields, or advection."""
    if len(model.fields) > 1:
        return True
    residual = model.implicit + model.explicit
    try:
        if has_derivative(without_gradient(residual, model.test, 0), model.u):  # as in b·∇u v
            return True
        integrands = [integral.integrand() for integral in without_gradient(residual, model.u, 0).integrals()]
    except UNDEFINED:
        return True
    return any(
        has_derivative(term, model.test) and mentions(term, [model.u]) for term in integrands
    )  # u b·∇v
