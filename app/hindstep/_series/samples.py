"""Find the two columns of a series in the rows of a file, below its titles, its header and its units.

Column indices count from 0 here. The numbers that the user gives and reads count from 1.
"""

import re

from hindstep._errors import InputError, located, quoted, suggestion
from hindstep._series.numerals import Cell, is_value
from hindstep._series.sheet import Row

_MOST_HEAD_ROWS = 1000  # the header and the first sample are looked for in this many rows
_MOST_LISTED_COLUMNS = 30  # in a message
_MOST_NAME_CHARACTERS = 40  # in a message
_UNIT = re.compile(r"\s*[(\[/].*", re.DOTALL)  # the end of "T (K)", "T [K]" or "T/K"
_TIME_NAME = re.compile(r"(?i:time)(?![a-zA-Z])|t\b")

Key = str | int | None  # a column's name, or its number, or None to have it inferred


def select(rows: list[Row], separator: str, time: Key, column: Key) -> tuple[list[Cell], list[Cell]]:
    """Return the cells of the times and the cells of the values, from the columns `time` and `column`."""
    names = [key for key in (time, column) if isinstance(key, str)]
    header, body = _split_header_and_body(rows, names)
    filled = sorted({index for row in body for index, cell in enumerate(row.cells) if cell})
    if len(filled) < 2:
        raise InputError(
            "it has no two columns of numbers. Give the times in one, and the values in another."
        )
    if separator == " " and header and not names and len(header.cells) != filled[-1] + 1:
        header = None  # its names may have spaces, so its cells do not line up with the columns
    _check_widths(header, body, separator)
    numeric = [index for index in filled if any(is_value(row.cell(index)) for row in body)]
    candidates = numeric if len(numeric) > 1 else filled
    time_index, value_index = _choose_columns(header, candidates, time, column)
    return _paired_cells(body, time_index, value_index)


def _paired_cells(body: list[Row], time_index: int, value_index: int) -> tuple[list[Cell], list[Cell]]:
    """Return the cells of two columns. Skip a row that has neither; raise an InputError if it has one."""
    times = []
    values = []
    for row in body:
        time = row.cell(time_index)
        value = row.cell(value_index)
        if time and value:
            times.append((row.line, time))
            values.append((row.line, value))
        elif time or value:
            missing = "value at the time" if time else "time for the value"
            raise InputError(
                f"line {row.line}: there is no {missing} {quoted(time or value)}. "
                "Fill the gap, or delete the row."
            )
    return times, values


def _split_header_and_body(rows: list[Row], names: list[str]) -> tuple[Row | None, list[Row]]:
    """Return the header, or None, and the rows of samples. `names` are the columns that the user named."""
    head = rows[:_MOST_HEAD_ROWS]
    header_index = _find_named_header(head, names)
    below_header = 0 if header_index is None else header_index + 1
    start = _find_body_start(head, below_header)
    if start is None:
        start = len(rows)
    body = [row for row in rows[start:] if not row.is_comment]
    header = _guess_header(head[:start]) if header_index is None else rows[header_index]
    return header, body


def _find_named_header(head: list[Row], names: list[str]) -> int | None:
    """Return the index of the first row that has all the names, preferring a row without values."""
    if not names:
        return None
    matching = [
        index
        for index, row in enumerate(head)
        if row.count_filled() > 1 and all(_columns_named(row, name) for name in names)
    ]
    for index in matching:
        if not head[index].count_values():
            return index
    return matching[0] if matching else None


def _find_body_start(head: list[Row], earliest: int) -> int | None:
    """Return the index of the first row of samples, from `earliest` on, or None if no row has a value.

    A row with a number is skipped only if a row of text follows, so that no damaged sample is lost.
    """
    value_counts = {index: head[index].count_values() for index in range(earliest, len(head))}
    for least_values in (2, 1):
        for start, count in value_counts.items():
            if count >= least_values:
                while value_counts.get(start - 1):
                    start -= 1
                return start
    return None


def _guess_header(rows_above_body: list[Row]) -> Row | None:
    """Return the fuller of the last two rows of text, which hold the names and then perhaps the units."""
    text_rows = [row for row in rows_above_body if not row.count_values()]
    if not text_rows:
        return None
    header = max(text_rows[-2:], key=lambda row: (row.count_filled(), not row.is_comment))
    is_remark = header.is_comment and len(header.cells) < 2
    return None if is_remark else header


