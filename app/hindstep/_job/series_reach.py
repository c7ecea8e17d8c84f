"""How far a run has read each measured series. A restart may change only the samples after that."""

import sys

from hindstep._case.built import BuiltCase
from hindstep._observers.observer import Observer
from hindstep._stepping.step import Step

_WHOLE = sys.float_info.max  # a checkpoint's record has no infinity


class SeriesReach(Observer):
    """This observer keeps in `reach` the latest argument of each series at any accepted step.

    Rejected steps, and checks that look ahead in time, do not count: no result depends on them.
    A series that is called with a position, a field or a column counts as read whole.
    """

    def __init__(self, case: BuiltCase) -> None:
        self._measured = case.measured
        self.reach = {name: series.span[0] for name, series in case.measured.series.items()}

    def observe(self, step: Step) -> None:
        for name, series in self._measured.series.items():
            if name in self._measured.read_whole:
                self.reach[name] = _WHOLE
            last = series.span[1] if series.outside == "refuse" else _WHOLE
            for signal in self._measured.calls[name]:
                self.reach[name] = max(self.reach[name], min(signal.argument_at(step.data_time), last))
