"""The solution as an XDMF time series."""

import os
import shutil
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hindstep._errors import InputError, SolveError, on_root
from hindstep._io.checkpoint import Saved
from hindstep._io.lattice import Lattice
from hindstep._io.slabs import Shapes, SlabFile
from hindstep._io.writing import check_length, writing
from hindstep._io.xdmf_index import Index, data_item, mesh_elements
from hindstep._observers.observer import Observer
from hindstep._observers.schedule import Schedule
from hindstep._stepping.stepper import State, Stepper

_MESH, _FRAMES = "mesh.h5", "frames-{:04}.h5"
_FILE_BYTES = 2**30
_FEWEST_FRAMES, _MOST_FRAMES = 64, 1024  # in a data file, once the files have stopped growing


def data_folder(path: Path) -> Path:
    return path.with_name(path.stem.replace(":", "-") + "-data")  # XDMF splits a location at the colon


def check_series(path: Path, record: dict[str, Any]) -> None:
    """Refuse to go on with a series that has lost something that its checkpoint counts on."""
    import h5py

    if record["length"]:  # before its first frame, a series has no index
        check_length(path, record["length"] + 1)
    for name in (_MESH, *map(_FRAMES.format, range(record["files"]))):
        file = data_folder(path) / name
        try:
            h5py.File(file, "r", locking=False).close()
        except OSError:
            raise InputError(
                f"{file} is missing or damaged, and {path.name} needs it. Put it back."
            ) from None


class XDMF(Observer):
    """Writes the solution for ParaView: `path`, and the folder NAME-data beside it.

    Give one of `every` (steps; the default is 1), `interval` and `times`. The last two
    interpolate at the order of the method, and do not change the steps.
    """

    _key = "xdmf"

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        every: int | None = None,
        interval: float | None = None,
        times: Sequence[float] | None = None,
        overwrite: bool = False,
    ) -> None:
        self._path, self._overwrite = Path(path), overwrite
        self._folder = data_folder(self._path)
        self._schedule = Schedule(every, interval, times)
        self._index: Index | None = None

    def _attach(self, stepper: Stepper, saved: Saved | None) -> None:
        self._stepper, self._comm = stepper, stepper.model.mesh.comm
        self._schedule.check(stepper.plan)
        self._schedule.begin(stepper.plan, stepper.state.time if saved else None)
        record: dict[str, Any] = saved.record if saved else {"frames": 0, "files": 0, "length": 0}
        self._frames, self._files = record["frames"], record["files"]
        self._file: SlabFile | None = None
        self._room, self._unlisted = 0, False
        on_root(self._comm, lambda: self._open(record["length"], resuming=saved is not None))
        self._lattice = Lattice(stepper.model)
        self._mesh = record.get("mesh") or self._write_mesh()

    def __call__(self, state: State) -> None:
        with self._stepper.clock("output"):
            for time in self._schedule.due(state):
                self._stepper.show(time)
                self._write_frame(time)
                self._unlisted = True
            if self._unlisted:  # otherwise a step sends no message
                self._unlisted = on_root(self._comm, self._offer)

    def _save(self) -> Saved:
        if self._file is not None:
            self._file.sync()
        length = on_root(self._comm, self._publish)
        return Saved({"frames": self._frames, "files": self._files, "length": length, "mesh": self._mesh})

    def _close(self) -> None:
        if self._index is not None:
            _publish_if_possible(self._index)

    def _offer(self) -> bool:
        """Whether frames are still waiting to be listed."""
        assert self._index is not None
        self._index.publish(eagerly=self._stepper.finished)
        return self._index.stale

    def _publish(self) -> int:
        assert self._index is not None
        self._index.publish()
        return self._index.length

    def _open(self, length: int, *, resuming: bool) -> None:
        if not (resuming or self._overwrite) and (self._path.exists() or self._folder.exists()):
            raise InputError(f"{self._path} holds earlier results. Give another path, or overwrite=True.")
        with writing(self._path):
            if not length:
                self._path.unlink(missing_ok=True)
            if not resuming and self._folder.exists():
                shutil.rmtree(self._folder)
            self._folder.mkdir(parents=True, exist_ok=True)
            self._index = Index(self._path, length)
            self._index.publish()
            for file in self._folder.glob("frames-*.h5"):
                if int(file.stem.partition("-")[2]) >= self._files:
                    file.unlink()
        weakref.finalize(self, _publish_if_possible, self._index)  # for a loop that is left early

    def _write_mesh(self) -> str:
        lattice, path = self._lattice, self._folder / _MESH
        cells, first, total = lattice.cells()
        shapes: Shapes = {
            "cells": ((total, cells.shape[1]), cells.dtype.type),
            "points": ((lattice.order.total, 3), np.float64),
        }
        file = SlabFile(self._comm, path, shapes)
        file.write(first, {"cells": cells})
        file.write(lattice.order.first, {"points": lattice.coordinates()})
        file.sync()
        return mesh_elements(
            lattice.cell_type,
            data_item(self._location(path, "cells"), shapes["cells"][0], "Int", cells.itemsize),
            shapes["cells"][0],
            data_item(self._location(path, "points"), shapes["points"][0]),
        )

    def _location(self, file: Path, dataset: str) -> str:
        return f"{self._folder.name}/{file.name}:/{dataset}"

    def _datasets(self, frame: int) -> list[str]:
        return [f"field{index}/{frame}" for index in range(len(self._stepper.model.fields))]

    def _write_frame(self, time: float) -> None:
        model, order = self._stepper.model, self._lattice.order
        if self._file is None or self._room == 0:
            self._file = self._next_file()
        names = self._datasets(self._frames)
        self._file.write(order.first, dict(zip(names, self._lattice.values(model.u), strict=True)))
        self._frames, self._room = self._frames + 1, self._room - 1
        if self._index is not None:
            items = (data_item(self._location(self._file.path, name), (order.total,)) for name in names)
            self._index.add(
                time, self._mesh, {f.name: item for f, item in zip(model.fields, items, strict=True)}
            )

    def _next_file(self) -> SlabFile:
        """Each file holds as many frames as all before it, so that files are few and little is unused."""
        nodes = self._lattice.order.total
        most = np.clip(_FILE_BYTES // (8 * nodes * len(self._datasets(0))), _FEWEST_FRAMES, _MOST_FRAMES)
        self._room = int(min(max(16, self._frames), most))
        if (remaining := self._schedule.expected() - self._frames) > 0:
            self._room = min(self._room, remaining)
        frames = range(self._frames, self._frames + self._room)
        shapes = {name: ((nodes,), np.float64) for frame in frames for name in self._datasets(frame)}
        if self._file is not None:
            self._file.sync()
        self._files += 1
        return SlabFile(self._comm, self._folder / _FRAMES.format(self._files - 1), shapes)


def _publish_if_possible(index: Index) -> None:
    with suppress(SolveError):
        index.publish()
