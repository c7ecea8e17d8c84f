"""What a run must know of how its data change in time, so that no step passes over an event."""

from collections.abc import Sequence
from typing import NamedTuple

from hindstep._model.model import Model


class Peak(NamedTuple):
    """Some data are farthest from their earlier values at `time`, and stay about there for `duration`."""

    time: float
    duration: float


class TimeData:
    """These are the time-dependent data of a model, between two times. All ranks get the same answers."""

    def __init__(self, model: Model, start: float, end: float) -> None:
        self._model = model

    def jumps(self) -> Sequence[float]:
        """Return the times from the start to the end, both included, at which data jump or kink."""
        return []

    def jumps_at_start(self) -> bool:
        """Return whether some data differ at the start from their limit just after it."""
        return False

    def longest_step(self, span: tuple[float, float], time: float, step: float, count: int = 1) -> float:
        """Return a step, at most `step`, of which the next `count` from `time` pass over no feature.

        `span` is the start and the end of the segment. The answer depends on nothing outside it.
        """
        return step

    def peaks(self, span: tuple[float, float]) -> Sequence[Peak]:
        """Return at most three peaks of the data within a segment, other than its end."""
        return []
