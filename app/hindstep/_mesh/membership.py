"""Finding a file's points, curves and faces among the entities of its cells."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.arrays import Members, MeshArrays
from hindstep._mesh.domain import KINDS
from hindstep._mesh.formats.contents import FAMILIES, Block, Label
from hindstep._mesh.limits import MAX_REGIONS
from hindstep._mesh.rows import positions, set_keys


class Regions:
    """Collects the members of regions. A code of -1 stands for one that is no part of any cell."""

    def __init__(self, mesh: MeshArrays, boundary: np.ndarray) -> None:
        self.mesh, self.boundary = mesh, boundary
        self.notes: list[str] = []
        self._codes: dict[tuple[int, str], list[np.ndarray]] = defaultdict(list)
        self._tags: dict[tuple[int, str], int | None] = {}

    def add(self, label: Label, dimension: int, codes: np.ndarray) -> None:
        # Names go to terminals and into XML.
        key = dimension, "".join(letter if letter.isprintable() else "?" for letter in label[0])
        if len(codes):
            self._codes[key].append(codes)
            self._tags[key] = label[1] if self._tags.get(key, label[1]) == label[1] else None

    def add_blocks(self, blocks: list[Block]) -> None:
        """Add blocks of a lower dimension than the cells."""
        unnamed: Counter[int] = Counter()
        for family in dict.fromkeys(block.family for block in blocks):
            dimension, vertices = FAMILIES[family]
            same = [block for block in blocks if block.family == family]
            codes = self._find(dimension, np.concatenate([block.nodes[:, :vertices] for block in same]))
            for block, part in zip(
                same, np.split(codes, np.cumsum([len(b.nodes) for b in same])), strict=False
            ):
                for label, rows in block.regions.items():
                    self.add(label, dimension, part[rows])
                if dimension and not block.regions:  # a lone point is the centre of an arc, or the like
                    unnamed[dimension] += int((part < 0).sum())
        for dimension, count in (+unnamed).items():
            self.notes.append(
                f"{count} elements of {KINDS[dimension]} are no part of any cell, and play no part."
            )

    def add_node_sets(self, sets: dict[Label, np.ndarray]) -> None:
        """A set that consists of whole boundary facets stands for them; any other for its vertices."""
        cell, cells = self.mesh.cell, self.mesh.cells
        owners, local = np.divmod(self.boundary, len(cell.topology[-2]))
        facets = cells[owners[:, None], cell.topology[-2][local]]
        middles = np.unique(cells[:, cell.vertices :]) if sets else cells[:0]
        for label, nodes in sets.items():
            vertices = np.setdiff1d(nodes, middles)
            covered = np.isin(facets, vertices).all(axis=1)
            if len(vertices) and np.isin(vertices, facets[covered]).all():
                self.add(label, cell.dimension - 1, self.boundary[covered])
            else:
                self.add(label, 0, self._find(0, (vertices if len(vertices) else nodes)[:, None]))

    def members(self) -> list[Members]:
        if len(self._codes) > MAX_REGIONS:
            raise InputError(
                f"{len(self._codes):,} regions are more than the limit of {MAX_REGIONS:,}. Merge some."
            )
        regions = []
        for key in sorted(self._codes, key=lambda key: (-key[0], self._tags[key] or 0, key[1])):
            codes = np.concatenate(self._codes[key])
            found = np.sort(codes[codes >= 0])
            found = found[np.diff(found, prepend=-1) > 0]
            regions.append(Members(key[1], key[0], found, self._tags[key], int((codes < 0).sum())))
        return regions

    def _find(self, dimension: int, vertices: np.ndarray) -> np.ndarray:
        """The code of each entity in the first cell that has it. A vertex of -1 is in no cell."""
        cells, entities = self.mesh.cells, self.mesh.cell.topology[dimension]
        if entities.shape[1] != vertices.shape[1]:
            return np.full(len(vertices), -1)
        marked = np.zeros(len(self.mesh.points) + 1, bool)
        marked[vertices] = True
        candidates = np.flatnonzero(marked[cells][:, entities].all(axis=2))
        owners, local = np.divmod(candidates, len(entities))
        keys = set_keys(np.vstack([cells[owners[:, None], entities[local]], vertices]) + 1)
        return np.append(candidates, -1)[positions(keys[: len(candidates)], keys[len(candidates) :])]
