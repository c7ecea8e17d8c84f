"""Find the parameters that a case uses, so that setting an unused one is not taken for a change."""

import ast
from collections.abc import Iterable, Iterator
from typing import Any

from hindstep._case.schema import CaseFile
from hindstep._errors import InputError, suggestion
from hindstep._expressions.syntax import identifier, parse

_FORMULA_KEYS = {
    *("value", "coefficient", "total", "point"),
    *("resistance", "conductance", "partition"),
    *("until", "expression"),
}


def refuse_unused_parameters(case: CaseFile, overridden_keys: Iterable[str]) -> None:
    """Raise an InputError if one of the dotted keys sets a parameter that no expression uses."""
    overridden = []
    for key in overridden_keys:
        overridden += [name for name in case.parameters if key in ("parameters", f"parameters.{name}")]
    if not overridden:
        return
    try:
        used = _used_parameters(case)
    except InputError:  # a bad expression is reported later, with its key
        return
    for name in overridden:
        if name not in used:
            raise InputError(
                f"parameters.{name}: it is set, but no expression uses it. {suggestion(name, used)}"
            )


def _used_parameters(case: CaseFile) -> list[str]:
    """Return the parameters that the expressions name, directly or through other parameters."""
    unused = {identifier(name): name for name in case.parameters}
    to_search: list[Any] = [
        field.model_dump(exclude={"region", "stabilisation", *(["initial"] if field.initial_file else [])})
        for field in case.fields.values()
    ]
    tables = [*case.boundary, *case.interface, *case.source, case.time, *case.integral, *case.extreme]
    to_search += [region.where for region in case.regions.values()]
    to_search += [[switch.on, switch.off] for switch in case.switches.values()]
    to_search += [table.model_dump(include=_FORMULA_KEYS) for table in tables]
    while to_search:
        for name in _variable_names(to_search.pop()):
            if name in unused:
                parameter = unused.pop(name)
                to_search.append(case.parameters[parameter])
    return [name for name in case.parameters if identifier(name) not in unused]


def _variable_names(value: Any) -> Iterator[str]:
    """Yield the names, other than of called functions, in an expression or in nested lists and tables."""
    if isinstance(value, dict | list):
        entries = value.values() if isinstance(value, dict) else value
        for entry in entries:
            yield from _variable_names(entry)
    elif isinstance(value, str):
        nodes = list(ast.walk(parse(value)))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        yield from (node.id for node in nodes if isinstance(node, ast.Name) and node not in called)
