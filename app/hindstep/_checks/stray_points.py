"""The check that no accepted step has a point source outside the mesh."""

from hindstep._errors import SolveError
from hindstep._io.checkpoint import Saved
from hindstep._model.points import PointMass
from hindstep._observers.observer import Observer, RunInfo
from hindstep._stepping.step import Step


class StrayPoints(Observer):
    """This ends a run whose moving point has left. A path that is known ahead is refused earlier."""

    def start(self, run: RunInfo, saved: Saved | None) -> None:
        self._points = [each for each in run.model.moving if isinstance(each, PointMass)]

    def observe(self, step: Step) -> None:
        for point in self._points:
            if point.complaint:
                raise SolveError(
                    f"{point.complaint} It is there at t = {step.state.time:.9g}. Keep it inside."
                )
