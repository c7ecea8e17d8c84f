"""The measured series of a case, and the places where its expressions call them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh

from hindstep._case.schema import CaseFile, SeriesTable
from hindstep._errors import InputError, located, on_root
from hindstep._model.constants import Number, Signal
from hindstep._model.symbolic import Expr, is_uniform, scalar_form
from hindstep._series.series import Series, read_series

_CHECKED_TIMES = 101


class MeasuredData:
    """This reads a case's series, and makes a `Signal` for each call of one, such as ambient(t).

    Attributes:
        series: The series by name.
        calls: The signals that have been made so far, by the name of their series.
    """

    def __init__(self, case: CaseFile, resolve: Callable[[str], Path], mesh: Mesh, time: Number) -> None:
        self._case = case
        self._mesh = mesh
        self._time = time
        self.series = {name: self._read(name, table, resolve) for name, table in case.series.items()}
        self.calls: dict[str, list[Signal]] = {name: [] for name in self.series}

    def functions(self) -> dict[str, Callable[[Expr], Expr]]:
        """Return the series as functions that an expression can call."""
        return {name: partial(self._call, name) for name in self.series}

    def notes(self) -> list[str]:
        """Return a remark on each series whose jumps cost fixed steps their order."""
        time = self._case.time
        if time.adaptive or time.jumps:
            return []
        return [
            f"The series {name} jumps at its rows, where fixed steps lose their order. "
            "List those times under time.jumps, or set time.adaptive."
            for name, series in self.series.items()
            if not series.is_continuous
        ]

    def _read(self, name: str, table: SeriesTable, resolve: Callable[[str], Path]) -> Series:
        options = table.model_dump(exclude={"file", "points", "outside", "argument"})
        with located(f"series.{name}"):
            return on_root(self._mesh.comm, lambda: read_series(resolve(table.file), **options))

    def _call(self, name: str, argument: Expr) -> Signal:
        series = self.series[name]
        argument = scalar_form(argument)
        if not is_uniform(argument):
            raise InputError(f"the series {name} is a function of time alone. Write {name}(t).")
        signal = Signal(self._mesh, series, argument, self._time)
        start = self._case.time.start
        # The two ends come first, so that the message names the farthest time that is missing.
        for time in (start, *np.linspace(self._case.time.span[1], start, _CHECKED_TIMES)):
            if np.isnan(signal.value_at(time)):
                raise InputError(
                    f"the series {name} covers {series.span[0]:.9g} to {series.span[1]:.9g}, but the run "
                    f"needs it at {signal.argument_at(time):.9g}. Add rows to its file, or shorten the run."
                )
        self.calls[name].append(signal)
        return signal
