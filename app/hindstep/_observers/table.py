"""history.csv: a row of numbers for each output time."""

import csv
import io
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hindstep._errors import InputError, collectively, on_root
from hindstep._io.checkpoint import Saved
from hindstep._io.writing import check_length, writing
from hindstep._observers.observer import Observer
from hindstep._observers.quantities import Quantities
from hindstep._observers.schedule import Schedule
from hindstep._stepping.stepper import State, Stepper

OWN_COLUMNS = ("step", "time", "step_size", "order")


def as_text(name: str) -> str:
    """So that a spreadsheet does not take a name for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


class Table(Observer):
    _key = "table"

    def __init__(self, path: Path, schedule: Schedule, quantities: Sequence[Quantities]) -> None:
        self._path, self._schedule, self._quantities = path, schedule, quantities
        self._file: io.FileIO | None = None

    def _attach(self, stepper: Stepper, saved: Saved | None) -> None:
        self._stepper, self._comm = stepper, stepper.model.mesh.comm
        self._schedule.begin(stepper.plan, stepper.state.time if saved else None)
        on_root(self._comm, lambda: self._open(saved.record["length"] if saved else 0))

    def __call__(self, state: State) -> None:
        with self._stepper.clock("output"):
            for time in self._schedule.due(state):
                self._stepper.show(time)
                values = [value for each in self._quantities for value in each.values(self._stepper, time)]
                cells = [repr(float(time)), repr(state.step_size), str(state.order)]
                cells += ["" if value is None else repr(float(value)) for value in values]
                with collectively(self._comm):
                    self._append(f"{state.step},{','.join(cells)}\n")

    def _save(self) -> Saved:
        def length() -> int:
            assert self._file is not None
            with writing(self._path):
                os.fsync(self._file)
            return self._file.tell()

        return Saved({"length": on_root(self._comm, length)})

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()

    def check(self, record: dict[str, Any]) -> None:
        """Refuse to go on with a file that is not the one that a checkpoint counts on."""
        check_length(self._path, record["length"])
        header = self._header().encode()
        with writing(self._path), self._path.open("rb") as file:
            if file.read(len(header)) != header:
                raise InputError(f"{self._path} has other columns than this case writes. Undo the change.")

    def _header(self) -> str:
        header = io.StringIO()
        names = [*OWN_COLUMNS, *(as_text(name) for each in self._quantities for name in each.columns)]
        csv.writer(header, lineterminator="\n").writerow(names)
        return header.getvalue()

    def _open(self, length: int) -> None:
        with writing(self._path):
            self._file = io.FileIO(self._path, "r+" if length else "w")
            self._file.truncate(length)
            self._file.seek(length)
        if not length:
            self._append(self._header())

    def _append(self, line: str) -> None:
        if self._file is None:
            return
        data, length = line.encode(), self._file.tell()
        with writing(self._path):
            try:
                while data:
                    data = data[self._file.write(data) :]
            except OSError:
                with suppress(OSError):  # half a row would read as a wrong number
                    self._file.truncate(length)
                raise
