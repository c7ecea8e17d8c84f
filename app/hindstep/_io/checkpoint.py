"""The whole state of a run in one file, which any number of ranks can read."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from hindstep._algebra.layout import Layout
from hindstep._errors import InputError, collectively, on_root
from hindstep._io.drafts import draft_path, replacing
from hindstep._io.ordering import FileOrder, node_order
from hindstep._io.slabs import SlabFile
from hindstep._io.writing import writing

FORMAT = 1


@dataclass
class Saved:
    """This is one part's share of a checkpoint: a record that JSON can hold, and vectors of owned dofs."""

    record: dict[str, Any]
    vectors: list[PETSc.Vec] = field(default_factory=list)


class Checkpoint:
    """A checkpoint stores its vectors in the order of the mesh's input, so it need not store the mesh."""

    def __init__(self, path: Path, space: fem.FunctionSpace) -> None:
        self.path = path
        self._space = space
        self._comm = space.mesh.comm
        self._block_size = space.dofmap.index_map_bs

    @cached_property
    def _order(self) -> FileOrder:
        return node_order(self._space)

    def write(self, shares: Mapping[str, Saved]) -> None:
        """Store some shares by their keys. The file is only ever replaced by a whole one."""
        order = self._order
        comm = self._comm
        vectors = {
            f"{key}/{index}": vector
            for key, share in shares.items()
            for index, vector in enumerate(share.vectors)
        }
        record = {
            "format": FORMAT,
            "shares": {key: share.record for key, share in shares.items()},
            "vectors": {key: len(share.vectors) for key, share in shares.items()},
        }
        shapes = dict.fromkeys(vectors, ((order.total, self._block_size), np.float64))
        # Inside the block every failure is already one of all ranks.
        with (
            collectively(comm),
            writing(self.path),
            replacing(self.path) if comm.rank == 0 else nullcontext(),
        ):
            file = SlabFile(comm, draft_path(self.path), shapes, {"record": json.dumps(record)})
            for name, vector in vectors.items():
                rows = order.to_slice(vector.array_r.reshape(-1, self._block_size))
                file.write(order.first, {name: rows})
            file.sync()

    def read(self, layout: Layout) -> dict[str, Saved]:
        """Return all the shares by their keys."""
        record = _read_record(self._comm, self.path)
        shares = {key: Saved(share) for key, share in record["shares"].items()}
        for key, count in record["vectors"].items():
            shares[key].vectors = [self._read_vector(f"{key}/{index}", layout) for index in range(count)]
        return shares

    def read_records(self) -> dict[str, Any]:
        """Return the record of each share, without its vectors. That needs no matching mesh."""
        return _read_record(self._comm, self.path)["shares"]

    def _read_vector(self, name: str, layout: Layout) -> PETSc.Vec:
        order = self._order
        with collectively(self._comm):
            rows = _read_dataset(self.path, name, slice(order.first, order.first + order.count))
            if rows.shape != (order.count, self._block_size):
                raise InputError(f"{self.path} is of another mesh or space. Undo that change.")
        vector = layout.vector()
        vector.array[:] = order.from_slice(rows).ravel()
        return vector


def _read_record(comm: MPI.Comm, path: Path) -> dict[str, Any]:
    text = on_root(comm, lambda: _read_dataset(path, "record", ()))
    try:
        record = json.loads(text)
        is_later_format = record["format"] > FORMAT
    except (ValueError, TypeError, KeyError) as error:
        raise _damaged(path, error) from None
    if is_later_format:
        raise InputError(f"{path} has format {record['format']}, from a later Hindstep. Upgrade to read it.")
    return record


def _read_dataset(path: Path, name: str, rows: slice | tuple[()]) -> Any:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return file[name][rows]
    except (OSError, KeyError) as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is not a whole checkpoint ({error}). Put it back, or start again with --overwrite."
    )
