"""Monitors measure the norms of errors, or of solutions, while the runs advance together."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl

from hindstep._errors import SolveError
from hindstep._model.model import Model
from hindstep._observers.functionals import Norms, error_norms
from hindstep._studies.convergence.runs import RefinedRun
from hindstep._studies.convergence.transfer import MeshTransfer

ProgressCallback = Callable[[float, int, float], None]
"""A progress callback takes the fraction done, the step and the time."""


class NormMonitor:
    """A monitor samples the norms of a solution, of its error, or of the difference of two solutions.

    Before each sample, `set_state` puts the solution or the difference into a model's u. The pair
    `norm_evaluators` then gives each field's L² norm and H¹ seminorm.

    Attributes:
        runs: The one or two runs that are measured, the coarser first.
        samples_per_coarse_step: The number of samples in each of the study's coarsest steps.
        norms: The results, in the order of `error_sequence.MEASURES` and then each field's L² norm at
            the end. The shape is (3 + fields,) after the last sample, and the array is empty before it.
    """

    def __init__(
        self,
        runs: Sequence[RefinedRun],
        samples_per_coarse_step: int,
        set_state: Callable[[], None],
        norm_evaluators: tuple[Norms, Norms],
    ) -> None:
        self.runs = runs
        self.samples_per_coarse_step = samples_per_coarse_step
        self.norms = np.empty(0)
        self._set_state = set_state
        self._l2_norms, self._h1_seminorms = norm_evaluators
        self._max_l2_norm = 0.0

    def sample(self, *, is_last: bool) -> None:
        """Measure the runs at the time that they have reached. The last sample fills `norms`."""
        self._set_state()
        field_norms = self._l2_norms()
        l2_norm = math.hypot(*field_norms)
        if not math.isfinite(l2_norm):
            run = self.runs[0]
            raise SolveError(
                f"{run} has no finite error at t = {run.time:.9g}. "
                "Take a smaller step, and check any exact solution there."
            )
        self._max_l2_norm = max(self._max_l2_norm, l2_norm)
        if is_last:
            h1_seminorm = math.hypot(*self._h1_seminorms())
            self.norms = np.array([l2_norm, h1_seminorm, self._max_l2_norm, *field_norms])


class MonitorFactory:
    """This makes the monitors for the runs of one model, so that they share the compiled norms."""

    def __init__(self, model: Model) -> None:
        self._model = model
        values = [field.value for field in model.fields]
        gradients = [ufl.grad(value) for value in values]
        self._solution_norms = (Norms(model, values), Norms(model, gradients))

    @cached_property
    def _error_norms(self) -> tuple[Norms, Norms]:
        """The norms of the error, which are compiled on demand because they need an exact solution."""
        return error_norms(self._model), error_norms(self._model, gradient=True)

    def solution(self, run: RefinedRun) -> NormMonitor:
        """Return a monitor of a run's solution itself, which samples once in each coarse step."""
        return NormMonitor([run], 1, run.set_model_state, self._solution_norms)

    def error(self, run: RefinedRun, samples_per_coarse_step: int = 1) -> NormMonitor:
        """Return a monitor of a run's distance from the exact solution."""
        return NormMonitor([run], samples_per_coarse_step, run.set_model_state, self._error_norms)

    def difference(self, run: RefinedRun, finer: RefinedRun, samples_per_coarse_step: int = 1) -> NormMonitor:
        """Return a monitor of the distance between two runs.

        `finer` belongs to this factory's model, and `run` to that model or to one on a coarser mesh.
        """
        transfer = None if run.model is finer.model else MeshTransfer(run.model, finer.model)

        def set_difference() -> None:
            if transfer is None:
                finer.set_model_state(minus=run.values)
            else:
                run.set_model_state()
                finer.set_model_state(minus=transfer.interpolate())

        return NormMonitor([run, finer], samples_per_coarse_step, set_difference, self._solution_norms)


def run_in_lockstep(monitors: Sequence[NormMonitor], on_progress: ProgressCallback | None = None) -> None:
    """Advance the runs of all the monitors to the end together, and sample each monitor when it is due."""
    # A tick is the interval between two samples of the monitor that samples most often.
    ticks_per_coarse_step = max(monitor.samples_per_coarse_step for monitor in monitors)
    first_run = monitors[0].runs[0]
    coarse_step_count = first_run.step_count // first_run.substeps
    tick_count = coarse_step_count * ticks_per_coarse_step
    for tick in range(1, tick_count + 1):
        for monitor in monitors:
            is_due = tick * monitor.samples_per_coarse_step % ticks_per_coarse_step == 0
            if is_due:
                for run in monitor.runs:
                    run.advance_to(tick * run.substeps // ticks_per_coarse_step)
                monitor.sample(is_last=tick == tick_count)
                time = monitor.runs[0].time
        if on_progress is not None:
            on_progress(tick / tick_count, tick, time)
