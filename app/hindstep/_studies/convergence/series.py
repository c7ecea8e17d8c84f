"""The errors of one method over the levels, their rates, and the floors that hide a rate."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hindstep._studies.convergence.runs import RefinedRun

MEASURES = L2, H1, LARGEST = range(3)
"""The L² norm and the H¹ seminorm at the end, and the largest L² norm over time."""
HEADS = ("L² error", "H¹ error", "max L² error")

SHARE = 0.1
"""A floor that is this share of an error can move its rate by 0.15."""

_NEAR = 0.25  # rates that are closer than this agree
_EPSILON = sys.float_info.epsilon


@dataclass(frozen=True)
class Level:
    step: float
    h: float
    dofs: int
    errors: np.ndarray
    rounding: np.ndarray
    """Errors under this are rounding."""
    doubtful: np.ndarray
    """Errors under this may be rounding."""

    @classmethod
    def of(cls, run: RefinedRun, errors: np.ndarray, sizes: np.ndarray, steps: int) -> "Level":
        """`sizes` are the solution's own norms, and `steps` those of the longest run behind `errors`."""
        mesh, dofs = run.model.mesh, run.layout.global_size
        dimension, degree = mesh.topology.dim, max(field.degree for field in run.model.fields)
        # A box with n cells a side gets h = 1/n, whatever its cells are.
        boxes = mesh.topology.index_map(dimension).size_global
        boxes /= math.factorial(dimension) if mesh.ufl_cell().is_simplex else 1
        h = (run.case.domain.measure() / boxes) ** (1 / dimension)
        rounding = 100 * _EPSILON * sizes
        rounding[H1] += rounding[L2] * degree / h
        # At worst it adds up over the steps, and grows with the condition number of the stiffness matrix.
        worst = 3 * _EPSILON * sizes[LARGEST] * (steps + degree**2 * dofs ** (2 / dimension))
        doubtful = np.full(len(sizes), worst)
        doubtful[H1] *= degree / h
        return cls(run.step, h, dofs, errors, rounding, doubtful)


@dataclass(frozen=True)
class Entry:
    error: float
    rate: float | None
    floor: str
    """Where there is no rate because of one: "rounding", "space" or "time"."""


@dataclass(frozen=True)
class Series:
    order: int
    degrees: Sequence[int]
    variable: str
    levels: Sequence[Level]
    other: np.ndarray | None = None
    """What the discretisation that is not refined adds to the errors."""

    @property
    def degree(self) -> str:
        return "/".join(map(str, self.degrees if len(set(self.degrees)) > 1 else self.degrees[:1]))

    @property
    def name(self) -> str:
        return f"BDF-{self.order}" + (f", degree {self.degree}" if self.variable == "space" else "")

    @property
    def floors(self) -> set[str]:
        return {entry.floor for measure in MEASURES for entry in self.entries(measure) if entry.floor}

    def expected(self, measure: int) -> int:
        """The rate of a smooth solution."""
        if self.variable == "time":
            return self.order
        degree = min(self.degrees) if measure in MEASURES else self.degrees[measure - len(MEASURES)]
        return degree + (measure != H1)

    def entries(self, measure: int) -> list[Entry]:
        entries: list[Entry] = []
        last = Entry(0.0, None, "")
        for level in self.levels:
            error = float(level.errors[measure])
            rate = math.log2(last.error / error) if last.error and 0 < error < math.inf else None
            floor = last.floor or self._floor(level, measure, rate, last.rate)
            entries.append(last := Entry(error, None if floor else rate, floor))
        if entries[1].floor and entries[0].error <= entries[1].error:
            entries[0] = Entry(entries[0].error, None, entries[1].floor)
        return entries

    def _floor(self, level: Level, measure: int, rate: float | None, earlier: float | None) -> str:
        error = level.errors[measure]
        if error <= level.rounding[measure]:
            return "rounding"
        if self.other is not None and self.other[measure] > max(SHARE * error, level.doubtful[measure]):
            return "space" if self.variable == "time" else "time"
        if rate is not None and error <= level.doubtful[measure]:
            trends = [self.expected(measure), *([earlier] if earlier else [])]
            if all(abs(rate - trend) > _NEAR for trend in trends):
                return "rounding"
        return ""
