"""The places where a model calls tables that must not be left, and how far their arguments go."""

import math
import sys
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from hindstep._analysis.enclosure import Interval, enclose
from hindstep._analysis.evaluation import NotEvaluable, coordinate_axis
from hindstep._analysis.table_use import where_used
from hindstep._model.compiler import compile_form
from hindstep._model.constants import Number
from hindstep._model.dirichlet import Dirichlet, fixed_dofs
from hindstep._model.fields import Field
from hindstep._model.structure import fields_in
from hindstep._model.symbolic import (
    Expr,
    map_integrands,
    mentions,
    rewrite,
    scalar_form,
    underlying_terminal,
    without_sides,
)
from hindstep._model.tabulated import Tabulated, table_calls
from hindstep._observers.observer import RunInfo

_FIELD_MARGIN = 0.01  # of a table's span; a field that starts at its first row often dips below it
_ROUNDING = 1e-12  # of the greatest argument
_BISECTIONS = 40

_Nodes = tuple[Field, Callable[[], np.ndarray]]  # a field, and what finds some of its dofs


class Call:
    """This is a table at one argument, in a form or in an expression that is evaluated at some `nodes`.

    Its methods are given extremes, as two rows. What a field is beyond those does not count.

    Attributes:
        fields: The indices of the fields in the argument.
    """

    def __init__(self, run: RunInfo, call: Tabulated, subject: Expr, nodes: _Nodes | None) -> None:
        self.table = call.table
        self.fields = fields_in(call.argument, run.model.u)
        self._model = model = run.model
        self._box = run.time_data.parts.box
        self._nodes = nodes
        self._argument = without_sides(call.argument)
        first, last = call.table.series.span
        self._margin = _ROUNDING * max(abs(first), abs(last)) + bool(self.fields) * _FIELD_MARGIN * (
            last - first
        )
        self._limits = first - self._margin, last + self._margin
        self._interval = self._new_interval()
        self._ranges = {model.fields[index].value: self._new_interval() for index in sorted(self.fields)}
        clipped = rewrite(call.argument, self._clipped)
        is_outside = ufl.And(self._is_outside(call.argument), self._is_outside(clipped))
        mark = partial(where_used, call=call, condition=is_outside)
        self._marks = mark(subject) if nodes else map_integrands(mark, subject)

    def moves(self) -> bool:
        """Return whether the argument, or the place where the call is used, may change in time."""
        return mentions(self._marks, [self._model.u, *self._model.moving])

    def is_surely_inside(self, extremes: np.ndarray) -> bool:
        """Return whether bounds of the argument on the whole mesh are in the table, which is cheap to see."""
        ranges = {field.value: Interval(*extremes[:, i]) for i, field in enumerate(self._model.fields)}

        def leaves(node: Expr) -> Interval | None:
            axis = coordinate_axis(node)
            return ranges.get(node) if axis is None else Interval(self._box.low[axis], self._box.high[axis])

        try:
            low, high = enclose(self._argument, leaves)
        except NotEvaluable:
            return False
        return bool(self._limits[0] <= low and high <= self._limits[1])

    def farthest_outside(self, extremes: np.ndarray) -> float | None:
        """Return the argument that is farthest beyond the table in the model's present state, if any is."""
        if self.is_surely_inside(extremes):
            return None
        for index, (low, high) in zip(sorted(self.fields), self._ranges.values(), strict=True):
            low.value, high.value = extremes[:, index]
        if not self._leaves(*self._limits):
            return None
        first, last = self.table.series.span
        if self._leaves(-math.inf, self._limits[1]):
            return last + self._excess(lambda excess: self._leaves(-math.inf, last + excess))
        return first - self._excess(lambda excess: self._leaves(first - excess, math.inf))

    def _new_interval(self) -> Interval:
        return Interval(Number(self._model.mesh, 0), Number(self._model.mesh, 0))

    def _is_outside(self, argument: Expr) -> Expr:
        return ufl.Or(ufl.lt(argument, self._interval.low), ufl.gt(argument, self._interval.high))

    def _clipped(self, node: Expr) -> Expr | None:
        if node in self._ranges:
            return ufl.min_value(ufl.max_value(node, self._ranges[node].low), self._ranges[node].high)
        return node if underlying_terminal(node)[1] else None

    def _leaves(self, low: float, high: float) -> bool:
        """Return whether the call is used anywhere with an argument outside an interval."""
        self._interval.low.value = low
        self._interval.high.value = high
        return self._model.mesh.comm.allreduce(bool(np.any(self._local_marks())), MPI.LOR)

    @cached_property
    def _local_marks(self) -> Callable[[], np.ndarray | float]:
        if self._nodes is None:
            return partial(fem.assemble_scalar, compile_form(self._marks))
        field, find_dofs = self._nodes
        return field.nodes(find_dofs()).evaluator(self._marks)

    def _excess(self, is_passed: Callable[[float], bool]) -> float:
        """Return the greatest distance from the table that is passed, by bisection of its logarithm."""
        passed, missed = self._margin, sys.float_info.max
        for _ in range(_BISECTIONS):
            middle = math.sqrt(passed) * math.sqrt(missed)
            passed, missed = (middle, missed) if is_passed(middle) else (passed, middle)
        return passed


def calls_in(run: RunInfo, subject: Expr, nodes: _Nodes | None = None) -> list[Call]:
    """Return the calls in a form, or in an expression that is evaluated at some nodes."""
    distinct = {(call.table, call.argument): call for call in table_calls(subject) if call.table.is_limited}
    return [Call(run, call, subject, nodes) for call in distinct.values()]


def nodal_calls(run: RunInfo, values: list[Expr] | None) -> Iterator[Call]:
    """Yield the calls in an expression for each field, such as the initial values."""
    for field, value in zip(run.model.fields, values or (), strict=False):
        yield from calls_in(run, value, (field, partial(getattr, field, "dofs")))


def dirichlet_calls(run: RunInfo) -> Iterator[Call]:
    """Yield the calls in the values of the Dirichlet conditions."""
    for condition in run.model.bcs:
        value = condition.value if isinstance(condition, Dirichlet) else None
        if isinstance(value, ufl.core.expr.Expr) and table_calls(value):
            field = run.model.field(condition.field)
            yield from calls_in(run, scalar_form(value), (field, partial(fixed_dofs, condition, field)))


def partition_calls(run: RunInfo) -> Iterator[Call]:
    """Yield the calls in the ratios of the partitions, on their first sides."""
    model = run.model
    for partition in model.partitions:
        first_sides = [(1, partition.facets[:, :2].astype(np.int32).ravel())]
        ds = ufl.ds(1, domain=model.mesh, subdomain_data=first_sides, degree=model.quadrature_degree)
        yield from calls_in(run, partition.ratio * ds)
