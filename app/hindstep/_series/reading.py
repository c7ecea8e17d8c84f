"""Making a series from a CSV file, or from pairs of numbers."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hindstep._errors import InputError, located, quoted
from hindstep._series.numerals import read_numbers
from hindstep._series.samples import Key, select
from hindstep._series.series import Series
from hindstep._series.sheet import read_rows
from hindstep._text import read_text

MAX_BYTES = 32 << 20


def read_series(
    path: Path,
    *,
    time: Key = None,
    column: Key = None,
    interpolation: str = "linear",
    decimal: str | None = None,
    outside: str = "refuse",
) -> Series:
    """Read a series from a CSV file. The other arguments are the keys of a case's [series] table."""

    def repeated(earlier: int, later: int) -> str:
        line, text = time_cells[later]
        return f"line {line}: the time {quoted(text)} is on line {time_cells[earlier][0]} too."

    text = read_text(path, MAX_BYTES)
    with located(path):
        rows, separator = read_rows(text)
        time_cells, value_cells = select(rows, separator, time, column)
        numbers = read_numbers(time_cells + value_cells, decimal, likely="." if separator in ", " else None)
        return _sorted_series(np.reshape(numbers, (2, -1)), interpolation, outside, repeated)


def series_through(points: Sequence[Sequence[float]], interpolation: str, outside: str) -> Series:
    """Return the series through some pairs of an argument and a value, in any order."""

    def repeated(earlier: int, later: int) -> str:
        return f"the pairs {earlier + 1} and {later + 1} both have the argument {points[later][0]:.9g}."

    return _sorted_series(np.array(points, float).T, interpolation, outside, repeated)


def _sorted_series(
    samples: np.ndarray, interpolation: str, outside: str, repeated: Callable[[int, int], str]
) -> Series:
    """Sort a row of arguments and a row of values. `repeated` tells of two samples at one argument."""
    order = np.argsort(samples[0], kind="stable")
    arguments, values = samples[:, order]
    if len(arguments) < 2:
        raise InputError("it has only one sample. Give at least two, or use a parameter.")
    repeats = np.flatnonzero(arguments[1:] == arguments[:-1])
    if len(repeats):
        raise InputError(
            f"{repeated(order[repeats[0]], order[repeats[0] + 1])} "
            'Delete one of the rows; for a jump, use interpolation = "previous".'
        )
    try:
        with np.errstate(over="raise", invalid="raise"):
            return Series(np.ascontiguousarray(arguments), values, interpolation, outside)
    except (FloatingPointError, ValueError):
        raise InputError("its slopes overflow. Use other units.") from None
