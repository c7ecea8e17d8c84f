"""What a run has cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter


@dataclass
class Work:
    """Counts for the step matrix alone: projections and the certificate solve other systems."""

    matrix_assemblies: int = 0
    matrix_updates: int = 0
    factorizations: int = 0
    preconditioner_setups: int = 0
    linear_solves: int = 0
    linear_iterations: int = 0
    starting_solves: int = 0
    newton_iterations: int = 0
    rejected_steps: int = 0


class Stopwatch:
    """Seconds by phase. The time of a phase inside another counts for the inner one only."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("setup", "starting", "stepping", "output"), 0.0)
        self._inner = 0.0

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        began, outer, self._inner = perf_counter(), self._inner, 0.0
        try:
            yield
        finally:
            taken = perf_counter() - began
            self.seconds[phase] += taken - self._inner
            self._inner = outer + taken
