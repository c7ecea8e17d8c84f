"""Splitting expressions and forms into Σ a_i(t)·g_i(x), so that each g_i is assembled once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Flag, auto
from functools import reduce
from operator import mul, or_
from typing import Generic, TypeVar

import ufl
from ufl.classes import Conditional, Cos, Division, IntValue, Power, Product, Sin, Sum, Zero

from hindstep._model.symbolic import ONE, Expr, is_number

T = TypeVar("T")

_MOST_TERMS = 32  # products multiply the number of terms, and each term is one more form

# Each key is a function of time, or ONE. Under the key None stands what does not separate.
_Terms = dict[Expr | None, Expr]


@dataclass(frozen=True)
class Separated(Generic[T]):
    """steady + Σ factor(t)·part + rest(t)."""

    steady: T | None
    scaled: list[tuple[Expr, T]]
    rest: T | None


class _Varies(Flag):
    NEVER = 0
    IN_SPACE = auto()
    IN_TIME = auto()
    BOTH = IN_SPACE | IN_TIME


class Separator:
    """Separates expressions in scalar form, given the constants and functions that change in time."""

    def __init__(self, moving: Iterable[Expr]) -> None:
        self._moving = set(moving)
        self._varies: dict[Expr, _Varies] = {}
        self._terms: dict[Expr, _Terms] = {}

    def expression(self, expression: Expr) -> Separated[Expr]:
        terms = dict(self._split(expression))
        steady, rest = terms.pop(ONE, None), terms.pop(None, None)
        return Separated(steady, list(terms.items()), rest)

    def form(self, form: ufl.Form, most: int = _MOST_TERMS) -> Separated[ufl.Form]:
        """Terms past the first `most` join the rest."""
        groups = defaultdict(list)
        for integral in form.integrals():
            for factor, part in self._split(integral.integrand()).items():
                groups[factor].append(integral.reconstruct(part))
        steady, rest = groups.pop(ONE, []), groups.pop(None, [])
        scaled = [(factor, ufl.Form(integrals)) for factor, integrals in groups.items()]
        rest += [integral for factor, part in scaled[most:] for integral in (factor * part).integrals()]
        return Separated(
            ufl.Form(steady) if steady else None, scaled[:most], ufl.Form(rest) if rest else None
        )

    def _variation(self, node: Expr) -> _Varies:
        if node not in self._varies:
            if node._ufl_is_terminal_:
                space = _Varies.NEVER if is_number(node) else _Varies.IN_SPACE
                self._varies[node] = space | (_Varies.IN_TIME if node in self._moving else _Varies.NEVER)
            else:
                self._varies[node] = reduce(or_, map(self._variation, node.ufl_operands))
        return self._varies[node]

    def _split(self, node: Expr) -> _Terms:
        if node not in self._terms:
            varies = self._variation(node)
            if isinstance(node, Zero):
                self._terms[node] = {}
            elif _Varies.IN_TIME not in varies:
                self._terms[node] = {ONE: node}
            elif varies is _Varies.IN_TIME:
                self._terms[node] = {node: ONE}
            else:
                terms = self._split_mixed(node)
                useful = terms is not None and len(terms) <= _MOST_TERMS and set(terms) != {None}
                self._terms[node] = terms if terms is not None and useful else {None: node}
        return self._terms[node]

    def _split_mixed(self, node: Expr) -> _Terms | None:
        operands = node.ufl_operands
        if isinstance(node, Sum):
            return _sum(*map(self._split, operands))
        if isinstance(node, Product):
            return self._split_product(*operands)
        if isinstance(node, Division):
            inverse = self._power(operands[1], -1)
            return inverse and _product(self._split(operands[0]), inverse)
        if isinstance(node, Power) and isinstance(operands[1], IntValue):
            return self._power(operands[0], int(operands[1]))
        if isinstance(node, Conditional):
            return self._split_conditional(*operands)
        if isinstance(node, Sin | Cos):
            return self._split_wave(node)
        return None

    def _split_product(self, left: Expr, right: Expr) -> _Terms | None:
        first, second = self._split(left), self._split(right)
        # Distributing an inseparable factor over a sum would only make it dearer.
        if set(first) == {None} or set(second) == {None}:
            return None
        return _product(first, second)

    def _power(self, base: Expr, exponent: int) -> _Terms | None:
        terms = self._split(base)
        if len(terms) != 1 or None in terms:
            return None
        ((factor, part),) = terms.items()
        return {_raised(factor, exponent): _raised(part, exponent)}

    def _split_conditional(self, condition: Expr, yes: Expr, no: Expr) -> _Terms | None:
        varies = self._variation(condition)
        if varies is _Varies.BOTH:
            return None
        branches = []
        for order, branch in ((1, yes), (-1, no)):
            # A choice, not a product with 0 or 1: a branch may be undefined where it is not taken.
            def chosen(value: Expr, order: int = order) -> Expr:
                return ufl.conditional(condition, *(value, Zero())[::order])

            for factor, part in self._split(branch).items():
                in_time = varies is _Varies.IN_TIME and factor is not None
                branches.append({chosen(factor): part} if in_time else {factor: chosen(part)})
        return _sum(*branches)

    def _split_wave(self, node: Expr) -> _Terms | None:
        """sin(g(x) + a(t)) and its cosine, by the angle sum."""
        terms = dict(self._split(node.ufl_operands[0]))
        shape = terms.pop(ONE, None)
        if shape is None or any(f is None or self._variation(part) for f, part in terms.items()):
            return None
        phase = sum(factor * part for factor, part in terms.items())
        if isinstance(node, Sin):
            return {ufl.cos(phase): ufl.sin(shape), ufl.sin(phase): ufl.cos(shape)}
        return {ufl.cos(phase): ufl.cos(shape), ufl.sin(phase): -ufl.sin(shape)}


def _raised(base: Expr, exponent: int) -> Expr:
    if base == ONE:
        return ONE
    return 1 / base if exponent == -1 else base**exponent


def _sum(*summands: _Terms) -> _Terms:
    total: _Terms = {}
    for terms in summands:
        for factor, part in terms.items():
            total[factor] = total[factor] + part if factor in total else part
    return total


def _product(left: _Terms, right: _Terms) -> _Terms:
    def times(a: Expr | None, g: Expr, b: Expr | None, h: Expr) -> _Terms:
        if a is None or b is None:
            return {None: reduce(mul, [each for each in (a, b) if each is not None], g * h)}
        return {a * b: g * h}

    return _sum(*(times(a, g, b, h) for a, g in left.items() for b, h in right.items()))
