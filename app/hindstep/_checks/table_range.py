"""The check that no result depends on what a table is beyond its rows, unless the case says what that is."""

import math
import sys
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from ufl.classes import Restricted

from hindstep._analysis.enclosure import Interval, enclose
from hindstep._analysis.evaluation import NotEvaluable, coordinate_axis
from hindstep._analysis.table_use import where_used
from hindstep._errors import InputError, SolveError
from hindstep._io.checkpoint import Saved
from hindstep._model.compiler import compile_form
from hindstep._model.constants import Number
from hindstep._model.dirichlet import Dirichlet, fixed_dofs
from hindstep._model.fields import Field
from hindstep._model.symbolic import Expr, map_integrands, mentions, rewrite, scalar_form
from hindstep._model.tabulated import Tabulated, table_calls
from hindstep._observers.observer import Observer, RunInfo
from hindstep._stepping.step import Step

_UNDERSHOOT = 0.01  # of a table's span; a field that starts at its first row often dips below it
_ROUNDING = 1e-12  # of the greatest argument
_BISECTIONS = 40

_Nodes = tuple[Field, Callable[[], np.ndarray]]  # a field, and what finds some of its dofs


class TableRange(Observer):
    """This ends a run at the first accepted step that reads a table outside its rows.

    What does not change in time is judged once, as input.
    """

    def start(self, run: RunInfo, saved: Saved | None) -> None:
        model = run.model
        run.first_step.load()
        initial = [] if run.restart_time is not None else list(_nodal_calls(run, model.initial))
        form = model.mass + model.storage + model.implicit + model.explicit
        calls = [*_calls(run, form), *_nodal_calls(run, model.exact), *_dirichlet_calls(run)]
        self._moving = [call for call in calls if call.moves()]
        for call in (*initial, *(call for call in calls if call not in self._moving)):
            if complaint := call.complaint(run.first_step.extremes):
                raise InputError(f"series.{call.name}: {complaint}")

    def observe(self, step: Step) -> None:
        for call in self._moving:
            if complaint := call.complaint(step.extremes):
                raise SolveError(f"series.{call.name}: at t = {step.state.time:.9g}, {complaint}")


class _Call:
    """This is a table at one argument, in a form or in an expression that is evaluated at some `nodes`."""

    def __init__(self, run: RunInfo, call: Tabulated, subject: Expr, nodes: _Nodes | None) -> None:
        self.name = call.table.name
        self._model = model = run.model
        self._box = run.time_data.parts.box
        self._nodes = nodes
        self._argument = rewrite(call.argument, _without_side)
        self._span = first, last = call.table.series.span
        self._margin = _ROUNDING * max(abs(first), abs(last))
        if mentions(call.argument, [model.u]):
            self._margin += _UNDERSHOOT * (last - first)
        self._low, self._high = Number(model.mesh, 0), Number(model.mesh, 0)
        is_outside = ufl.Or(ufl.lt(call.argument, self._low), ufl.gt(call.argument, self._high))
        mark = partial(where_used, call=call, condition=is_outside)
        self._marks = mark(subject) if nodes else map_integrands(mark, subject)

    def moves(self) -> bool:
        """Return whether the argument, or the place where the call is used, may change in time."""
        return mentions(self._marks, [self._model.u, *self._model.moving])

    def complaint(self, extremes: np.ndarray) -> str | None:
        """Return a message if the model's present state, which has these extremes, leaves the table."""
        first, last = self._span
        low, high = self._enclosure(extremes)
        limits = first - self._margin, last + self._margin
        if (limits[0] <= low and high <= limits[1]) or not self._leaves(*limits):
            return None
        if self._leaves(-math.inf, limits[1]):
            reached = last + self._excess(lambda excess: self._leaves(-math.inf, last + excess))
        else:
            reached = first - self._excess(lambda excess: self._leaves(first - excess, math.inf))
        return (
            f"its argument reaches {reached:.9g}, but its rows cover {first:.9g} to {last:.9g}. "
            'Add rows, or set outside = "hold" or "extend".'
        )

    def _enclosure(self, extremes: np.ndarray) -> Interval:
        """Return bounds of the argument on the whole mesh. They settle most steps, at little cost."""
        ranges = {field.value: Interval(*extremes[:, i]) for i, field in enumerate(self._model.fields)}

        def leaves(node: Expr) -> Interval | None:
            axis = coordinate_axis(node)
            return ranges.get(node) if axis is None else Interval(self._box.low[axis], self._box.high[axis])

        try:
            return enclose(self._argument, leaves)
        except NotEvaluable:
            return Interval(-math.inf, math.inf)

    def _leaves(self, low: float, high: float) -> bool:
        """Return whether the call is used anywhere with an argument outside an interval."""
        self._low.value = low
        self._high.value = high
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


def _calls(run: RunInfo, subject: Expr, nodes: _Nodes | None = None) -> list[_Call]:
    """Return the calls of tables that must not be left, in a form or an expression."""
    distinct = {(call.table, call.argument): call for call in table_calls(subject) if call.table.is_limited}
    return [_Call(run, call, subject, nodes) for call in distinct.values()]


def _nodal_calls(run: RunInfo, values: list[Expr] | None) -> Iterator[_Call]:
    """Yield the calls in an expression for each field, such as the initial values."""
    for field, value in zip(run.model.fields, values or (), strict=False):
        yield from _calls(run, value, (field, partial(getattr, field, "dofs")))


def _dirichlet_calls(run: RunInfo) -> Iterator[_Call]:
    for condition in run.model.bcs:
        value = condition.value if isinstance(condition, Dirichlet) else None
        if isinstance(value, ufl.core.expr.Expr) and table_calls(value):
            field = run.model.field(condition.field)
            yield from _calls(run, scalar_form(value), (field, partial(fixed_dofs, condition, field)))


def _without_side(node: Expr) -> Expr | None:
    return rewrite(node.ufl_operands[0], _without_side) if isinstance(node, Restricted) else None
