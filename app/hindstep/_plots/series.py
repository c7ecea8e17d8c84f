"""Reading the XDMF that Hindstep writes, also while a run adds to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from hindstep._errors import InputError


class Series:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.times: list[float] = []
        self.fields: dict[str, list[str]] = {}
        """Where each frame of each field lies."""
        with self._reading():
            for _, grid in ElementTree.iterparse(path):
                if grid.tag == "Grid" and grid.get("GridType") == "Uniform":
                    self._add(grid)
                    grid.clear()

    def values(self, field: str, frame: int) -> np.ndarray:
        with self._reading():
            return self._dataset(self.fields[field][frame]).reshape(len(self.points))

    def _add(self, grid: ElementTree.Element) -> None:
        if not self.times:
            self.cell_type = grid.findall("Topology")[0].attrib["TopologyType"]
            self.cells = self._dataset(grid.findtext("Topology/DataItem", ""))
            self.points = self._dataset(grid.findtext("Geometry/DataItem", ""))
        self.times.append(float(grid.findall("Time")[0].attrib["Value"]))
        for each in grid.findall("Attribute"):
            self.fields.setdefault(each.attrib["Name"], []).append(each.findtext("DataItem", ""))

    def _dataset(self, location: str) -> np.ndarray:
        name, _, dataset = location.partition(":")
        with h5py.File(self._path.parent / name, "r", locking=False) as file:
            return file[dataset][()]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}). It needs its data folder beside it, "
                "both as the run wrote them."
            ) from None
