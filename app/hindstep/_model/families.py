"""Expressions that differ in their numbers alone, and so can share one piece of compiled code.

A case may give a formula for each of thousands of regions. Those of one family become a single expression,
in which each number that differs is a function of position.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from ufl.classes import Conditional, Cos, Division, Exp, Operator, Product, Sin, Sum

from hindstep._model.constants import Number, Signal
from hindstep._model.symbolic import Expr, rewrite

FEW_EXPRESSIONS = 8
"""Up to this many expressions are best left apart, so that their numbers stay uniform constants."""

_FEW_FAMILIES = 16  # each family with a time factor of its own is one more form to compile
_EVENTLESS = (Sin, Cos, Exp)  # of a·t + b, these have no jump, kink or lone pulse


@dataclass
class Family:
    """These are some expressions that differ in their numbers alone.

    Attributes:
        template: The first of the expressions.
        numbers: The numbers of the template in which the others may differ.
        members: The index of each expression in the list that was sorted into families.
        values: For each member, its value of each of the `numbers`.
    """

    template: Expr
    numbers: list[Number]
    members: list[int] = field(default_factory=list)
    values: list[list[float]] = field(default_factory=list)

    def expression(self, spread: Callable[[np.ndarray], Expr]) -> Expr:
        """Return one expression for all the members.

        `spread` is given one value for each member, and returns the function that has each in its place.
        """
        functions = {
            id(number): spread(values)
            for number, values in zip(self.numbers, np.array(self.values).T, strict=True)
            if (values != values[0]).any()
        }
        return rewrite(self.template, lambda node: functions.get(id(node)))


def families(expressions: Sequence[Expr], time: Expr, *, keep_events: bool = True) -> list[Family]:
    """Sort some expressions into families, in the order of their first members.

    If that leaves few families, sin(2t) and sin(3t) stay apart, as they then separate into a(t)·g(x).
    With `keep_events`, t < 2 and t < 3 always do, so that the time of a jump or a pulse can be read off.
    """
    outlines = [_Outline(expression, time) for expression in expressions]
    found = _sorted_into_families(outlines, ignored=())
    if len(found) <= _FEW_FAMILIES:
        return found
    return _sorted_into_families(outlines, ignored=_EVENTLESS if keep_events else (Operator,))


def _sorted_into_families(outlines: Sequence["_Outline"], ignored: tuple[type, ...]) -> list[Family]:
    """Group equal outlines that agree in their timing numbers, but for those of the `ignored` functions."""
    found: dict[Hashable, Family] = {}
    for index, outline in enumerate(outlines):
        fixed = outline.timing_numbers(ignored)
        key = (tuple(outline.entries), tuple(float(number.value) for number in fixed))
        family = found.setdefault(key, Family(outline.expression, outline.numbers))
        family.members.append(index)
        family.values.append([float(number.value) for number in outline.numbers])
    return list(found.values())


class _Outline:
    """This is an expression without the values of its numbers.

    Attributes:
        entries: What each distinct node is, operands first. An operator lists the positions of its operands.
        numbers: The numbers that never change, in the order of the entries.
    """

    def __init__(self, expression: Expr, time: Expr) -> None:
        self.expression = expression
        self._time = time
        self._positions: dict[int, int] = {}  # by the id of a node
        self._nodes: list[Expr] = []
        self.entries: list[Hashable] = []
        self.numbers: list[Number] = []
        self._add(expression)

    def timing_numbers(self, ignored: tuple[type, ...]) -> list[Number]:
        """Return the numbers inside a function of the time, or a condition on it, as 2 is in 5·sin(2t)."""
        moving: set[int] = set()
        for node in self._nodes:
            if node is self._time or isinstance(node, Signal) or moving & set(map(id, node.ufl_operands)):
                moving.add(id(node))
        inside: set[int] = set()
        for node in reversed(self._nodes):
            is_timing = id(node) in moving and not (_is_linear(node, moving) or isinstance(node, ignored))
            if is_timing or id(node) in inside:
                inside.update(map(id, node.ufl_operands))
        return [number for number in self.numbers if id(number) in inside]

    def _add(self, node: Expr) -> int:
        """Add a node after its operands, unless it is there already, and return its position."""
        if id(node) not in self._positions:
            entry = self._entry(node)
            self._positions[id(node)] = len(self.entries)
            self.entries.append(entry)
            self._nodes.append(node)
        return self._positions[id(node)]

    def _entry(self, node: Expr) -> Hashable:
        if isinstance(node, Signal):
            argument = _Outline(node.argument, self._time)
            values = [float(number.value) for number in argument.numbers]
            return (id(node.function), *argument.entries, *values)
        if type(node) is Number and node is not self._time:
            self.numbers.append(node)
            return Number
        if node._ufl_is_terminal_:
            return node
        return (type(node), *map(self._add, node.ufl_operands))


def _is_linear(node: Expr, moving: set[int]) -> bool:
    """Return whether a node only adds, scales or chooses the operands whose ids are in `moving`."""
    if isinstance(node, Division):
        return id(node.ufl_operands[1]) not in moving
    if isinstance(node, Product):  # a small power is written as a product
        return node.ufl_operands[0] is not node.ufl_operands[1]
    return isinstance(node, Sum | Conditional)
