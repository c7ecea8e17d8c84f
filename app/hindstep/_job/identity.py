"""What makes two cases the same problem, so that one may go on from the other's checkpoint."""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from hindstep._case.built import BuiltCase
from hindstep._case.rules import field_named, is_word
from hindstep._errors import InputError
from hindstep._expressions.syntax import parse
from hindstep._stepping.grid import slack

# The keys that hold expressions, with what they mean when they are left out.
_FORMULAS = {
    r"fields\.\w+\.(capacity|diffusion)": 1,
    r"fields\.\w+\.(reaction|source|cross_diffusion\.\w+)|boundary\[\d+\]\.value": 0,
    r"fields\.\w+\.(initial|exact|velocity|\w+\..*)|parameters\.\w+|.*\]\.(coefficient|expression.*)": None,
}
_BY_REGION = re.compile(r"fields\.\w+\.(?!cross_diffusion$).+|integral\[\d+\]\.expression")


def identity(case: BuiltCase, time: float = math.inf, reach: Mapping[str, float] = {}) -> dict[str, Any]:
    """All that a restart must not change, by key. Defaults are left out, so that keys can be added.

    Of the jumps and the samples, it has those on which a run depends that has come to `time`, and
    has read each series up to its `reach`.
    """
    tables, topology = case.tables, case.domain.mesh.topology
    data = tables.model_dump(
        exclude_defaults=True,
        include={"parameters", "fields", "boundary", "probe", "integral", "flux", "certificate"},
    )
    for table in (*data.get("boundary", ()), *data.get("flux", ())):
        table["field"] = field_named(tables, table.get("field"))
    for name, field in tables.fields.items():
        data["fields"][name].setdefault("initial", 0 if field.exact is None else "exact")
    adaptive, start = tables.time.adaptive is not None, tables.time.start
    data |= {
        "field order": " ".join(tables.fields),
        "mesh": {
            "cells": topology.index_map(topology.dim).size_global,
            "digest": case.domain.digest[:16],
            "scale": None if tables.mesh.scale == 1 else tables.mesh.scale,
            "coordinates": tables.mesh.coordinates,
            "periodic": sorted(tables.mesh.periodic),
        },
        "series": {
            name: {"digest": series.digest(reach.get(name, math.inf))[:16]}
            for name, series in case.series.items()
        },
        "time": tables.time.model_dump(include={"start", "order", "starter", "scheme"})
        | {"adaptive": adaptive, "step": None if adaptive else tables.time.step}
        | {"jumps": sorted({each for each in tables.time.jumps if each <= time + 4 * slack(start, time)})},
        "solver": {"quadrature_degree": case.model.degree},
    }
    return dict(_flattened("", data))


def refuse_changes(then: dict[str, Any], now: dict[str, Any], what: str) -> None:
    changed = [
        f"{key} was {_shown(then, key)} and is {_shown(now, key)}"
        for key in then | now
        if _meaning(key, then.get(key)) != _meaning(key, now.get(key))
    ]
    if changed:
        raise InputError(
            f"{what} is of another problem: {'; '.join(changed[:8])}. "
            "Undo that, or run it without --restart into another folder."
        )


def _shown(values: dict[str, Any], key: str) -> str:
    return "the default" if values.get(key) is None else repr(values[key])[:100]


def _meaning(key: str, value: Any) -> Any:
    if key.endswith("].region"):
        value = "boundary" if value is None and not key.startswith("integral") else value
        return set(map(str, value if isinstance(value, list) else [value]))
    for pattern, default in _FORMULAS.items():
        if re.fullmatch(pattern, key):
            return _formula(default if value is None else value)
    return value


def _formula(value: Any) -> Any:
    """The same for 2*x^2 and 2.0 * (x**2), and for 1 and "1"."""
    if isinstance(value, list):
        return [_formula(each) for each in value]
    for word in ("exact", "manufactured"):
        if is_word(value, word):
            return word
    with suppress(InputError):
        if value is not None:
            # Breadth first, each node with its number of children: that fixes the tree.
            return [
                node.value if isinstance(node, ast.Constant) else _label(node)
                for node in ast.walk(parse(str(value)))
            ]
    return value


def _label(node: ast.AST) -> tuple[str, int]:
    return getattr(node, "id", type(node).__name__), len(list(ast.iter_child_nodes(node)))


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        if len(value) > 1 and _BY_REGION.fullmatch(key):  # the later region holds where two overlap
            yield f"the order of the regions in {key}", list(value)
        for name, each in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, each)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, each in enumerate(value):
            yield from _flattened(f"{key}[{index}]", each)
    else:
        yield key, value
