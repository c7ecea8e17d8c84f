"""Distances between solutions, followed through time."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl

from hindstep._errors import SolveError
from hindstep._model.model import Model
from hindstep._observers.functionals import Norms, error_norms
from hindstep._studies.convergence.runs import RefinedRun
from hindstep._studies.convergence.transfer import Transfer

Watch = Callable[[float, int, float], None]
"""Takes the fraction done, the step and the time."""


class Gap:
    """`show` puts something into a model's u, which is measured `parts` times in each coarsest step."""

    def __init__(
        self, runs: Sequence[RefinedRun], parts: int, show: Callable[[], None], norms: tuple[Norms, Norms]
    ) -> None:
        self.runs, self.parts, self._show = runs, parts, show
        self._values, self._gradients = norms
        self._largest = 0.0
        self.errors = np.empty(0)
        """At the end, in the order of `series.MEASURES`, and then each field's L² norm."""

    def record(self, *, last: bool) -> None:
        self._show()
        fields = self._values()
        whole = math.hypot(*fields)
        if not math.isfinite(whole):
            run = self.runs[0]
            raise SolveError(
                f"{run} has no finite error at t = {run.time:.9g}. "
                "Take a smaller step, and check any exact solution there."
            )
        self._largest = max(self._largest, whole)
        if last:
            self.errors = np.array([whole, math.hypot(*self._gradients()), self._largest, *fields])


class Gauge:
    """Makes the gaps of the runs of one model."""

    def __init__(self, model: Model) -> None:
        self._model, values = model, [field.value for field in model.fields]
        self._norms = Norms(model, values), Norms(model, [ufl.grad(each) for each in values])

    @cached_property
    def _error_norms(self) -> tuple[Norms, Norms]:
        return error_norms(self._model), error_norms(self._model, gradient=True)

    def size(self, run: RefinedRun) -> Gap:
        return Gap([run], 1, run.show, self._norms)

    def from_exact(self, run: RefinedRun, parts: int) -> Gap:
        return Gap([run], parts, run.show, self._error_norms)

    def between(self, run: RefinedRun, finer: RefinedRun, parts: int) -> Gap:
        """`finer` belongs to this gauge's model, and `run` to it or to one on a coarser mesh."""
        if run.model is finer.model:
            return Gap([run, finer], parts, lambda: finer.show(less=run.values), self._norms)
        transfer = Transfer(run.model, finer.model)

        def show() -> None:
            run.show()
            finer.show(less=transfer())

        return Gap([run, finer], parts, show, self._norms)


def follow(gaps: Sequence[Gap], watch: Watch | None = None) -> None:
    """Take all their runs to the end in lockstep."""
    parts, first = max(gap.parts for gap in gaps), gaps[0].runs[0]
    ticks = first.count // first.parts * parts
    for tick in range(1, ticks + 1):
        for gap in gaps:
            if tick * gap.parts % parts == 0:
                for run in gap.runs:
                    run.reach(tick * run.parts // parts)
                gap.record(last=tick == ticks)
                time = gap.runs[0].time
        if watch is not None:
            watch(tick / ticks, tick, time)
