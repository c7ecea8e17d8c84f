"""Keeping the derivatives of roots finite, so that Newton's method can start from sqrt(0)."""

import ufl
from ufl.classes import IntValue, Power, Sqrt

from hindstep._model.symbolic import Expr, mentions, rewrite


def with_flat_roots(expression: Expr, u: Expr) -> Expr:
    """Make each root or fractional power of something with u in it a constant zero where it ends.

    That changes no value that is defined. The derivative there is then zero, and not 0/0 or infinite.
    """

    def flattened(node: Expr) -> Expr | None:
        if not (isinstance(node, Sqrt | Power) and mentions(node.ufl_operands[0], [u])):
            return None
        base = rewrite(node.ufl_operands[0], flattened)
        if isinstance(node, Sqrt):
            return ufl.conditional(ufl.gt(base, 0), ufl.sqrt(base), 0)
        exponent = node.ufl_operands[1]
        if isinstance(exponent, IntValue):
            return base**exponent
        # The exponent may change, or be whole. From 1 on, the power has a derivative wherever it is defined.
        is_root = ufl.And(ufl.gt(exponent, 0), ufl.lt(exponent, 1))
        return ufl.conditional(ufl.And(is_root, ufl.le(base, 0)), 0, base**exponent)

    return rewrite(expression, flattened)
