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
from hindstep._io.drafts import draft_of, replacing
from hindstep._io.ordering import FileOrder, node_order
from hindstep._io.slabs import SlabFile
from hindstep._io.writing import writing

FORMAT = 1


@dataclass
class Saved:
    """A share of a checkpoint: what JSON can hold, and vectors of the problem's space."""

    record: dict[str, Any]
    vectors: list[PETSc.Vec] = field(default_factory=list)


class Checkpoint:
    """Vectors are stored in the order of the mesh's input, so the mesh itself need not be."""

    def __init__(self, path: Path, space: fem.FunctionSpace) -> None:
        self.path, self._space = path, space
        self._comm, self._width = space.mesh.comm, space.dofmap.index_map_bs

    @cached_property
    def _order(self) -> FileOrder:
        return node_order(self._space)

    def write(self, shares: Mapping[str, Saved]) -> None:
        """The file is replaced only by a whole one."""
        order, comm = self._order, self._comm
        vectors = {
            f"{key}/{i}": each for key, share in shares.items() for i, each in enumerate(share.vectors)
        }
        record = {
            "format": FORMAT,
            "shares": {key: share.record for key, share in shares.items()},
            "vectors": {key: len(share.vectors) for key, share in shares.items()},
        }
        shapes = dict.fromkeys(vectors, ((order.total, self._width), np.float64))
        # Inside the block every failure is already one of all ranks.
        with (
            collectively(comm),
            writing(self.path),
            replacing(self.path) if comm.rank == 0 else nullcontext(),
        ):
            file = SlabFile(comm, draft_of(self.path), shapes, {"record": json.dumps(record)})
            for name, vector in vectors.items():
                file.write(order.first, {name: order.to_slice(vector.array_r.reshape(-1, self._width))})
            file.sync()

    def read(self, layout: Layout) -> dict[str, Saved]:
        record, order = _record(self._comm, self.path), self._order
        shares = {key: Saved(share) for key, share in record["shares"].items()}
        for key, count in record["vectors"].items():
            for index in range(count):
                with collectively(self._comm):
                    rows = _read(self.path, f"{key}/{index}", slice(order.first, order.first + order.count))
                    if rows.shape != (order.count, self._width):
                        raise InputError(f"{self.path} is of another mesh or space. Undo that change.")
                shares[key].vectors.append(layout.vector())
                shares[key].vectors[-1].array[:] = order.from_slice(rows).ravel()
        return shares


def read_records(comm: MPI.Comm, path: Path) -> dict[str, Any]:
    """All of a checkpoint but its vectors."""
    return _record(comm, path)["shares"]


def _record(comm: MPI.Comm, path: Path) -> dict[str, Any]:
    text = on_root(comm, lambda: _read(path, "record", ()))
    try:
        record = json.loads(text)
        later = record["format"] > FORMAT
    except (ValueError, TypeError, KeyError) as error:
        raise _damaged(path, error) from None
    if later:
        raise InputError(f"{path} has format {record['format']}, from a later Hindstep. Upgrade to read it.")
    return record


def _read(path: Path, name: str, rows: slice | tuple[()]) -> Any:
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
