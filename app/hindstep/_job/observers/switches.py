"""The columns of history.csv that show the switches."""

from hindstep._case.built import BuiltCase
from hindstep._observers.observer import Observer
from hindstep._stepping.step import Step


class SwitchColumns(Observer):
    """These columns are 1 or 0. The row at the time of a change has the state before it."""

    def __init__(self, case: BuiltCase) -> None:
        self._settings = case.switch_states
        self.columns = list(case.switch_states)

    def values(self, step: Step, time: float) -> list[float]:
        return [setting.state for setting in self._settings.values()]


def make(case: BuiltCase) -> SwitchColumns | None:
    """Return the columns of the switches, if the case has any."""
    return SwitchColumns(case) if case.switch_states else None
