"""The cells of a CSV file, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from hindstep._errors import InputError
from hindstep._series.numerals import is_value

_SEPARATORS = "\t;,| "  # the earlier one wins a tie
_SAMPLE = 60_000  # characters
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z0/]+[!?]$|N/?[AV]$|#+$)")  # #N/A, #DIV/0! and #### are a spreadsheet's


class Row(NamedTuple):
    line: int
    cells: list[str]  # up to the last that is not empty
    comment: bool

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def count_values(self) -> int:
        return 0 if self.comment else sum(map(is_value, self.cells))


def read_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    text = text.rstrip("\x1a")  # the end-of-file mark of old loggers
    if declared := _DECLARED.match(text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
        if separator not in _SEPARATORS:
            raise InputError(f"sep={separator} is not known. Separate the cells by , or ; or tabs.")
    else:
        separator = max(_SEPARATORS, key=lambda each: _fit(text[:_SAMPLE], each))
    rows = list(_split(text, separator))
    swallowed = re.compile(rf"\n\s*[-+]?[\d.,]+{re.escape(separator)}")
    for row in rows:
        if any("\n" in cell and swallowed.search(cell) for cell in row.cells):
            raise InputError(f'line {row.line}: a quotation mark (") is not closed. Close or remove it.')
    return rows, separator


def _split(text: str, separator: str) -> Iterator[Row]:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if comment := bool(cells and _COMMENT.match(cells[0])):
                cells[0] = cells[0][1:].strip()
                cells = cells[1:] if separator == " " and not cells[0] else cells
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells, comment)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'line {line}: a cell is too long. Close its quotation mark ("), or save the file as CSV.'
        ) from None


def _fit(text: str, separator: str) -> float:
    """The share of the cells with digits that this separator makes into numbers with neighbours."""
    values = cells = 0
    for row in _split(text, separator):
        if not row.comment:
            values += row.count_values() if len(row.cells) > 1 else 0
            cells += sum(any(map(str.isdigit, cell)) for cell in row.cells)
    return values / max(cells, 1)
