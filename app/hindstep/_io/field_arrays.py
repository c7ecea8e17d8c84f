"""Read one array of values from a file, with the cells that it is given on."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hindstep._errors import InputError, suggestion
from hindstep._mesh.arrays import pad_to_3d
from hindstep._mesh.files import choose_reader
from hindstep._mesh.formats.contents import Block
from hindstep._mesh.formats.xdmf import Document, read_blocks, read_points

_TIME_TOLERANCE = 1e-3  # as a fraction of the time to the next nearest frame
_LONE_TIME_TOLERANCE = 1e-6  # as a fraction of the time, if there is only one


@dataclass
class FieldArray:
    """`values` has a row for each point, or else for each cell of the blocks in turn."""

    name: str
    points: np.ndarray
    blocks: list[Block]
    values: np.ndarray
    is_on_cells: bool
    is_own_output: bool = False


def read_array(path: Path, name: str | None, default_name: str, time: float | None) -> FieldArray:
    """Return the array `name` at a time, or at the last one.

    Without a name, it is `default_name` or the only array. Raise an InputError if there is no such array.
    """
    if choose_reader(path) == "xdmf":
        return _from_xdmf(Document(path), name, default_name, time)
    from hindstep._mesh.formats.others import read_with_data

    if time is not None:
        raise InputError("only an XDMF file has frames to choose from. Remove the key time.")
    contents, mesh = read_with_data(path)
    if any("time data" in note for note in contents.notes):
        raise InputError("only the first of its frames can be read. Export the one that you want as VTU.")
    names = [key for key in (*mesh.point_data, *mesh.cell_data) if not key.startswith("gmsh:")]
    name = _choose_name(names, name, default_name)
    is_on_cells = name not in mesh.point_data
    values = np.concatenate(mesh.cell_data[name]) if is_on_cells else mesh.point_data[name]
    return FieldArray(name, pad_to_3d(contents.points), contents.blocks, np.asarray(values), is_on_cells)


def _choose_name(names: Collection[str], name: str | None, default_name: str) -> str:
    if not names:
        raise InputError("it has no array of values. Give a file with results, not only a mesh.")
    if name is None:
        name = next(iter(names)) if len(names) == 1 else default_name
    if name not in names:
        raise InputError(f"it has no array '{name}'. Name one with the key field. {suggestion(name, names)}")
    return name


def _from_xdmf(document: Document, name: str | None, default_name: str, time: float | None) -> FieldArray:
    frames: dict[str, list[tuple[Element, Element]]] = {}  # by name: each grid with its attribute
    for grid in document.root.iter("Grid"):
        if grid.get("CollectionType") != "Temporal" and len(grid.findall("Grid[Attribute]")) > 1:
            raise InputError("its values are in several pieces. Merge the pieces into one.")
        for attribute in grid.findall("Attribute"):
            frames.setdefault(attribute.get("Name", ""), []).append((grid, attribute))
    name = _choose_name(frames, name, default_name)
    grid, attribute = frames[name][_choose_frame([grid for grid, _ in frames[name]], time)]
    center = attribute.get("Center", "Node").lower()
    if center not in ("node", "cell"):
        raise InputError(f"'{name}' is given neither at the nodes nor on the cells. Export it at the nodes.")

    def part_of_mesh(tag: str) -> Element:
        """Return the grid's own element, or else the first, as XInclude is not followed."""
        return [*grid.findall(tag), *document.root.iter(tag)][0]

    topology = part_of_mesh("Topology")
    points = read_points(document, part_of_mesh("Geometry"))
    blocks, rows = zip(*read_blocks(document, topology), strict=True)
    for block in blocks:
        block.nodes -= int(topology.get("BaseOffset", 0))
    values = document.read_array(attribute)
    if center == "cell":
        cell_rows = np.concatenate(rows)
        values = values.reshape(len(cell_rows), -1)[cell_rows]
    is_own_output = document.root.find(".//Information[@Name='hindstep_format']") is not None
    return FieldArray(name, points, list(blocks), values, center == "cell", is_own_output)


def _choose_frame(grids: list[Element], time: float | None) -> int:
    """Return the index of the last grid that has this time."""
    if time is None:
        return -1
    stamps = [stamp.attrib["Value"] for grid in grids for stamp in grid.findall("Time[@Value]")]
    if len(stamps) != len(grids):
        raise InputError("its frames have no times. Remove the key time.")
    times = np.array(stamps, float)
    nearest, *others = sorted(set(times), key=lambda each: abs(each - time))[:2]
    tolerance = _TIME_TOLERANCE * abs(others[0] - nearest) if others else _LONE_TIME_TOLERANCE * abs(nearest)
    if not abs(time - nearest) <= tolerance:
        listed = " or ".join(f"{each:.12g}" for each in sorted([nearest, *others]))
        raise InputError(f"it has no frame at t = {time:.12g}. Give the time of one, such as {listed}.")
    return int(np.flatnonzero(times == nearest)[-1])
