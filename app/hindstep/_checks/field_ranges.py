"""The range of each field over a run, which is the scale against which the checks judge."""

import numpy as np

from hindstep._algebra.layout import hull

MATERIAL_FRACTION = 0.01
"""A fault is worth a warning once it has changed a field by this part of its range."""

_NOISE_LEVEL = 1e-8  # of a field's magnitude; rounding and converged solves leave less


class FieldRanges:
    """These are the least and the greatest value that each field has had, as two rows in `extremes`."""

    def __init__(self, extremes: np.ndarray | list[list[float]]) -> None:
        self.extremes = np.array(extremes, float)

    def include(self, extremes: np.ndarray) -> None:
        """Widen the ranges to hold these extremes too."""
        self.extremes = hull(self.extremes, extremes)

    @property
    def noise(self) -> np.ndarray:
        """The change of each field that means nothing beside its magnitude."""
        return _NOISE_LEVEL * abs(self.extremes).max(axis=0)

    @property
    def widths(self) -> np.ndarray:
        """The range of each field. It is 0 where it is all noise, or is not finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            widths = self.extremes[1] - self.extremes[0]
        return np.where(np.isfinite(widths) & (widths > self.noise), widths, 0.0)
