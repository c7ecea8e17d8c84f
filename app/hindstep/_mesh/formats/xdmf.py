"""XDMF 2 and 3, as dolfinx, DOLFIN, meshio, PETSc and ParaView write it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import FAMILIES, Block, Contents, add_cell_data
from hindstep._mesh.formats.xml_guard import check_entities
from hindstep._mesh.limits import check_bytes, check_cells

FAMILY_NAMES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "quadrilateral": "quad",
    "tet": "tetra",
    "tetrahedron": "tetra",
    "hex": "hexahedron",
} | {family: family for family in FAMILIES}
# The codes in a mixed topology. Where the nodes are 0, their count follows the code.
MIXED = {
    1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4),
    6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3),
    35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13),
    40: ("wedge", 15), 41: ("wedge", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip


class Document:
    """The XML of an XDMF file. XInclude is not followed: a grid with no geometry takes the first one."""

    def __init__(self, path: Path) -> None:
        check_entities(path)
        self.path, self.root = path, ElementTree.parse(path).getroot()

    def item(self, holder: Element) -> Element:
        item = holder.find("DataItem")
        for _ in range(10):
            if item is None or "Reference" not in item.attrib:
                break
            target = (item.text or "") if item.attrib["Reference"] == "XML" else item.attrib["Reference"]
            item = self.root.find(target.strip().replace("/Xdmf", ".", 1))
        if item is None or "Reference" in item.attrib or item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(
                f"<{holder.tag}> has no plain DataItem. Export the mesh again, with meshio for one."
            )
        return item

    def address(self, item: Element) -> tuple[Path, str]:
        """The HDF5 file and the dataset of an item."""
        name, _, dataset = (item.text or "").strip().rpartition(":")
        if not (file := self.path.parent / name).is_file():
            raise InputError(f"its data file {file} is missing. Keep the two files together.")
        return file, dataset

    def array(self, holder: Element) -> np.ndarray:
        item = self.item(holder)
        shape = [int(extent) for extent in item.get("Dimensions", "").split()]
        if (form := item.get("Format", "XML").upper()) == "HDF":
            file, name = self.address(item)
            with h5py.File(file, "r", locking=False) as data:
                dataset = own_dataset(data, name)
                check_bytes(8 * dataset.size)
                values = np.asarray(dataset[()])
        elif form == "XML":
            kind = item.get("NumberType", item.get("DataType", "Float")).lower()
            values = np.array((item.text or "").split(), float if kind == "float" else np.int64)
        else:
            raise InputError(f"XDMF data of format '{form}' is not read. Export it as HDF or XML.")
        if shape and values.size != math.prod(shape):
            raise InputError(
                f"<{holder.tag}> announces {math.prod(shape)} numbers and has {values.size}. Export it again."
            )
        return values


def own_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    dataset = file[name]
    if dataset.file != file or dataset.external or dataset.is_virtual:
        raise InputError(f"the HDF5 dataset {name} is stored in other files. Pack it with h5repack --merge.")
    return dataset


def read(path: Path) -> Contents:
    document = Document(path)
    contents = Contents(np.empty((0, 3)), [])
    geometries: list[tuple[int, np.ndarray]] = []
    arrays = []
    for grid in _grids(document.root):
        if (topology := grid.find("Topology")) is None:
            continue
        offset = geometries[0][0] if geometries else 0
        if (geometry := grid.find("Geometry")) is not None:
            points = _points(document, geometry)
            same = [start for start, known in geometries if np.array_equal(known, points, equal_nan=True)]
            offset = same[0] if same else len(contents.points)
            if not same:
                geometries.append((offset, points))
                contents.points = np.vstack([contents.points, points])
        attributes = [a for a in grid.findall("Attribute") if a.get("Center", "").lower() == "cell"]
        data = [(attribute.get("Name", ""), document.array(attribute)) for attribute in attributes]
        for block, rows in _blocks(document, topology):
            block.nodes = block.nodes + offset - int(topology.get("BaseOffset", 0))
            contents.blocks.append(block)
            arrays += [(name, block, values[rows]) for name, values in data]
    add_cell_data(contents, arrays)
    return contents


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that hold cells; of a time series, the first."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.tag == "Grid" and not children:
        yield parent
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield from _grids(child)


def _points(document: Document, geometry: Element) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"XDMF geometry of type {kind} is not read. Export an unstructured grid with XYZ.")
    points = document.array(geometry).astype(float)
    points = points if points.ndim == 2 else points.reshape(-1, len(kind))
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _blocks(document: Document, topology: Element) -> Iterator[tuple[Block, np.ndarray]]:
    """Blocks, each with its rows in the grid's cell data."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    check_cells(announced := int(topology.get("NumberOfElements", 0)))
    name = re.fullmatch(r"([a-z]+)_?(\d*)", kind.lower())
    if not name or name[1] not in ("mixed", *FAMILY_NAMES):
        raise InputError(f"XDMF topology of type '{kind}' is not read. Export an unstructured grid.")
    numbers = document.array(topology)
    if (numbers != numbers.astype(np.int64)).any():
        raise InputError("<Topology> holds node numbers that are not whole. Export the mesh again.")
    numbers = numbers.astype(np.int64).ravel()
    if name[1] == "mixed":
        yield from _mixed(numbers)
        return
    family = FAMILY_NAMES[name[1]]
    nodes = numbers.reshape(-1, int(name[2] or topology.get("NodesPerElement") or FAMILIES[family][1]))
    if announced not in (0, len(nodes)):
        raise InputError(f"<Topology> announces {announced} cells and has {len(nodes)}. Export it again.")
    yield Block(family, nodes), np.arange(len(nodes))


def _mixed(numbers: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    values, position, row = numbers.data, 0, 0
    while position < len(values):
        if values[position] not in MIXED:
            raise InputError(f"XDMF cells of type {values[position]} are not read. Export standard cells.")
        family, nodes = MIXED[values[position]]
        position += 1 if nodes else 2
        nodes = nodes or values[position - 1]
        if not 0 < nodes <= len(values) - position:
            raise InputError("the mixed <Topology> is cut short. Export the mesh again.")
        found.setdefault((family, nodes), []).append((position, row))
        position, row = position + nodes, row + 1
    for (family, nodes), places in found.items():
        starts, rows = np.array(places).T
        yield Block(family, numbers[starts[:, None] + np.arange(nodes)]), rows
