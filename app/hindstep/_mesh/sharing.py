"""Telling every rank that holds a mesh entity of it, whichever rank found it."""

import dolfinx
import numpy as np


class EntitySharing:
    """This serves the entities of one dimension. Making it and using it are collective.

    A use touches only the entities that were found and those between ranks, so many small regions are cheap.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, dimension: int) -> None:
        mesh.topology.create_entities(dimension)
        index_map = mesh.topology.index_map(dimension)
        self._marks = dolfinx.la.vector(index_map, dtype=np.float32)
        self._marks.array[index_map.size_local :] = 1
        self._exchange()
        self._shared = np.flatnonzero(self._marks.array)

    def found_on_any_rank(self, found: np.ndarray) -> np.ndarray:
        """Return the local entities, sorted, that this rank has `found` or shares with a rank that has."""
        marks = self._marks.array
        marks[self._shared] = 0
        marks[found] = 1
        self._exchange()
        return np.union1d(found, self._shared[marks[self._shared] > 0]).astype(np.int32)

    def _exchange(self) -> None:
        self._marks.scatter_reverse(dolfinx.la.InsertMode.add)
        self._marks.scatter_forward()
