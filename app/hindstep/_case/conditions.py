"""The conditions of `[switches]` and `time.until`, which are written in the names of history.csv."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from ufl import classes

from hindstep._analysis.curves import Curve, operands_of
from hindstep._analysis.evaluation import evaluate
from hindstep._analysis.jumps import Jump, jump_times
from hindstep._certificate.certificate import Certifier
from hindstep._errors import InputError, located, quoted, suggestion
from hindstep._expressions.scope import Scope
from hindstep._expressions.syntax import identifier, parse
from hindstep._model.constants import Number
from hindstep._model.symbolic import Expr, is_uniform, mentions, nodes
from hindstep._observers.quantities import Quantities
from hindstep._observers.table import STEP_COLUMNS
from hindstep._stepping.controls import Rules
from hindstep._stepping.events import Readings, Verdict
from hindstep._stepping.step import Step
from hindstep._stepping.switches import Switch

if TYPE_CHECKING:
    from hindstep._case.built import BuiltCase

_LOGIC = classes.AndCondition | classes.OrCondition | classes.NotCondition
_Column = tuple[Quantities, int]  # a group, and the place of the column in it


def rules_of(case: "BuiltCase") -> Rules:
    """Return the switches of a case, the condition that ends its runs, and what they integrate."""

    def condition(key: str, text: str | None) -> ColumnCondition | None:
        with located(key):
            return None if text is None else ColumnCondition(text, case)

    switches = []
    for name, table in case.tables.switches.items():
        if table.on is None and table.off is None:
            raise InputError(
                f"switches.{name}: nothing changes it. Give on, off or both, or use a parameter."
            )
        if name in (*STEP_COLUMNS, *Certifier.columns, *_columns(case)):
            raise InputError(f"switches.{name}: history.csv would have two columns '{name}'. Rename one.")
        on, off = condition(f"switches.{name}.on", table.on), condition(f"switches.{name}.off", table.off)
        switches.append(Switch(name, table.initial, case.switch_states[name], on, off))
    is_cumulative = case.tables.has_cumulative
    integrands = case.quantities.integrands if is_cumulative else None
    return Rules(switches, condition("time.until", case.tables.time.until), integrands)


class ColumnCondition:
    """This `Condition` measures the columns that it names, and is then evaluated with numpy.

    A comparison with a column that has no value, as a flux has none at the starting values, is neither true
    nor false. The condition then holds only if it would either way.
    """

    def __init__(self, text: str, case: "BuiltCase") -> None:
        self.text = text
        self._comm = case.comm
        source, columns = _with_plain_names(text, case)
        self._inputs = {Number(case.domain.mesh, 0): column for column in columns.values()}
        variables = case.variables_of_time | dict(zip(columns, self._inputs, strict=True))
        known = [*variables, *case.tables.parameters, "pi"]
        if "time" not in known:
            variables["time"] = variables["t"]
        try:
            _refuse_unknown_names(parse(source), [*known, "time"], case)
            value = Scope(case.domain.mesh, variables, case.tables.parameters, case.measured.functions())(
                source
            )
        except InputError as error:  # quote the user's own names
            names = {plain: group.columns[place] for plain, (group, place) in columns.items()}
            raise InputError(re.sub(r"\w+", lambda word: names.get(word[0], word[0]), str(error))) from None
        if not is_uniform(value):
            raise InputError("it varies in space. Use a probe, an integral or a field's min or max.")
        self._root = _as_condition(value, text)
        self._comparisons = [
            node
            for node in nodes(self._root)
            if isinstance(node, classes.Condition) and not isinstance(node, _LOGIC)
        ]
        for comparison in self._comparisons:
            if isinstance(comparison, classes.EQ) and mentions(comparison, [*self._inputs, case.model.time]):
                raise InputError("a value that changes steadily passes == between two looks. Use >= or <=.")
        self._time = case.model.time
        self._switch_states = list(case.switch_states.values())
        self._timers = [node for node in self._comparisons if not self._reads_column(node)]
        self._timer_changes: dict[tuple[float, ...], np.ndarray] = {}
        for name, signals in case.measured.calls.items():
            if any(map(self._reads_column, signals)):
                case.measured.read_whole.add(name)

    def timer_changes(self, start: float, end: float) -> np.ndarray:
        key = (start, end, *(setting.state for setting in self._switch_states))
        if key not in self._timer_changes:
            timers = [Jump(Curve(node, self._time), np.asarray, is_kink=False) for node in self._timers]
            self._timer_changes[key] = np.unique(
                [time for each in timers for time in jump_times(each, start, end)]
            )
        return self._timer_changes[key]

    def _reads_column(self, node: Expr) -> bool:
        return any(node is number for number in self._inputs) or any(
            map(self._reads_column, operands_of(node))
        )

    def judge(self, step: Step, time: float, readings: Readings) -> Verdict:
        values: dict[int, Any] = {}
        for number, (group, place) in self._inputs.items():
            if id(group) not in readings:
                readings[id(group)] = group.values(step, time)
            value = readings[id(group)][place]
            values[id(number)] = np.float64(math.nan if value is None else value)

        def value_of(expression: Expr) -> Any:
            values[id(expression)] = evaluate(expression, lambda node: values.get(id(node)))
            return values[id(expression)]

        sides = np.array(
            [[value_of(side) for side in node.ufl_operands] for node in self._comparisons], float
        )
        with np.errstate(all="ignore"):
            gaps = sides[:, 0] - sides[:, 1]
        # The ranks must take the same steps, even if their sums were to differ in the last digit.
        return self._comm.bcast(Verdict(_truth(self._root, value_of) == 1, gaps))


def _truth(node: Expr, value_of: Callable[[Expr], Any]) -> float:
    """Return 1 if a condition holds, 0 if it does not, and 1/2 if that is not known."""
    if not isinstance(node, _LOGIC):
        is_unknown = any(np.isnan(value_of(side)) for side in node.ufl_operands)
        return 0.5 if is_unknown else float(value_of(node))
    truths = [_truth(operand, value_of) for operand in node.ufl_operands]
    if isinstance(node, classes.NotCondition):
        return 1 - truths[0]
    return min(truths) if isinstance(node, classes.AndCondition) else max(truths)


def _as_condition(value: Expr, text: str) -> Expr:
    """Return the condition that a scope has turned into 1 or 0."""
    if isinstance(value, classes.Conditional):
        condition, *branches = value.ufl_operands
        if not isinstance(branches[0], Number) and branches == [1, 0]:
            return condition
    raise InputError(f'{quoted(text)} is not a condition. Write a comparison, such as "sensor.T < 19".')


def _columns(case: "BuiltCase") -> dict[str, _Column]:
    groups = case.quantities.groups
    return {name: (group, place) for group in groups for place, name in enumerate(group.columns)}


def _with_plain_names(text: str, case: "BuiltCase") -> tuple[str, Mapping[str, _Column]]:
    """Return the text with a plain name for each column in it, such as sensor_T, and those columns."""
    columns = _columns(case)
    other_names = {*case.tables.parameters, *case.variables_of_time, "pi"}
    plain_names: dict[str, str] = {}

    def plain_name(match: re.Match[str]) -> str:
        name = match[0]
        if name in other_names:
            raise InputError(f"'{name}' is both a column of history.csv and another name. Rename the column.")
        if name not in plain_names:
            plain = re.sub(r"\W|^(?=\d)", "_", name) + "_"
            while plain in text or plain in other_names or plain in plain_names.values():
                plain += "_"
            plain_names[name] = plain
        return plain_names[name]

    names = sorted((name for name in columns if re.search(r"[^\W\d]", name)), key=len, reverse=True)
    source = re.sub(rf"(?<![\w.])(?:{'|'.join(map(re.escape, names))})(?![\w.]|\s*\()", plain_name, text)
    return source, {plain: columns[name] for name, plain in plain_names.items()}


def _refuse_unknown_names(tree: ast.expr, known: list[str], case: "BuiltCase") -> None:
    """Refuse a name that is not known, and suggest from the columns, which a scope cannot."""
    spellings = set(map(identifier, [*known, *case.tables.series]))
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        is_unknown = isinstance(node, ast.Name) and node not in called and node.id not in spellings
        if is_unknown or isinstance(node, ast.Attribute):
            name = ast.unparse(node).lstrip("_")
            choices = [*_columns(case), *case.variables_of_time, *case.tables.parameters]
            hint = suggestion(name, choices)
            if name in case.tables.fields:
                hint = f"For a field, give {name}.min, {name}.max or a probe."
            raise InputError(f"unknown name {quoted(name)}; use the columns of history.csv. {hint}")
