"""HDF5 files whose structure is written once, and whose values then go straight to their places.

HDF5 itself never has such a file open while values arrive. So a killed run cannot damage it, a
reader's lock does no harm, and every rank can write its slice with a serial build of h5py.
"""

import os
from collections.abc import Mapping
from math import prod
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hindstep._errors import collectively, on_root
from hindstep._io.writing import writing

Shapes = Mapping[str, tuple[tuple[int, ...], type]]


class SlabFile:
    def __init__(self, comm: MPI.Comm, path: Path, shapes: Shapes, texts: Mapping[str, str] = {}) -> None:
        self._comm, self.path = comm, path
        self._offsets = on_root(comm, lambda: _lay_out(path, shapes, texts))

    def write(self, first: int, slices: Mapping[str, np.ndarray]) -> None:
        """Put each rank's rows into the datasets, from row `first` on."""
        with (
            collectively(self._comm),
            writing(self.path),
            os.fdopen(os.open(self.path, os.O_WRONLY), "wb") as file,
        ):
            for name, rows in slices.items():
                if rows.size:
                    file.seek(self._offsets[name] + first * rows[0].nbytes)
                    file.write(np.ascontiguousarray(rows).data)

    def sync(self) -> None:
        with (
            collectively(self._comm),
            writing(self.path),
            os.fdopen(os.open(self.path, os.O_WRONLY), "wb") as file,
        ):
            os.fsync(file)


def _lay_out(path: Path, shapes: Shapes, texts: Mapping[str, str]) -> dict[str, int]:
    import h5py

    structure = 65536 + 1024 * len(shapes) + 2 * sum(map(len, texts.values()))
    with writing(path):
        # HDF5 does not survive a failed write, so try for the room first.
        path.unlink(missing_ok=True)
        with path.open("wb") as probe:
            probe.write(bytes(structure))
            probe.truncate(structure + sum(8 * prod(shape) for shape, _ in shapes.values()))
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        with h5py.File(path, "w", locking=False) as file:
            for name, text in texts.items():
                file[name] = text
            return {
                name: file.create_dataset(
                    name, shape, kind, dcpl=properties, fill_time="never"
                ).id.get_offset()
                for name, (shape, kind) in shapes.items()
            }
