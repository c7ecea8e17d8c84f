"""This module reads the XDMF that Hindstep writes, even while a run adds to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from hindstep._errors import InputError
from hindstep._plots.cut import Cut, read_cut


class StoredFrames:
    """Reads the frames that a run has stored in the XDMF file at `path`.

    `times` has the time of each frame, and `fields` has the HDF5 location of each frame of each field.
    All frames share one mesh, which is missing if there is no frame: the XDMF topology type `cell_type`,
    `cells` of shape (cells, nodes per cell), and `points` of shape (nodes, 3).
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.times: list[float] = []
        self.fields: dict[str, list[str]] = {}
        with self._reading():
            for _, element in ElementTree.iterparse(path):
                if element.tag == "Grid" and element.get("GridType") == "Uniform":
                    self._add_frame(element)
                    element.clear()

    def values(self, field: str, frame: int) -> np.ndarray:
        """Return the values of a field in one frame, with shape (nodes,)."""
        with self._reading():
            return self._read_dataset(self.fields[field][frame]).reshape(len(self.points))

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return 1 if self.cell_type == "Polyline" else 3 if self.cell_type.startswith(("Tetra", "Hexa")) else 2

    def checked_cut(self, text: str) -> Cut:
        """Return the plane of an equation. Raise an InputError unless it cuts the mesh."""
        cut = read_cut(text, self.dimension)
        if not cut.meets(self.points, self.cells):
            raise cut.missed(" × ".join(f"[{x.min():g}, {x.max():g}]" for x in self.points.T))
        return cut

    def _add_frame(self, grid: ElementTree.Element) -> None:
        """Record the time and the locations of a frame, and read the mesh if it is the first frame."""
        if not self.times:
            self.cell_type = grid.findall("Topology")[0].attrib["TopologyType"]
            self.cells = self._read_dataset(grid.findtext("Topology/DataItem", ""))
            self.points = self._read_dataset(grid.findtext("Geometry/DataItem", ""))
        self.times.append(float(grid.findall("Time")[0].attrib["Value"]))
        for attribute in grid.findall("Attribute"):
            locations = self.fields.setdefault(attribute.attrib["Name"], [])
            locations.append(attribute.findtext("DataItem", ""))

    def _read_dataset(self, location: str) -> np.ndarray:
        """Read the dataset at FILE:/DATASET, where FILE is relative to the folder of the XDMF file."""
        file_name, _, dataset = location.partition(":")
        with h5py.File(self._path.parent / file_name, "r", locking=False) as file:
            return file[dataset][()]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn the errors that a missing or damaged file causes in the block into an InputError."""
        try:
            yield
        except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}). It needs its data folder beside it, "
                "both as the run wrote them."
            ) from None
