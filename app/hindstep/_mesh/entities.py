"""Describe entities of a distributed mesh alike on any number of ranks. All functions are collective."""

import dolfinx
import numpy as np

from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.rows import CHECKSUM_MODULUS, checksum, chunks
from hindstep._mesh.sides import entities_of_cells


def entities_of_owned_cells(mesh: dolfinx.mesh.Mesh, dimension: int) -> np.ndarray:
    """Return the entities of a dimension, with a row for each cell that this rank owns."""
    return entities_of_cells(mesh, dimension)[: mesh.topology.index_map(mesh.topology.dim).size_local]


def midpoints(mesh: dolfinx.mesh.Mesh, dimension: int, entities: np.ndarray) -> np.ndarray:
    """Return the mean of the vertices of each entity, in three coordinates."""
    topology = mesh.topology
    topology.create_connectivity(dimension, topology.dim)
    topology.create_connectivity(topology.dim, dimension)
    vertex_count = ReferenceCell(topology.cell_name()).topology[dimension].shape[1]
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension, entities.astype(np.int32))[:, :vertex_count]
    result = np.empty((len(entities), 3))
    for chunk in chunks(len(entities)):
        # Sorted, they round alike on every rank. A coordinate that all vertices share stays exact.
        x = np.sort(mesh.geometry.x[nodes[chunk]], axis=1)
        result[chunk] = x[:, 0] + (x - x[:, :1]).mean(axis=1)
    return result


def facets_between(mesh: dolfinx.mesh.Mesh, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sorted local facets that have a cell of `first` on one side and of `second` on the other.

    Those inside an overlap of the two are left out.
    """
    dimension = mesh.topology.dim - 1
    cell_facets = entities_of_owned_cells(mesh, dimension)

    def cell_counts(cells: np.ndarray) -> np.ndarray:
        counts = dolfinx.la.vector(mesh.topology.index_map(dimension), dtype=np.float32)
        np.add.at(counts.array, cell_facets[cells[cells < len(cell_facets)]].ravel(), 1)
        counts.scatter_reverse(dolfinx.la.InsertMode.add)
        counts.scatter_forward()
        return counts.array.copy()

    in_first, in_second, in_both = map(cell_counts, (first, second, np.intersect1d(first, second)))
    return np.flatnonzero(in_first * in_second > in_both**2).astype(np.int32)


def entities_checksum(mesh: dolfinx.mesh.Mesh, dimension: int, entities: np.ndarray) -> int:
    """Return the checksum of the entity codes of some entities, which must include their ghosts."""
    cell_entities = entities_of_owned_cells(mesh, dimension)
    cells, local_entities = np.nonzero(np.isin(cell_entities, entities))
    codes = np.asarray(mesh.topology.original_cell_index)[cells] * cell_entities.shape[1] + local_entities
    return mesh.comm.allreduce(checksum(codes)) % CHECKSUM_MODULUS
