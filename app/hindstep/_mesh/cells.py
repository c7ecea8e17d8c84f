"""From a file's blocks to cells of one kind."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

import dolfinx
import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import FAMILIES, Block, Label
from hindstep._mesh.reference import Cell
from hindstep._mesh.rows import number_sets

CELLS = {
    "line": Cell("interval"),
    "line3": Cell("interval", 2),
    "triangle": Cell("triangle"),
    "triangle6": Cell("triangle", 2),
    "quad": Cell("quadrilateral"),
    "quad9": Cell("quadrilateral", 2),
    "tetra": Cell("tetrahedron"),
    "tetra10": Cell("tetrahedron", 2),
    "hexahedron": Cell("hexahedron"),
    "hexahedron27": Cell("hexahedron", 2),
}
# The nodes that serendipity cells lack, each by the corners and the mid-edge nodes round it.
FACE_NODES = {
    "quad8": [[0, 1, 2, 3, 4, 5, 6, 7]],
    "hexahedron20": [
        [0, 3, 7, 4, 11, 19, 15, 16], [1, 2, 6, 5, 9, 18, 13, 17], [0, 1, 5, 4, 8, 17, 12, 16],
        [3, 2, 6, 7, 10, 18, 14, 19], [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15],
    ],
}  # fmt: skip
# A quadrilateral's two triangles, for each diagonal.
HALVES = np.array([[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[1, 2, 3, 5, 6, 8], [1, 3, 0, 8, 7, 4]]])
WORDS = {"tetra": "tetrahedron", "quad": "quadrilateral", "wedge": "prism (wedge)"}


def from_vtk(cell: Cell) -> np.ndarray:
    """The columns that put nodes from VTK's order into Basix's."""
    return np.array(dolfinx.cpp.io.perm_vtk(dolfinx.mesh.CellType[cell.name], cell.element.dim))


def unify(points: np.ndarray, blocks: list[Block], notes: list[str]) -> tuple[np.ndarray, Block]:
    """One block, of a type in `CELLS`, for all cells; and the points, with any that it adds."""
    by_type = defaultdict(list)
    for block in blocks:
        if block.family == "polygon" and block.nodes.shape[1] in (3, 4):
            block = replace(block, family="triangle" if block.nodes.shape[1] == 3 else "quad")
        by_type[block.type].append(block)
    splittable = ({"triangle", "quad"}, {"triangle6", "quad8", "quad9"})
    if not by_type.keys() <= CELLS.keys() | FACE_NODES.keys() or (
        len(by_type) > 1 and not any(by_type.keys() <= types for types in splittable)
    ):
        raise InputError(
            f"the mesh has {_census(blocks)}. Only intervals, triangles, quadrilaterals, tetrahedra or "
            "hexahedra are solved on, of one type and of order 1 or 2; triangles may mix with "
            "quadrilaterals. Mesh it again with one of those."
        )
    blocks = []
    for same in by_type.values():
        points, block = _complete(points, _without_repeats(_join(same)))
        blocks.append(block)
    if len({block.family for block in blocks}) > 1:
        notes.append(f"The mesh mixes {_census(blocks)}: each quadrilateral was split into two triangles.")
        blocks = [_split(points, block) if block.family == "quad" else block for block in blocks]
    return points, _join(blocks)


def _census(blocks: list[Block]) -> str:
    counts: Counter[tuple[str, int]] = Counter()
    for block in blocks:
        counts[WORDS.get(block.family, block.family), block.nodes.shape[1]] += len(block.nodes)
    return " and ".join(f"{count} {word} cells of {nodes} nodes" for (word, nodes), count in counts.items())


def _join(blocks: list[Block]) -> Block:
    regions: dict[Label, list[np.ndarray]] = defaultdict(list)
    start = 0
    for block in blocks:
        for label, rows in block.regions.items():
            regions[label].append(start + rows)
        start += len(block.nodes)
    nodes = np.concatenate([block.nodes for block in blocks])
    return Block(blocks[0].family, nodes, {label: np.concatenate(parts) for label, parts in regions.items()})


def _without_repeats(block: Block) -> Block:
    """Gmsh 2.2 and XDMF list a cell once for each region that it is in."""
    first, numbers = number_sets(block.nodes[:, : FAMILIES[block.family][1]])
    kept = np.sort(first)
    regions = {label: np.searchsorted(kept, first[numbers[rows]]) for label, rows in block.regions.items()}
    return Block(block.family, block.nodes[kept], regions)


def _complete(points: np.ndarray, block: Block) -> tuple[np.ndarray, Block]:
    """Give serendipity cells the nodes of Lagrange cells, which keeps their shape exactly."""
    if block.type not in FACE_NODES:
        return points, block
    faces = block.nodes[:, FACE_NODES[block.type]].reshape(-1, 8)
    first, numbers = number_sets(faces[:, :4])
    nodes = np.hstack([block.nodes, len(points) + numbers.reshape(len(block.nodes), -1)])
    points = np.vstack([points, np.repeat([-0.25, 0.5], 4) @ points[faces[first]]])
    if block.family == "hexahedron":
        nodes = np.column_stack([nodes, len(points) + np.arange(len(nodes))])
        points = np.vstack([points, np.repeat([-0.25, 0.25], [8, 12]) @ points[block.nodes]])
    return points, replace(block, nodes=nodes)


def _split(points: np.ndarray, block: Block) -> Block:
    """Cut along the diagonal that shares the area best, which is the inner one of a dart."""
    a, b, c = np.moveaxis(points[block.nodes[:, HALVES[:, :, :3]]], 3, 0)
    normals = np.cross(b - a, c - a)
    balance = (normals[:, :, 0] * normals[:, :, 1]).sum(axis=2)
    halves = HALVES[balance.argmax(axis=1), :, : 3 if block.type == "quad" else 6]
    nodes = np.take_along_axis(block.nodes[:, None], halves, axis=2).reshape(-1, halves.shape[2])
    regions = {label: np.concatenate([2 * rows, 2 * rows + 1]) for label, rows in block.regions.items()}
    return Block("triangle", nodes, regions)
