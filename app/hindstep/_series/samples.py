"""Finding the two columns of a series in a sheet, below its titles, its header and its units."""

import re

from hindstep._errors import InputError, located, quoted, suggestion
from hindstep._series.numerals import Cell, is_value
from hindstep._series.sheet import Row

_MOST_HEAD_ROWS = 1000
_UNIT = re.compile(r"\s*[(\[/].*", re.DOTALL)
_TIME = re.compile(r"(?i:time)(?![a-zA-Z])|t\b")

Key = str | int | None


def select(rows: list[Row], separator: str, time: Key, column: Key) -> tuple[list[Cell], list[Cell]]:
    """The cells of the times, and those of the values."""
    header, body = _divide(rows, [key for key in (time, column) if isinstance(key, str)])
    filled = sorted({index for row in body for index, cell in enumerate(row.cells) if cell})
    if len(filled) < 2:
        raise InputError(
            "it has no two columns of numbers. Give the times in one, and the values in another."
        )
    if separator == " " and header and not (isinstance(time, str) or isinstance(column, str)):
        header = header if len(header.cells) == filled[-1] + 1 else None  # its names may have spaces
    _check_widths(header, body, separator)
    numeric = [index for index in filled if any(is_value(row.at(index)) for row in body)]
    first, second = _columns(header, numeric if len(numeric) > 1 else filled, time, column)
    body = [row for row in body if row.at(first) or row.at(second)]
    for row in body:
        if not (row.at(first) and row.at(second)):
            missing = "value at the time" if row.at(first) else "time for the value"
            raise InputError(
                f"line {row.line}: there is no {missing} {quoted(row.at(first) or row.at(second))}. "
                "Fill the gap, or delete the row."
            )
    return [(row.line, row.at(first)) for row in body], [(row.line, row.at(second)) for row in body]


def _divide(rows: list[Row], names: list[str]) -> tuple[Row | None, list[Row]]:
    """A row with a number is skipped only if a row of text follows, so that no damaged sample is lost."""
    head = rows[:_MOST_HEAD_ROWS]
    named = [
        index
        for index, row in enumerate(head if names else [])
        if sum(map(bool, row.cells)) > 1 and all(_matches(row, name) for name in names)
    ]
    below = next((index for index in named if not head[index].count_values()), named[0] if named else -1) + 1
    counts = {index: head[index].count_values() for index in range(below, len(head))}
    start = next((index for least in (2, 1) for index in counts if counts[index] >= least), len(rows))
    while counts.get(start - 1):
        start -= 1
    body = [row for row in rows[start:] if not row.comment]
    if named:
        return rows[below - 1], body
    texts = [row for row in head[:start] if not row.count_values()][-2:]  # the names, then perhaps the units
    header = max(texts, key=lambda row: (sum(map(bool, row.cells)), not row.comment), default=None)
    return (None if header is None or (header.comment and len(header.cells) < 2) else header), body


def _check_widths(header: Row | None, body: list[Row], separator: str) -> None:
    """A separator inside a number, or an empty cell between spaces, would shift the cells after it."""
    header = header if header and (len(header.cells) > 1 or separator == ",") else None
    model = header or next(row for row in body if len(row.cells) > 1)
    width, exact = len(model.cells), separator == " " or (separator == "," and header is None)
    for row in body:
        beyond = Row(row.line, row.cells[width:], False)
        if beyond.count_values() or (exact and 1 < len(row.cells) < width):
            raise InputError(
                f"line {row.line}: {quoted(separator.join(row.cells))} has {len(row.cells)} cells, and line "
                f"{model.line} has {width}. Name every column in a header; put ; between decimal commas."
            )


def _columns(header: Row | None, filled: list[int], time: Key, column: Key) -> tuple[int, int]:
    names = {index: header.at(index) if header else "" for index in filled}
    known = ", ".join(f"{index + 1} {name[:40]}".strip() for index, name in list(names.items())[:30])
    with located("time"):
        first = _column(header, filled, time)
    with located("column"):
        second = _column(header, filled, column)
    if first is None:
        others = [index for index in filled if index != second]
        timed = [index for index in others if _TIME.match(names[index])]
        if len(timed) != 1 and len(filled) > 2:
            raise InputError(f"say which column has the times, with time = its name or number: {known}.")
        first = timed[0] if len(timed) == 1 else others[0]
    if second is None:
        if len(filled) > 2:
            raise InputError(f"say which column has the values, with column = its name or number: {known}.")
        second = next(index for index in filled if index != first)
    if first == second:
        raise InputError(f"time and column are the same column. Choose two of: {known}.")
    return first, second


def _column(header: Row | None, filled: list[int], key: Key) -> int | None:
    if key is None:
        return None
    found = [key - 1] if isinstance(key, int) else _matches(header, key) if header else []
    if isinstance(key, str) and not found:
        if header is None:
            raise InputError(f"the file has no header with '{key}'. Give the column's number, from 1.")
        raise InputError(f"line {header.line} has no '{key}'. {suggestion(key, filter(None, header.cells))}")
    if len(found) > 1:
        raise InputError(f"the columns {found[0] + 1} and {found[1] + 1} are both '{key}'. Give a number.")
    if found[0] not in filled:
        numbers = ", ".join(str(index + 1) for index in filled[:30])
        raise InputError(f"column {key!r} has no numbers. These have, counted from 1: {numbers}.")
    return found[0]


def _matches(row: Row, name: str) -> list[int]:
    """The unit may be left out. The letter case counts only where it tells two apart, as in t and T."""
    whole, name = [" ".join(cell.split()) for cell in row.cells], " ".join(name.split())
    for fold in (str, str.casefold):
        for cells in (whole, [_UNIT.sub("", cell) for cell in whole]):
            if found := [index for index, cell in enumerate(cells) if cell and fold(cell) == fold(name)]:
                return found
    return []
