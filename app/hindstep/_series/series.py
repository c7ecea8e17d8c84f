"""A measured series, as a function of time."""

import hashlib
import math
from pathlib import Path

import numpy as np

from hindstep._errors import InputError, located, quoted
from hindstep._series.numerals import Cell, read_numbers
from hindstep._series.samples import Key, select
from hindstep._series.sheet import read_rows
from hindstep._text import read_text

MAX_BYTES = 32 << 20
_COEFFICIENTS_PER_PIECE = {"previous": 1, "linear": 2, "cubic": 4}
_FEW_KINKS = 100
_NEIGHBOURS = 50  # on each side of a kink
_STANDING_OUT = 10  # times the mean kink of the neighbours, or the gap on the other side


class Series:
    """A series is a polynomial from each sample to the next, and NaN outside the `span` of its samples."""

    def __init__(self, times: np.ndarray, values: np.ndarray, interpolation: str) -> None:
        self.span = float(times[0]), float(times[-1])
        self.is_continuous = interpolation != "previous"
        self._times = times
        self._interpolation = interpolation
        self._time_rounding = 1e-14 * max(map(abs, self.span))
        # There is a row for each sample, with the coefficient of the highest power first.
        self._pieces = np.zeros((len(times), _COEFFICIENTS_PER_PIECE[interpolation]))
        self._pieces[:, -1] = values
        if interpolation == "linear":
            self._pieces[:-1, 0] = np.diff(values) / np.diff(times)
        elif interpolation == "cubic":
            from scipy.interpolate import CubicSpline

            self._pieces[:-1] = CubicSpline(times, values).c.T

    def __call__(self, time: float) -> float:
        first, last = self.span
        if not first - self._time_rounding <= time <= last + self._time_rounding:
            return math.nan
        time = min(max(time, first), last)
        index = self._times.searchsorted(time, "right") - 1
        offset = time - self._times.item(index)
        value = 0.0
        for coefficient in self._pieces[index].tolist():
            value = value * offset + coefficient
        return value

    def values(self, times: np.ndarray) -> np.ndarray:
        """Return the values at an array of times."""
        first, last = self.span
        inside = np.clip(times, first, last)
        pieces = self._piece_of(inside)
        offsets = inside - self._times[pieces]
        values = np.zeros(np.shape(times))
        for coefficients in self._pieces.T:
            values = values * offsets + coefficients[pieces]
        return np.where(abs(times - inside) <= self._time_rounding, values, np.nan)

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest of the values at both ends and at the samples between them.

        A cubic spline may pass these by a little.
        """
        low, high = np.broadcast_arrays(np.clip(low, *self.span), np.clip(high, *self.span))
        ends = np.array([self.values(low), self.values(high)])
        limits = np.stack([self._piece_of(low), self._piece_of(high)], axis=-1) + 1
        has_samples = limits[..., 1] > limits[..., 0]
        samples = np.append(self._pieces[:, -1], np.nan)  # the last limit must be an index too
        least, greatest = (
            np.where(has_samples, extreme.reduceat(samples, limits.ravel())[::2].reshape(low.shape), np.nan)
            for extreme in (np.fmin, np.fmax)
        )
        return np.fmin(ends.min(axis=0), least), np.fmax(ends.max(axis=0), greatest)

    def times_between(self, low: float, high: float) -> np.ndarray:
        """Return the times of the samples from `low` to `high`."""
        return self._times[self._times.searchsorted(low) : self._times.searchsorted(high, "right")]

    def breaks(self, low: float, high: float) -> np.ndarray:
        """Return the times from `low` to `high` at which the series jumps, or has a kink worth a restart.

        Where there are few kinks, each is. Of many, only those are that stand out from their neighbours.
        """
        is_within = (low <= self._times) & (self._times <= high)
        if self._interpolation == "previous":
            return self._times[1:][is_within[1:] & (np.diff(self._pieces[:, -1]) != 0)]
        if self._interpolation == "cubic" or len(self._times) < 3:
            return np.empty(0)
        gaps = np.diff(self._times)
        slopes, values = self._pieces[:-1].T
        kinks = abs(np.diff(slopes))
        shorter = np.minimum(gaps[:-1], gaps[1:])
        rounding = 4 * np.finfo(float).eps * (abs(values[1:]) + abs(slopes[1:] * self._times[1:-1])) / shorter
        is_kink = is_within[1:-1] & (kinks > rounding)
        if np.count_nonzero(is_kink) > _FEW_KINKS:
            window = np.ones(2 * _NEIGHBOURS + 1)
            mean_kinks = np.convolve(kinks, window / len(window))[_NEIGHBOURS:-_NEIGHBOURS]
            ends_long_gap = np.maximum(gaps[:-1], gaps[1:]) > _STANDING_OUT * shorter
            is_kink &= (kinks > _STANDING_OUT * mean_kinks) | ends_long_gap
        return self._times[1:-1][is_kink]

    def _piece_of(self, times: np.ndarray) -> np.ndarray:
        return self._times.searchsorted(times, "right") - 1

    def digest(self, reach: float = math.inf) -> str:
        """Return a hash of the samples on which the values up to the time `reach` depend."""
        count = {
            "previous": self._times.searchsorted(reach, "right"),
            "linear": self._times.searchsorted(reach) + 1,
            "cubic": len(self._times),
        }[self._interpolation]
        samples = np.concatenate([self._times[:count], self._pieces[:count, -1]]) + 0.0  # −0 becomes 0
        return hashlib.sha256(self._interpolation.encode() + samples.astype("<f8").tobytes()).hexdigest()


def read_series(
    path: Path,
    *,
    time: Key = None,
    column: Key = None,
    interpolation: str = "linear",
    decimal: str | None = None,
) -> Series:
    """Read a series from a CSV file. The other arguments are the keys of a case's [series] table."""
    text = read_text(path, MAX_BYTES)
    with located(path):
        rows, separator = read_rows(text)
        time_cells, value_cells = select(rows, separator, time, column)
        numbers = read_numbers(time_cells + value_cells, decimal, likely="." if separator in ", " else None)
        samples = np.reshape(numbers, (2, -1))
        order = np.argsort(samples[0], kind="stable")
        times, values = samples[:, order]
        if len(times) < 2:
            raise InputError("it has only one sample. Give at least two, or use a parameter.")
        _refuse_repeated_times(times, [time_cells[index] for index in order])
        try:
            with np.errstate(over="raise", invalid="raise"):
                return Series(np.ascontiguousarray(times), values, interpolation)
        except (FloatingPointError, ValueError):
            raise InputError("its slopes overflow. Use other units.") from None


def _refuse_repeated_times(sorted_times: np.ndarray, cells: list[Cell]) -> None:
    repeats = np.flatnonzero(sorted_times[1:] == sorted_times[:-1])
    if len(repeats):
        earlier_line, _ = cells[repeats[0]]
        line, text = cells[repeats[0] + 1]
        raise InputError(
            f"line {line}: the time {quoted(text)} is on line {earlier_line} too. "
            'Delete one of the rows; for a jump, use interpolation = "previous".'
        )
