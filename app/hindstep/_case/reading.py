"""From a TOML file and overrides to a checked case, with errors in the user's terms."""

import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from hindstep._case.rules import check_rules
from hindstep._case.schema import SCHEMA, CaseFile
from hindstep._case.usage import refuse_unused
from hindstep._errors import InputError, located, suggestion
from hindstep._text import read_text

MOST_BYTES = 1 << 20
# tomllib's memory grows with the square of the parts of a dotted key.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){100}""")

_KEY_PART = re.compile(r"""(?:^|\.)(?:(["'])(.+?)\1(?=\.|$)|([^.]*))""")

_REMEDIES = {
    "missing": "this key is required. Add it.",
    "list_type": "give a list; a section that can be repeated has two brackets, as in [[{last}]].",
    "model_type": "give a table of keys, as in [{key}].",
    "dict_type": "give a table of keys, as in [{key}].",
    "float_type": "give a plain number, without quotes or arithmetic, not {value}.",
    "int_type": "give a whole number, not {value}.",
    "bool_type": "give true or false, not {value}.",
    "string_type": "give text in quotes, not {value}.",
    "finite_number": "give a finite number, not {value}.",
    "string_pattern_mismatch": "give one line of text.",
}


def read_case(path: Path, overrides: Mapping[str, Any]) -> CaseFile:
    text = read_text(path, MOST_BYTES)
    with located(path):
        data = _parse(text)
        for key, value in overrides.items():
            _override(data, key, deepcopy(value))
        if isinstance(data.get("schema"), int) and data["schema"] > SCHEMA:
            raise InputError(
                f"schema: {data['schema']} is from a later Hindstep; this one reads {SCHEMA}. Upgrade."
            )
        try:
            case = CaseFile.model_validate(data)
        except ValidationError as error:
            # An unknown key first: it is often why a required one is missing.
            faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise InputError("\n  ".join(map(_message, faults[:5]))) from None
        check_rules(case)
        refuse_unused(case, overrides)
    return case


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text."""
    key, equals, text = setting.partition("=")
    if not equals or not all(part.strip() for part in key.split(".")):
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set time.order=5.")
    try:
        return key.strip(), _load(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def _load(text: str) -> dict[str, Any]:
    text = text.replace("\u00a0", " ")  # as text copied from a web page has them
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise ValueError(f"a key has over 100 parts (at line {line})")
    return tomllib.loads(text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return _load(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:80] if number else ""
        raise InputError(
            f"not valid TOML: {error}{line and f', in: {line}'}\n"
            "  Put text and expressions in straight quotes, write decimals as 0.5, and paths with /."
        ) from None


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    """None removes a key. An index one past the end of a list adds to it."""
    parts = [quoted or plain for _, quoted, plain in _KEY_PART.findall(re.sub(r"\[(\d+)\]", r".\1", key))]
    place: Any = data
    for depth, part in enumerate(parts):
        here: str | int = part
        if isinstance(place, list):
            if not (part.isascii() and part.isdigit() and int(part) <= len(place)):
                raise InputError(
                    f"{key}: {'.'.join(parts[:depth])} is a list of {len(place)}. Give an index from 0."
                )
            here = int(part)
            place += [{}] if here == len(place) else []
        elif not isinstance(place, dict):
            raise InputError(f"{key}: {'.'.join(parts[:depth])} is a value, not a table. Set it as a whole.")
        elif part not in place:
            is_list = depth == 0 and part in ("boundary", "output", "probe", "integral", "flux")
            place[part] = [] if is_list else {}
        if depth < len(parts) - 1:
            place = place[here]
        elif value is None:
            del place[here]
        else:
            place[here] = value


def _message(fault: Mapping[str, Any]) -> str:
    place, kind = fault["loc"], fault["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    if kind == "extra_forbidden":
        return f"{key}: unknown key. {suggestion(place[-1], _known_keys(place[:-1]))}"
    if kind == "literal_error":
        known = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        return f"{key}: {fault['input']!r} is not known. {suggestion(str(fault['input']), known)}"
    if kind in _REMEDIES:
        return f"{key}: " + _REMEDIES[kind].format(key=key, last=place[-1], value=repr(fault["input"])[:60])
    if kind == "too_short":
        return f"{key}: it is empty. Give at least one."
    words = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key}: {words}, not {repr(fault['input'])[:60]}."


def _known_keys(place: tuple[str | int, ...]) -> list[str]:
    table: Any = CaseFile
    parts = iter(place)
    for part in parts:
        annotation = table.model_fields[part].annotation
        if getattr(annotation, "__origin__", None) in (list, dict):
            next(parts)
        table = next(
            t for t in (annotation, *get_args(annotation)) if isinstance(t, type) and issubclass(t, BaseModel)
        )
    return [field.alias or name for name, field in table.model_fields.items()]
