"""The file sweep.csv, which has a row for each point."""

import csv
import io
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic

from hindstep._errors import SolveError
from hindstep._job.folder import write_atomically
from hindstep._observers.table import as_cell, as_text
from hindstep._studies.sweep.grid import Grid, Value
from hindstep._studies.sweep.points import Outcome

_SECONDS_BETWEEN_SAVES = 1.0
_MOST_SHARE_OF_SAVING = 0.02  # of the time, for a long sheet or a slow disk


class Sheet:
    """A sheet keeps the outcomes, and replaces its file whole, so that a kill leaves a sound one.

    `report` is called with the index and the outcome of each point that ends.
    """

    def __init__(self, path: Path, grid: Grid, report: Callable[[int, Outcome], None]) -> None:
        self.size = grid.size
        self.outcomes = [Outcome()] * grid.size
        self._path = path
        self._grid = grid
        self._report = report
        self._has_news = False
        self._next_save_time = 0.0

    def enter(self, index: int, outcome: Outcome) -> None:
        """Keep the outcome of a point, unless it was stopped."""
        if outcome.status != "pending":
            self.outcomes[index] = outcome
            self._has_news = True
            self._report(index, outcome)

    def save_if_due(self) -> None:
        """Write new outcomes, if the last save is long enough ago."""
        if self._has_news and monotonic() >= self._next_save_time:
            with suppress(SolveError):  # the disk may have room again at the last save, which does raise
                self.save()

    def save(self) -> None:
        """Write the file."""
        began = monotonic()
        try:
            write_atomically(self._path, self._as_csv())
            self._has_news = False
        finally:
            pause = max(_SECONDS_BETWEEN_SAVES, (monotonic() - began) / _MOST_SHARE_OF_SAVING)
            self._next_save_time = monotonic() + pause

    def _as_csv(self) -> str:
        # A swept key may change the columns of the history, so the sheet has those of all points.
        columns = list(dict.fromkeys(name for outcome in self.outcomes for name in outcome.last_row))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_text, [*self._grid.axes, "status", *columns, "warnings", "message"]))
        for index, outcome in enumerate(self.outcomes):
            keys = map(_value_as_cell, self._grid.point(index).values())
            numbers = (as_cell(outcome.last_row.get(name)) for name in columns)
            message = _text_as_cell(outcome.message)
            writer.writerow([*keys, outcome.status, *numbers, " ".join(outcome.warnings), message])
        return text.getvalue()


def _value_as_cell(value: Value) -> str:
    return value.text if type(value.value) in (int, float) else _text_as_cell(value.text)


def _text_as_cell(text: str) -> str:
    return as_text(" ".join(text.split()))
