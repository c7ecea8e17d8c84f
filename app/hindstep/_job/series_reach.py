"""How far a run has read each measured series. A restart may change only the samples after that."""

from hindstep._case.built import BuiltCase
from hindstep._observers.observer import Observer
from hindstep._stepping.step import Step


class SeriesReach(Observer):
    """This observer keeps in `reach` the latest argument of each series at any accepted step.

    Rejected steps, and checks that look ahead in time, do not count: no result depends on them.
    """

    def __init__(self, case: BuiltCase) -> None:
        self._calls = case.measured.calls
        self._spans = {name: series.span for name, series in case.measured.series.items()}
        self.reach = {name: first for name, (first, _) in self._spans.items()}

    def observe(self, step: Step) -> None:
        for name, signals in self._calls.items():
            _, last = self._spans[name]
            for signal in signals:
                self.reach[name] = max(self.reach[name], min(signal.argument_at(step.data_time), last))
