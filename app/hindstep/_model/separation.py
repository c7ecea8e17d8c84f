"""Split expressions and forms into Σ a_i(t)·g_i(x), so that each g_i is assembled once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Flag, auto
from functools import reduce
from operator import or_
from typing import Generic, TypeVar

import ufl
from ufl.classes import Conditional, Cos, Division, IntValue, Power, Product, Sin, Sum, Zero

from hindstep._model.symbolic import ONE, Expr, is_number

T = TypeVar("T")

_MOST_TERMS = 32  # products multiply the number of terms, and each term is one more form

# A sum of terms a(t)·g(x), as a map from each time factor a to its spatial factor g. The steady term has
# the key ONE. Under the key None stands what does not separate.
_Terms = dict[Expr | None, Expr]


@dataclass(frozen=True)
class Separated(Generic[T]):
    """An expression or a form, written as steady(x) + Σ a_i(t)·g_i(x) + rest(x, t).

    `scaled` holds the pairs (a_i, g_i). `steady` and `rest` are None where there is no such term.
    """

    steady: T | None
    scaled: list[tuple[Expr, T]]
    rest: T | None


class _Varies(Flag):
    """How the value of an expression varies."""

    NEVER = 0
    IN_SPACE = auto()
    IN_TIME = auto()
    BOTH = IN_SPACE | IN_TIME


class Separator:
    """Separates expressions and forms, given the constants and functions that change in time (`moving`).

    They must be in scalar form: without indices, and with derivatives on terminals only.
    """

    def __init__(self, moving: Iterable[Expr]) -> None:
        self._moving = set(moving)
        self._variation_cache: dict[Expr, _Varies] = {}
        self._terms_cache: dict[Expr, _Terms] = {}

    def expression(self, expression: Expr) -> Separated[Expr]:
        """Return an expression in separated terms."""
        terms = dict(self._split(expression))
        steady = terms.pop(ONE, None)
        rest = terms.pop(None, None)
        return Separated(steady, list(terms.items()), rest)

    def form(self, form: ufl.Form, most: int = _MOST_TERMS) -> Separated[ufl.Form]:
        """Return a form in separated terms. Scaled terms past the first `most` join the rest."""
        integrals_by_factor = defaultdict(list)
        for integral in form.integrals():
            for factor, spatial in self._split(integral.integrand()).items():
                integrals_by_factor[factor].append(integral.reconstruct(spatial))
        steady_integrals = integrals_by_factor.pop(ONE, [])
        rest_integrals = integrals_by_factor.pop(None, [])
        scaled = [(factor, ufl.Form(integrals)) for factor, integrals in integrals_by_factor.items()]
        for factor, spatial_form in scaled[most:]:
            rest_integrals.extend((factor * spatial_form).integrals())
        steady = ufl.Form(steady_integrals) if steady_integrals else None
        rest = ufl.Form(rest_integrals) if rest_integrals else None
        return Separated(steady, scaled[:most], rest)

    def _variation(self, node: Expr) -> _Varies:
        """Return whether a node varies in space, in time, in both or in neither."""
        if node not in self._variation_cache:
            if node._ufl_is_terminal_:
                varies = _Varies.NEVER if is_number(node) else _Varies.IN_SPACE
                if node in self._moving:
                    varies |= _Varies.IN_TIME
            else:
                varies = reduce(or_, map(self._variation, node.ufl_operands))
            self._variation_cache[node] = varies
        return self._variation_cache[node]

    def _split(self, node: Expr) -> _Terms:
        """Return the terms of a node. The result is cached, so the caller must not change it."""
        if node not in self._terms_cache:
            varies = self._variation(node)
            terms: _Terms | None
            if isinstance(node, Zero):
                terms = {}
            elif _Varies.IN_TIME not in varies:
                terms = {ONE: node}
            elif varies is _Varies.IN_TIME:
                terms = {node: ONE}
            else:
                terms = self._split_mixed(node)
                if terms is None or len(terms) > _MOST_TERMS or _is_inseparable(terms):
                    terms = {None: node}
            self._terms_cache[node] = terms
        return self._terms_cache[node]

    def _split_mixed(self, node: Expr) -> _Terms | None:
        """Return the terms of a node that varies in both space and time, or None if no rule splits it."""
        operands = node.ufl_operands
        if isinstance(node, Sum):
            return _sum(*map(self._split, operands))
        if isinstance(node, Product):
            return self._split_product(*operands)
        if isinstance(node, Division):
            numerator, denominator = operands
            inverse = self._split_power(denominator, -1)
            return None if inverse is None else _product(self._split(numerator), inverse)
        if isinstance(node, Power) and isinstance(operands[1], IntValue):
            return self._split_power(operands[0], int(operands[1]))
        if isinstance(node, Conditional):
            return self._split_conditional(*operands)
        if isinstance(node, Sin | Cos):
            return self._split_wave(node)
        return None

    def _split_product(self, left: Expr, right: Expr) -> _Terms | None:
        """Return the terms of a product, or None if it is better left as it is."""
        left_terms = self._split(left)
        right_terms = self._split(right)
        # Distributing an inseparable factor over a sum would only make it dearer.
        if _is_inseparable(left_terms) or _is_inseparable(right_terms):
            return None
        return _product_unless_both_sums(left_terms, right_terms)

    def _split_power(self, base: Expr, exponent: int) -> _Terms | None:
        """Return (a·g)ⁿ as aⁿ·gⁿ, or None unless the base is a single term a(t)·g(x)."""
        terms = self._split(base)
        if len(terms) != 1 or None in terms:
            return None
        ((factor, spatial),) = terms.items()
        return {_power(factor, exponent): _power(spatial, exponent)}

    def _split_conditional(self, condition: Expr, if_true: Expr, if_false: Expr) -> _Terms | None:
        """Return the terms of a conditional, or None if its condition varies in both space and time.

        A condition on the time goes into the time factors of both branches, and any other into their spatial
        factors.
        """
        varies = self._variation(condition)
        if varies is _Varies.BOTH:
            return None
        summands: list[_Terms] = []
        for outcome, branch in ((True, if_true), (False, if_false)):
            for factor, spatial in self._split(branch).items():
                if varies is _Varies.IN_TIME and factor is not None:
                    summands.append({_zero_unless(condition, outcome, factor): spatial})
                else:
                    summands.append({factor: _zero_unless(condition, outcome, spatial)})
        return _sum(*summands)

    def _split_wave(self, node: Expr) -> _Terms | None:
        """Return the terms of sin or cos of g(x) + a(t), by the angle sum, or None for another argument."""
        terms = dict(self._split(node.ufl_operands[0]))
        g = terms.pop(ONE, None)
        if g is None:
            return None
        for factor, spatial in terms.items():
            if factor is None or self._variation(spatial) is not _Varies.NEVER:
                return None
        a = sum(factor * spatial for factor, spatial in terms.items())
        if isinstance(node, Sin):
            return {ufl.cos(a): ufl.sin(g), ufl.sin(a): ufl.cos(g)}
        return {ufl.cos(a): ufl.cos(g), ufl.sin(a): -ufl.sin(g)}


def _is_inseparable(terms: _Terms) -> bool:
    return set(terms) == {None}


def _zero_unless(condition: Expr, outcome: bool, value: Expr) -> Expr:
    """Return the expression that is `value` where the condition has this outcome, and zero elsewhere."""
    # This is a choice, not a product with 0 or 1: a branch may be undefined where it is not taken.
    if outcome:
        return ufl.conditional(condition, value, Zero())
    return ufl.conditional(condition, Zero(), value)


def _power(base: Expr, exponent: int) -> Expr:
    """Return a whole power of an expression. ONE stays ONE, as it is the key of the steady term."""
    if base == ONE:
        return ONE
    return 1 / base if exponent == -1 else base**exponent


def _sum(*summands: _Terms) -> _Terms:
    """Return the terms of a sum, in which those with the same time factor are collected."""
    total: _Terms = {}
    for terms in summands:
        for factor, spatial in terms.items():
            total[factor] = total[factor] + spatial if factor in total else spatial
    return total


def _product_unless_both_sums(left: _Terms, right: _Terms) -> _Terms | None:
    """Return the terms of a product, or None if both factors are sums.

    Their terms may nearly cancel, as in (u − 300)·(u − 300). Expanded, they would lose twice the digits.
    """
    return None if len(left) > 1 and len(right) > 1 else _product(left, right)


def _product(left: _Terms, right: _Terms) -> _Terms:
    """Return the terms of a product, multiplied out."""
    products = [_multiply_terms(a, g, b, h) for a, g in left.items() for b, h in right.items()]
    return _sum(*products)


def _multiply_terms(a: Expr | None, g: Expr, b: Expr | None, h: Expr) -> _Terms:
    """Return the product of the terms a(t)·g(x) and b(t)·h(x). It does not separate if a or b is None."""
    if a is not None and b is not None:
        return {a * b: g * h}
    product = g * h
    for factor in (a, b):
        if factor is not None:
            product = product * factor
    return {None: product}
