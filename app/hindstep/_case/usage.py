"""Find the parameters that a case uses, so that setting an unused one is not taken for a change."""

import ast
from collections.abc import Iterable
from typing import Any, NamedTuple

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
    used = _used_parameters(case)
    for name in overridden:
        if name not in used:
            raise InputError(
                f"parameters.{name}: it is set, but no expression uses it. {suggestion(name, used)}"
            )


def _used_parameters(case: CaseFile) -> list[str]:
    """Return the parameters that the expressions name, or all if one cannot be parsed."""
    to_search: list[Any] = [
        field.model_dump(exclude={"region", "stabilisation", *(["initial"] if field.initial_file else [])})
        for field in case.fields.values()
    ]
    tables = [*case.boundary, *case.interface, *case.source, case.time, *case.integral, *case.extreme]
    to_search += [region.where for region in case.regions.values()]
    to_search += [[switch.on, switch.off] for switch in case.switches.values()]
    to_search += [table.model_dump(include=_FORMULA_KEYS) for table in tables]
    names = names_in(to_search, case)
    return [name for name in case.parameters if names.unparsed or identifier(name) in names.variables]


class Names(NamedTuple):
    """These are the names in some formulas, as `identifier` spells them."""

    variables: set[str]
    functions: set[str]
    unparsed: list[str]


def names_in(formulas: list[Any], case: CaseFile) -> Names:
    """Return the names in some formulas, or lists and tables of them, and in the parameters among those.

    What cannot be parsed is only listed, as building the case reports it with its key.
    """
    unread = {identifier(name): value for name, value in case.parameters.items()}
    names = Names(set(), set(), [])
    waiting = list(formulas)
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict | list):
            waiting += value.values() if isinstance(value, dict) else value
        elif isinstance(value, str):
            try:
                nodes = list(ast.walk(parse(value)))
            except InputError:
                names.unparsed.append(value)
                continue
            called = {node.func for node in nodes if isinstance(node, ast.Call)}
            for node in nodes:
                if isinstance(node, ast.Name):
                    (names.functions if node in called else names.variables).add(node.id)
            waiting += [unread.pop(name) for name in names.variables & unread.keys()]
    return names