def _check_widths(header: Row | None, body: list[Row], separator: str) -> None:
    """Raise an InputError if the number of cells in a row suggests that they have shifted.

    A separator inside a number, or an empty cell between spaces, would shift the cells after it.
    """
    if header and len(header.cells) <= 1 and separator != ",":
        header = None
    reference = header or next(row for row in body if len(row.cells) > 1)
    width = len(reference.cells)
    needs_full_width = separator == " " or (separator == "," and header is None)
    for row in body:
        too_wide = any(map(is_value, row.cells[width:]))
        too_narrow = needs_full_width and 1 < len(row.cells) < width
        if too_wide or too_narrow:
            raise InputError(
                f"line {row.line}: {quoted(separator.join(row.cells))} has {len(row.cells)} cells, and line "
                f"{reference.line} has {width}. Name every column in a header; put ; between decimal commas."
            )


def _choose_columns(header: Row | None, candidates: list[int], time: Key, column: Key) -> tuple[int, int]:
    """Return the indices of the times and of the values, among the columns `candidates`.

    Without a key, the times are the only column with a name such as "time" or "t", or else the first of
    two, and the values are the other of two. Raise an InputError if that leaves a choice.
    """
    names = {index: header.cell(index) if header else "" for index in candidates}
    known = _list_columns(names)
    with located("time"):
        time_index = _find_column(header, candidates, time)
    with located("column"):
        value_index = _find_column(header, candidates, column)
    if time_index is None:
        remaining = [index for index in candidates if index != value_index]
        named_as_time = [index for index in remaining if _TIME_NAME.match(names[index])]
        if len(named_as_time) == 1:
            time_index = named_as_time[0]
        elif len(candidates) > 2:
            raise InputError(f"say which column has the times, with time = its name or number: {known}.")
        else:
            time_index = remaining[0]
    if value_index is None:
        if len(candidates) > 2:
            raise InputError(f"say which column has the values, with column = its name or number: {known}.")
        value_index = next(index for index in candidates if index != time_index)
    if time_index == value_index:
        raise InputError(f"time and column are the same column. Choose two of: {known}.")
    return time_index, value_index


def _list_columns(names: dict[int, str]) -> str:
    """Return the numbers and names of the columns for a message, as in "1 time, 2 T"."""
    listed = list(names.items())[:_MOST_LISTED_COLUMNS]
    return ", ".join(f"{index + 1} {name[:_MOST_NAME_CHARACTERS]}".strip() for index, name in listed)


def _find_column(header: Row | None, candidates: list[int], key: Key) -> int | None:
    """Return the index of the column `key`, or None for no key.

    Raise an InputError unless the key names exactly one column, and that is among the `candidates`.
    """
    if key is None:
        return None
    if isinstance(key, int):
        found = [key - 1]
    elif header is None:
        raise InputError(f"the file has no header with '{key}'. Give the column's number, from 1.")
    else:
        found = _columns_named(header, key)
        if not found:
            hint = suggestion(key, filter(None, header.cells))
            raise InputError(f"line {header.line} has no '{key}'. {hint}")
    if len(found) > 1:
        raise InputError(f"the columns {found[0] + 1} and {found[1] + 1} are both '{key}'. Give a number.")
    if found[0] not in candidates:
        numbers = ", ".join(str(index + 1) for index in candidates[:_MOST_LISTED_COLUMNS])
        raise InputError(f"column {key!r} has no numbers. These have, counted from 1: {numbers}.")
    return found[0]


def _columns_named(row: Row, name: str) -> list[int]:
    """Return the indices of the cells that hold `name`.

    The name may leave out the unit. The letter case counts only where it tells two apart, as in t and T.
    """
    name = " ".join(name.split())
    with_units = [" ".join(cell.split()) for cell in row.cells]
    without_units = [_UNIT.sub("", cell) for cell in with_units]
    for fold_case in (str, str.casefold):
        wanted = fold_case(name)
        for cells in (with_units, without_units):
            found = [index for index, cell in enumerate(cells) if cell and fold_case(cell) == wanted]
            if found:
                return found
    return []
