"""Which parameters a case uses, so that setting another one is not taken for a change."""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from hindstep._case.schema import CaseFile
from hindstep._errors import InputError, suggestion
from hindstep._expressions.syntax import identifier, parse


def refuse_unused(case: CaseFile, overridden: Iterable[str]) -> None:
    """`overridden` are the keys that were set."""
    names = [n for key in overridden for n in case.parameters if key in ("parameters", f"parameters.{n}")]
    used = None
    with suppress(InputError):  # a bad expression is reported later, with its key
        used = _used(case) if names else None
    for name in names:
        if used is not None and name not in used:
            raise InputError(
                f"parameters.{name}: it is set, but no expression uses it. {suggestion(name, used)}"
            )


def _used(case: CaseFile) -> list[str]:
    """The parameters that the expressions name, directly or through other parameters."""
    left = {identifier(name): name for name in case.parameters}
    waiting: list[Any] = [field.model_dump() for field in case.fields.values()]
    waiting += [[each.value, each.coefficient] for each in case.boundary]
    waiting += [each.expression for each in case.integral]
    while waiting:
        for name in _names(waiting.pop()):
            if name in left:
                waiting.append(case.parameters[left.pop(name)])
    return [name for name in case.parameters if identifier(name) not in left]


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _names(each)
    elif isinstance(value, str):
        nodes = list(ast.walk(parse(value)))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        yield from (node.id for node in nodes if isinstance(node, ast.Name) and node not in called)
