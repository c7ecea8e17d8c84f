"""Hindstep's own XDMF mesh: checked once, and then read in slices."""

from __future__ import annotations

import json
from bisect import bisect_left
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import h5py
import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.arrays import Members, MeshArrays
from hindstep._mesh.cells import from_vtk
from hindstep._mesh.formats.xdmf import Document, own_dataset
from hindstep._mesh.limits import check_cells
from hindstep._mesh.prepare import in_space
from hindstep._mesh.reference import Cell
from hindstep._mesh.rows import checksum, chunks

FORMAT = 1
SHOWN_REGIONS = 200  # each is an array over the whole mesh, for viewers only


def write(mesh: MeshArrays, index: Path, data: Path, data_name: str) -> None:
    """Write the XML and the HDF5 file; the first knows the second as `data_name`."""
    cell = mesh.cell
    root = Element("Xdmf", Version="3.0")
    grid = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh", GridType="Uniform")
    SubElement(grid, "Time", Value="0")  # pyvista cannot open a file without one
    kind = "Polyline" if cell.dimension == 1 else cell.name.capitalize()
    if cell.degree == 2:
        kind = f"{kind.replace('Polyline', 'Edge')}_{cell.element.dim}"
    header = {
        "cell": [cell.name, cell.degree],
        "coordinates": mesh.points.shape[1],
        "regions": [[region.name, region.dimension, region.tag, region.strays] for region in mesh.regions],
        "notes": mesh.notes,
        "convex": mesh.convex,
        "cells_per_facet": mesh.cells_per_facet,
        "checksum": share_checksum(mesh, 0, 0) % 2**64,
    }
    with h5py.File(data, "w") as file:
        group = file.create_group("hindstep")
        group.attrs["format"] = FORMAT
        group["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)

        def store(holder: Element, name: str, values: np.ndarray, compression: str | None = None) -> None:
            group.create_dataset(name, data=values, compression=compression)
            number = {"f": "Float", "i": "Int", "u": "UChar"}[values.dtype.kind]
            shape, precision = " ".join(map(str, values.shape)), str(values.itemsize)
            item = SubElement(
                holder, "DataItem", Dimensions=shape, NumberType=number, Precision=precision, Format="HDF"
            )
            item.text = f"{data_name}:/hindstep/{name}"

        count, nodes = map(str, mesh.cells.shape)
        topology = SubElement(
            grid, "Topology", TopologyType=kind, NumberOfElements=count, NodesPerElement=nodes
        )
        store(topology, "cells", mesh.cells[:, np.argsort(from_vtk(cell))])
        store(SubElement(grid, "Geometry", GeometryType="XYZ"), "points", in_space(mesh.points))
        names = [region.name for region in mesh.regions]
        for number, region in enumerate(mesh.regions):
            group[f"regions/{number}"] = region.codes
            if number < SHOWN_REGIONS:
                name = region.name if names.count(region.name) == 1 else f"{region.name}/{region.dimension}"
                center = "Cell" if region.dimension == cell.dimension else "Node"
                attribute = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center=center)
                store(attribute, f"indicators/{number}", _indicator(mesh, region), "gzip")
    indent(root)
    ElementTree(root).write(index, encoding="utf-8", xml_declaration=True)


def _indicator(mesh: MeshArrays, region: Members) -> np.ndarray:
    """1 on a region's cells, or on the nodes of a region of lower dimension."""
    if region.dimension == mesh.cell.dimension:
        marks, chosen = np.zeros(len(mesh.cells), np.uint8), region.codes
    else:
        closure = mesh.cell.closure(region.dimension)
        cells, local = np.divmod(region.codes, len(closure))
        marks, chosen = np.zeros(len(mesh.points), np.uint8), mesh.cells[cells[:, None], closure[local]]
    marks[chosen] = 1
    return marks


def data_file(path: Path) -> Path | None:
    """The HDF5 file of an XDMF file that `write` made; None for any other."""
    document = Document(path)
    item = document.root.find("Domain/Grid/Topology/DataItem")
    is_ours = item is not None and (item.text or "").strip().endswith(":/hindstep/cells")
    return document.address(item)[0] if item is not None and is_ours else None


def read_share(data: Path, part: int, parts: int, machines: int) -> tuple[MeshArrays, int]:
    """One of several equal shares, and its residue. Those of an intact file add up to 0 modulo 2⁶⁴."""
    with h5py.File(data, "r", locking=False) as file:
        if (version := file["hindstep"].attrs["format"]) != FORMAT:
            raise InputError(
                f"it has mesh format {version}, and this Hindstep reads {FORMAT}. Convert it again."
            )
        header = json.loads(own_dataset(file, "hindstep/header")[()].tobytes())
        points, cells = own_dataset(file, "hindstep/points"), own_dataset(file, "hindstep/cells")
        check_cells(len(cells), cells.shape[1], "Use more machines, or a coarser mesh.", machines)
        (first_point, last_point), (first, last) = (
            (len(rows) * part // parts, len(rows) * (part + 1) // parts) for rows in (points, cells)
        )
        cell = Cell(*header["cell"])
        regions = []
        for number, (name, dimension, tag, strays) in enumerate(header["regions"]):
            codes = own_dataset(file, f"hindstep/regions/{number}")
            start, end = (
                bisect_left(codes, bound * len(cell.topology[dimension])) for bound in (first, last)
            )
            regions.append(Members(name, dimension, codes[start:end], tag, strays))
        share = MeshArrays(
            cell,
            np.ascontiguousarray(points[first_point:last_point][:, : header["coordinates"]]),
            cells[first:last][:, from_vtk(cell)],
            regions,
            header["notes"],
            header["convex"],
            header["cells_per_facet"],
        )
    return share, share_checksum(share, first_point, first) - (header["checksum"] if part == 0 else 0)


def share_checksum(share: MeshArrays, first_point: int, first_cell: int) -> int:
    total = sum((2 * number + 1) * checksum(region.codes) for number, region in enumerate(share.regions))
    for rows, first in (share.points, first_point), (share.cells, first_cell):
        total += sum(checksum(first + np.arange(p.start, p.stop), rows[p]) for p in chunks(len(rows)))
    return total
