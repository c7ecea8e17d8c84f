"""A measured time series, as a function of time."""

import hashlib
import math
from pathlib import Path

import numpy as np

from hindstep._errors import InputError, located, quoted
from hindstep._series.numerals import read_numbers
from hindstep._series.samples import Key, select
from hindstep._series.sheet import read_rows
from hindstep._text import read_text

MOST_BYTES = 32 << 20


class Series:
    """A polynomial from each sample to the next, and NaN outside the `span`.

    `reach` is the latest time at which it has given a value.
    """

    def __init__(self, times: np.ndarray, values: np.ndarray, interpolation: str) -> None:
        self.span = float(times[0]), float(times[-1])
        self.reach, self._interpolation = self.span[0], interpolation
        self._times, self._slack = times, 1e-14 * max(map(abs, self.span))
        # A row for each sample, with the highest power first.
        self._pieces = np.zeros((len(times), {"previous": 1, "linear": 2, "cubic": 4}[interpolation]))
        self._pieces[:, -1] = values
        if interpolation == "linear":
            self._pieces[:-1, 0] = np.diff(values) / np.diff(times)
        elif interpolation == "cubic":
            from scipy.interpolate import CubicSpline

            self._pieces[:-1] = CubicSpline(times, values).c.T

    def __call__(self, time: float) -> float:
        first, last = self.span
        if not first - self._slack <= time <= last + self._slack:
            return math.nan
        time = min(max(time, first), last)
        self.reach = max(self.reach, float(time))
        index = self._times.searchsorted(time, "right") - 1
        value, offset = 0.0, time - self._times.item(index)
        for coefficient in self._pieces[index].tolist():
            value = value * offset + coefficient
        return value

    def digest(self, reach: float = math.inf) -> str:
        """Of the samples on which the values up to a time depend."""
        count = {
            "previous": self._times.searchsorted(reach, "right"),
            "linear": self._times.searchsorted(reach) + 1,
            "cubic": len(self._times),
        }[self._interpolation]
        samples = np.concatenate([self._times[:count], self._pieces[:count, -1]]) + 0.0  # −0 is 0
        return hashlib.sha256(self._interpolation.encode() + samples.astype("<f8").tobytes()).hexdigest()


def read_series(
    path: Path,
    *,
    time: Key = None,
    column: Key = None,
    interpolation: str = "linear",
    decimal: str | None = None,
) -> Series:
    text = read_text(path, MOST_BYTES)
    with located(path):
        rows, separator = read_rows(text)
        time_cells, value_cells = select(rows, separator, time, column)
        numbers = read_numbers(time_cells + value_cells, decimal, likely="." if separator in ", " else None)
        samples = np.reshape(numbers, (2, -1))
        order = np.argsort(samples[0], kind="stable")
        times, values = samples[:, order]
        if len(times) < 2:
            raise InputError("it has only one sample. Give at least two, or use a parameter.")
        for index in np.flatnonzero(times[1:] == times[:-1])[:1]:
            (earlier, _), (line, cell) = (time_cells[each] for each in order[index : index + 2])
            raise InputError(
                f"line {line}: the time {quoted(cell)} is on line {earlier} too. "
                'Delete one of the rows; for a jump, use interpolation = "previous".'
            )
        try:
            with np.errstate(over="raise", invalid="raise"):
                return Series(np.ascontiguousarray(times), values, interpolation)
        except (FloatingPointError, ValueError):
            raise InputError("its slopes overflow. Use other units.") from None
