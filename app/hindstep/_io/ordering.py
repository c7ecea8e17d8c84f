"""Numbering cells and nodes in the same way on any number of ranks, for files."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI


class _Route:
    """Sends each row to a rank, and can bring answers back."""

    def __init__(self, comm: MPI.Comm, destinations: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        return self._exchange(rows[self._order], self._sent, self._received)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        back = self._exchange(rows, self._received, self._sent)
        result = np.empty_like(back)
        result[self._order] = back
        return result

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        width, out = int(np.prod(rows.shape[1:])), np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv((np.ascontiguousarray(rows), sent * width), (out, received * width))
        return out


class FileOrder:
    """Rows sorted by distinct keys. Each rank reads or writes one slice of them, from `first` on."""

    def __init__(self, comm: MPI.Comm, keys: np.ndarray) -> None:
        span = comm.allreduce(int(keys.max(initial=0)), MPI.MAX) // comm.size + 1
        self._route = _Route(comm, keys // span)
        self._sorting = np.argsort(self._route.send(keys))
        self.count = len(self._sorting)
        self.first: int = comm.exscan(self.count) or 0
        self.total: int = comm.allreduce(self.count)

    def to_slice(self, rows: np.ndarray) -> np.ndarray:
        return self._route.send(rows)[self._sorting]

    def from_slice(self, rows: np.ndarray) -> np.ndarray:
        unsorted = np.empty_like(rows)
        unsorted[self._sorting] = rows
        return self._route.answer(unsorted)

    def positions(self) -> np.ndarray:
        return self.from_slice(self.first + np.arange(self.count))


def cell_keys(mesh: Mesh) -> np.ndarray:
    """The place of each owned cell in the mesh's input."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    return np.asarray(mesh.topology.original_cell_index[: cells.size_local], np.int64)


def node_order(space: fem.FunctionSpace) -> FileOrder:
    """The owned nodes, in the order in which they first appear in the input's cells."""
    comm, nodes, cells = space.mesh.comm, space.dofmap.index_map, cell_keys(space.mesh)
    table = space.dofmap.list[: len(cells)]
    keys = np.full(nodes.size_local + nodes.num_ghosts, np.iinfo(np.int64).max)
    for column in range(table.shape[1]):
        np.minimum.at(keys, table[:, column], cells * table.shape[1] + column)
    to_owners = _Route(comm, np.asarray(nodes.owners))
    shared = to_owners.send(np.asarray(nodes.ghosts)) - nodes.local_range[0]
    np.minimum.at(keys, shared, to_owners.send(keys[nodes.size_local :]))
    return FileOrder(comm, keys[: nodes.size_local])
