"""Where an expression uses a call of a table, as opposed to having it in a branch that is not taken."""

from functools import cache, reduce

import ufl
from ufl.classes import Conditional, ConstantValue, Product, Restricted, Zero

from hindstep._model.constants import Indicator
from hindstep._model.symbolic import Expr, underlying_terminal
from hindstep._model.tabulated import Tabulated


def where_used(expression: Expr, call: Tabulated, condition: Expr) -> Expr:
    """Return what is 1 where a condition holds and an expression depends on a call, and 0 elsewhere.

    The derivatives of the call count as the call. The expression must be in scalar form.
    """
    marker = ufl.conditional(condition, 1, 0)

    @cache
    def uses(node: Expr) -> Expr:
        if isinstance(node, Tabulated) and node.table is call.table and node.argument == call.argument:
            return marker
        parts = [uses(operand) for operand in node.ufl_operands]
        if all(isinstance(part, Zero) for part in parts):
            return Zero()
        if isinstance(node, Restricted):
            return parts[0](node.side())
        if isinstance(node, Conditional):
            parts[1:] = [ufl.conditional(node.ufl_operands[0], *parts[1:])]
        if isinstance(node, Product):
            parts = list(map(_unless_masked, parts, node.ufl_operands[::-1]))
        return reduce(ufl.max_value, dict.fromkeys(part for part in parts if not isinstance(part, Zero)))

    return uses(expression)


def _unless_masked(uses: Expr, factor: Expr) -> Expr:
    """Return zero where the other factor of a product is a mask, such as (x < 1), and is zero."""
    is_mask = isinstance(underlying_terminal(factor)[0], Indicator) or (
        isinstance(factor, Conditional)
        and all(isinstance(branch, ConstantValue) for branch in factor.ufl_operands[1:])
    )
    return ufl.conditional(ufl.ne(factor, 0), uses, 0) if is_mask and not isinstance(uses, Zero) else uses
