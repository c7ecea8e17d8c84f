"""A mesh as plain arrays, in a numbering that does not depend on the ranks."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from hindstep._mesh.reference import Cell


@dataclass(frozen=True)
class Members:
    """A region. Entity e of cell c has the code c·n + e, where a cell has n entities of that dimension."""

    name: str
    dimension: int
    codes: np.ndarray
    tag: int | None = None
    strays: int = 0


@dataclass(frozen=True)
class MeshArrays:
    """A whole mesh, or one rank's consecutive points and cells with the members in those cells."""

    cell: Cell
    points: np.ndarray
    cells: np.ndarray
    regions: list[Members] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    convex: bool | None = None
    cells_per_facet: int = 2  # more where curves or surfaces branch

    def emptied(self) -> MeshArrays:
        """The share of a rank that holds nothing."""
        regions = [replace(region, codes=region.codes[:0]) for region in self.regions]
        cell = Cell(self.cell.name, self.cell.degree)  # without its cached element, which cannot be pickled
        return replace(self, cell=cell, points=self.points[:0], cells=self.cells[:0], regions=regions)
