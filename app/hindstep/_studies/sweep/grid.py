"""The points of a sweep, from the text of its --over options."""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from hindstep._case.reading import parse_value, split_key
from hindstep._errors import InputError, located, quoted

MOST_POINTS = 100_000
_NUMBER = r"\s*([-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}:{_NUMBER}(:\s*log)?", re.ASCII)
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)  # a text in quotes, or one character


class Value(NamedTuple):
    """This is a value of a key, with the text that stands for it in tables and messages."""

    value: Any
    text: str


class Grid:
    """A grid is every combination of the values of some keys. The last key changes fastest.

    Each of `options` is "KEY=V1,V2,…". `full_key` turns a key as it was typed into a dotted one.
    """

    def __init__(self, options: Sequence[str], full_key: Callable[[str], str]) -> None:
        self.axes: dict[str, list[Value]] = {}
        for option in options:
            key, equals, text = option.partition("=")
            if not equals or not all(segment.strip() for segment in key.split(".")):
                raise InputError(f"--over {quoted(option)}: write KEY=V1,V2, as in --over parameters.h=5,10.")
            key = full_key(key.strip())
            with located(f"--over {key}"):
                if split_key(key) in map(split_key, self.axes):
                    raise InputError("it is given twice. List all its values in one --over.")
                self.axes[key] = _values(text)
                self.size = math.prod(map(len, self.axes.values()))
                _check_size(self.size)

    def point(self, index: int) -> dict[str, Value]:
        """Return the value of each key at one point."""
        point = {}
        stride = self.size
        for key, values in self.axes.items():
            stride //= len(values)
            point[key] = values[index // stride % len(values)]
        return point

    def describe(self, index: int) -> str:
        """Return a point's keys and values for a message."""
        return ", ".join(f"{key} = {value.text}" for key, value in self.point(index).items())


def _check_size(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"the sweep has over {MOST_POINTS} points. Give fewer values, or split it.")


def _values(text: str) -> list[Value]:
    """Return the values of a list, of which any entry may be a range."""
    values = []
    for entry in _split(text):
        if not entry:
            raise InputError("a value is empty. Write V1,V2,… or a range FIRST:LAST:COUNT.")
        if match := _RANGE.fullmatch(entry):
            values += [Value(number, repr(number)) for number in _range(*match.groups())]
        else:
            value = parse_value(entry)
            values.append(Value(value, str(value) if type(value) in (int, float, str) else entry))
        _check_size(len(values))
    return values


def _split(text: str) -> list[str]:
    """Split a text at the commas that are outside all brackets and quotes."""
    entries = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth < 0:
            break
        if token == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += token
    if depth:
        raise InputError(f"the brackets of {quoted(text)} do not match. Correct them.")
    return [entry.strip() for entry in entries]


def _range(first: str, last: str, count: str, logarithmic: str | None) -> list[float]:
    """Return evenly spaced numbers. They are whole if both ends are written so, and all come out so."""
    if not count.isdigit() or int(count) < 2 or not math.isfinite(float(last) - float(first)):
        raise InputError("a range is FIRST:LAST:COUNT, with finite ends and a count of 2 or more: 0:1:11.")
    size = int(count)
    _check_size(size)
    if not logarithmic:  # exact fractions give 0.3, and not 0.30000000000000004
        start, span = Fraction(first), Fraction(last) - Fraction(first)
        numbers = [float(start + span * index / (size - 1)) for index in range(size)]
    elif min(float(first), float(last)) > 0:
        numbers = [float(f"{number:.14g}") for number in np.geomspace(float(first), float(last), size)]
    else:
        raise InputError("a range with :log needs positive ends. Change them, or leave :log out.")
    has_whole_ends = first.lstrip("+-").isdigit() and last.lstrip("+-").isdigit()
    return [int(n) for n in numbers] if has_whole_ends and all(map(float.is_integer, numbers)) else numbers
