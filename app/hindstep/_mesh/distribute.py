"""From arrays to a partitioned dolfinx mesh."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from hindstep._errors import collectively
from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.domain import Domain, Group
from hindstep._mesh.rows import checksum


def partitioner(comm: MPI.Comm, cells: int, cells_per_facet: int = 2, *, in_order: bool = False) -> Any:
    """`in_order` gives each rank a run of consecutive cells, which takes no time."""
    if comm.size == 1:
        return None
    # Graph partitioners can fail when there is next to nothing to share.
    if cells >= 16 * comm.size and not in_order:
        return dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, cells_per_facet)

    def runs(holders: MPI.Comm, parts: int, cell_types: Any, vertices: Any) -> Any:
        count = len(vertices[0]) // dolfinx.cpp.mesh.cell_num_vertices(cell_types[0])
        ranks = (holders.scan(count) - count + np.arange(count)) * parts // cells
        return dolfinx.cpp.graph.AdjacencyList_int32(ranks.astype(np.int32))

    return runs


def from_root(comm: MPI.Comm, make: Callable[[], MeshArrays]) -> MeshArrays:
    """Each rank's share of a mesh that rank 0 makes and holds."""
    with collectively(comm):
        whole = make() if comm.rank == 0 else None
    empty = comm.bcast(whole and whole.emptied())
    return whole or empty


def distribute(comm: MPI.Comm, share: MeshArrays) -> Domain:
    starts = np.cumsum([0, *comm.allgather(len(share.cells))])
    element = basix.ufl.element("Lagrange", share.cell.name, share.cell.degree, shape=share.points.shape[1:])
    parts = partitioner(comm, int(starts[-1]), share.cells_per_facet)
    mesh = dolfinx.mesh.create_mesh(
        comm, share.cells, ufl.Mesh(element), share.points, parts, share.cells_per_facet
    )
    directory = _Directory(mesh, starts)
    groups = []
    for region in share.regions:
        locate = partial(
            directory.entities, region.dimension, len(share.cell.topology[region.dimension]), region.codes
        )
        groups.append(
            Group(region.name, region.dimension, locate, region.tag, region.strays, checksum(region.codes))
        )
    return Domain(mesh, groups, share.notes, share.convex)


class _Directory:
    """Where the cells that this rank read have gone."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, starts: np.ndarray) -> None:
        self.mesh, self.starts = mesh, starts

    @cached_property
    def _addresses(self) -> np.ndarray:
        """The rank and the local index of each."""
        comm = self.mesh.comm
        original = np.asarray(self.mesh.topology.original_cell_index)
        readers = np.searchsorted(self.starts, original, side="right") - 1
        rows = np.column_stack(
            [original - self.starts[readers], np.full_like(original, comm.rank), np.arange(len(original))]
        )
        received = _send(comm, rows.astype(np.int32), readers)
        addresses = np.empty((len(received), 2), np.int32)
        addresses[received[:, 0]] = received[:, 1:]
        return addresses

    def entities(self, dimension: int, per_cell: int, codes: np.ndarray) -> np.ndarray:
        """The local entities that the codes of all ranks stand for."""
        comm, topology = self.mesh.comm, self.mesh.topology
        ranks, cells = self._addresses[codes // per_cell - self.starts[comm.rank]].T
        local = _send(comm, cells.astype(np.int64) * per_cell + codes % per_cell, ranks)
        if dimension == topology.dim:
            return local
        topology.create_connectivity(topology.dim, dimension)
        topology.create_connectivity(dimension, topology.dim)
        return topology.connectivity(topology.dim, dimension).array[local]


def _send(comm: MPI.Comm, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Send each row to its rank, and return the rows received."""
    ends = np.cumsum(np.bincount(ranks, minlength=comm.size))
    return np.concatenate(comm.alltoall(np.split(rows[np.argsort(ranks, kind="stable")], ends[:-1])))
