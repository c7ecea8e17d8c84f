"""Read XDMF 2 and 3, as dolfinx, DOLFIN, meshio, PETSc and ParaView write it."""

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
from hindstep._mesh.arrays import pad_to_3d
from hindstep._mesh.formats.contents import FAMILIES, Block, Contents, add_cell_data_regions
from hindstep._mesh.formats.xml_guard import check_entities
from hindstep._mesh.limits import check_bytes, check_cell_count

# The family of each topology type, in lower case and without its node count.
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
# The family and the node count of each type code in a mixed topology.
# Where the count here is 0, it follows the code in the file.
MIXED_TYPES = {
    1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4),
    6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3),
    35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13),
    40: ("wedge", 15), 41: ("wedge", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip
MAX_REFERENCE_DEPTH = 10  # DataItems may refer to one another, even in a cycle


class Document:
    """The XML of an XDMF file, with access to the arrays that it describes. XInclude is not followed."""

    def __init__(self, path: Path) -> None:
        check_entities(path)
        self.path = path
        self.root = ElementTree.parse(path).getroot()

    def data_item(self, parent: Element) -> Element:
        """Return an element's DataItem, following references. Raise an InputError unless it is plain."""
        item = parent.find("DataItem")
        for _ in range(MAX_REFERENCE_DEPTH):
            if item is None or "Reference" not in item.attrib:
                break
            reference = item.attrib["Reference"]
            xpath = (item.text or "") if reference == "XML" else reference
            item = self.root.find(xpath.strip().replace("/Xdmf", ".", 1))
        if item is None or "Reference" in item.attrib or item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(
                f"<{parent.tag}> has no plain DataItem. Export the mesh again, with meshio for one."
            )
        return item

    def hdf5_address(self, item: Element) -> tuple[Path, str]:
        """Return the HDF5 file and dataset name of a DataItem. Raise an InputError if there is no file."""
        file_name, _, dataset_name = (item.text or "").strip().rpartition(":")
        hdf5_path = self.path.parent / file_name
        if not hdf5_path.is_file():
            raise InputError(f"its data file {hdf5_path} is missing. Keep the two files together.")
        return hdf5_path, dataset_name

    def read_array(self, parent: Element) -> np.ndarray:
        """Return the values of an element's DataItem: flat from XML, and in their stored shape from HDF5."""
        item = self.data_item(parent)
        shape = [int(extent) for extent in item.get("Dimensions", "").split()]
        data_format = item.get("Format", "XML").upper()
        if data_format == "HDF":
            hdf5_path, dataset_name = self.hdf5_address(item)
            with h5py.File(hdf5_path, "r", locking=False) as file:
                dataset = internal_dataset(file, dataset_name)
                check_bytes(8 * dataset.size)
                values = np.asarray(dataset[()])
        elif data_format == "XML":
            number_type = item.get("NumberType", item.get("DataType", "Float")).lower()
            values = np.array((item.text or "").split(), float if number_type == "float" else np.int64)
        else:
            raise InputError(f"XDMF data of format '{data_format}' is not read. Export it as HDF or XML.")
        if shape and values.size != math.prod(shape):
            raise InputError(
                f"<{parent.tag}> announces {math.prod(shape)} numbers and has {values.size}. Export it again."
            )
        return values


def internal_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """Return a dataset of an HDF5 file, or raise an InputError if its values are stored in other files."""
    dataset = file[name]
    if dataset.file != file or dataset.external or dataset.is_virtual:
        raise InputError(f"the HDF5 dataset {name} is stored in other files. Pack it with h5repack --merge.")
    return dataset


def read(path: Path) -> Contents:
    """Return the contents of all grids of an XDMF file, with regions from their integer cell data."""
    document = Document(path)
    contents = Contents(np.empty((0, 3)), [])
    geometries: list[tuple[int, np.ndarray]] = []
    cell_data = []
    for grid in _leaf_grids(document.root):
        topology = grid.find("Topology")
        if topology is None:
            continue
        geometry = grid.find("Geometry")
        if geometry is None:
            first_node = 0  # XInclude is not followed, so such a grid takes the first geometry
        else:
            first_node = _add_points(contents, geometries, read_points(document, geometry))
        grid_data = _read_cell_data(document, grid)
        for block, rows in read_blocks(document, topology):
            block.nodes = block.nodes + first_node - int(topology.get("BaseOffset", 0))
            contents.blocks.append(block)
            cell_data += [(name, block, values[rows]) for name, values in grid_data]
    add_cell_data_regions(contents, cell_data)
    return contents


def _leaf_grids(parent: Element) -> Iterator[Element]:
    """Yield the grids that hold cells rather than other grids. Of a time series, only the first counts."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.tag == "Grid" and not children:
        yield parent
    if parent.get("CollectionType") == "Temporal":
        children = children[:1]
    for child in children:
        yield from _leaf_grids(child)


def _add_points(contents: Contents, geometries: list[tuple[int, np.ndarray]], points: np.ndarray) -> int:
    """Append a grid's points to the contents unless an earlier grid had the same, and return their first row.

    `geometries` records the first row and the points of each distinct geometry so far.
    """
    for first_row, earlier_points in geometries:
        if np.array_equal(earlier_points, points, equal_nan=True):
            return first_row
    first_row = len(contents.points)
    geometries.append((first_row, points))
    contents.points = np.vstack([contents.points, points])
    return first_row


def read_points(document: Document, geometry: Element) -> np.ndarray:
    """Return the points of a Geometry element, with shape (nodes, 3)."""
    axes = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if axes not in ("X", "XY", "XYZ"):
        raise InputError(f"XDMF geometry of type {axes} is not read. Export an unstructured grid with XYZ.")
    points = document.read_array(geometry).astype(float)
    if points.ndim != 2:
        points = points.reshape(-1, len(axes))
    return pad_to_3d(points)


def _read_cell_data(document: Document, grid: Element) -> list[tuple[str, np.ndarray]]:
    """Return the name and the values of each attribute of a grid that lives on its cells."""
    return [
        (attribute.get("Name", ""), document.read_array(attribute))
        for attribute in grid.findall("Attribute")
        if attribute.get("Center", "").lower() == "cell"
    ]


def read_blocks(document: Document, topology: Element) -> Iterator[tuple[Block, np.ndarray]]:
    """Yield the blocks of a Topology element, each with the rows of its cells in the grid's cell data."""
    topology_type = topology.get("TopologyType", topology.get("Type", ""))
    announced_count = int(topology.get("NumberOfElements", 0))
    check_cell_count(announced_count)
    match = re.fullmatch(r"([a-z]+)_?(\d*)", topology_type.lower())
    if not match or match[1] not in ("mixed", *FAMILY_NAMES):
        raise InputError(f"XDMF topology of type '{topology_type}' is not read. Export an unstructured grid.")
    shape_name, node_count_suffix = match.groups()

    connectivity = document.read_array(topology)
    if (connectivity != connectivity.astype(np.int64)).any():
        raise InputError("<Topology> holds node numbers that are not whole. Export the mesh again.")
    connectivity = connectivity.astype(np.int64).ravel()
    if shape_name == "mixed":
        yield from _split_mixed_topology(connectivity)
        return
    family = FAMILY_NAMES[shape_name]
    node_count = int(node_count_suffix or topology.get("NodesPerElement") or FAMILIES[family].vertex_count)
    nodes = connectivity.reshape(-1, node_count)
    if announced_count not in (0, len(nodes)):
        raise InputError(
            f"<Topology> announces {announced_count} cells and has {len(nodes)}. Export it again."
        )
    yield Block(family, nodes), np.arange(len(nodes))


def _split_mixed_topology(connectivity: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
    """Yield a block for each cell type in a mixed topology, with the rows of its cells in the cell data.

    In `connectivity`, each cell is a type code, a node count if the type needs one, and the nodes.
    """
    # For each family and node count, this lists where the nodes of each cell start, and the cell's row.
    cells_by_type: dict[tuple[str, int], list[tuple[int, int]]] = {}
    values = connectivity.data  # a memoryview is faster than an array to index one number at a time
    position = 0
    row = 0
    while position < len(values):
        if values[position] not in MIXED_TYPES:
            raise InputError(f"XDMF cells of type {values[position]} are not read. Export standard cells.")
        family, node_count = MIXED_TYPES[values[position]]
        position += 1
        if not node_count:
            node_count = values[position]
            position += 1
        if not 0 < node_count <= len(values) - position:
            raise InputError("the mixed <Topology> is cut short. Export the mesh again.")
        cells_by_type.setdefault((family, node_count), []).append((position, row))
        position += node_count
        row += 1
    for (family, node_count), cells in cells_by_type.items():
        starts, rows = np.array(cells).T
        yield Block(family, connectivity[starts[:, None] + np.arange(node_count)]), rows
