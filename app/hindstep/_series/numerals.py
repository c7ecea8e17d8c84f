"""Numbers as spreadsheets spell them, with either decimal mark."""

import math
import re
from collections.abc import Sequence

from hindstep._errors import InputError, quoted

Cell = tuple[int, str]  # its line, and its text

_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{other} '])\d\d\d(?:(?P=group)\d\d\d)*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b(?!\.)|\d+:\d\d"
    r"|\d\d?[-. ]+[^\W\d]{3,9}[-., ]+\d\d|[^\W\d]{3,9} \d\d?, \d{4}"
)


def is_value(text: str) -> bool:
    """A number or a date, and so no name."""
    return _read(text, ".") is not None or _read(text, ",") is not None or _DATE.match(text) is not None


def read_numbers(cells: Sequence[Cell], mark: str | None, *, likely: str | None) -> list[float]:
    """Without a `mark`, the cells must show it. `likely` is the one that the separator suggests."""
    chosen = mark or _shown_mark(cells, likely)
    numbers = []
    for line, text in cells:
        number = _read(text, chosen)
        if number is None or not math.isfinite(number):
            raise InputError(f"line {line}: {_fault(text, chosen)}")
        numbers.append(number)
    return numbers


def _read(text: str, mark: str) -> float | None:
    text = text if text.isascii() else text.translate(_SIGNS)
    if not (found := _NUMBER[mark].fullmatch(text)):
        return None
    return float((text.replace(found["group"], "") if found["group"] else text).replace(",", "."))


def _shown_mark(cells: Sequence[Cell], likely: str | None) -> str:
    """1.234 is a fraction only where the point is known to be the mark, and 1234 only beside 1.234,5."""
    mark, grouped = None, False
    doubtful: dict[str, Cell] = {}
    for cell in cells:
        text = cell[1]
        if "." not in text and "," not in text:
            continue
        possible = [each for each in ".," if _read(text, each) is not None]
        if len(possible) == 2:
            doubtful.setdefault("." if "." in text else ",", cell)
        elif possible:
            mark = mark or possible[0]
            grouped |= ("," if mark == "." else ".") in text
    mark = mark or likely
    for sign, (line, text) in doubtful.items():
        if sign != mark and not grouped:
            raise InputError(
                f"line {line}: {quoted(text)} may be {_read(text, sign):g} or {text.replace(sign, '')}. "
                'Say which mark the decimals have, with decimal = "." or decimal = ",".'
            )
    return mark or "."


def _fault(text: str, mark: str) -> str:
    if _DATE.match(text):
        return (
            f"{quoted(text)} is a date or a time of day. "
            "Add a column with the time as a number, in the case's unit, and name it with the key time."
        )
    if _read(text, "," if mark == "." else ".") is not None and _read(text, mark) is None:
        return f"{quoted(text)} is not a number with the decimal mark '{mark}'. Use one mark throughout."
    return f"{quoted(text)} is not a finite number. Write the number alone, or delete the row."
