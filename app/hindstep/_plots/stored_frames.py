"""This module reads the XDMF that Hindstep writes, even while a run adds to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from hindstep._errors import InputError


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
