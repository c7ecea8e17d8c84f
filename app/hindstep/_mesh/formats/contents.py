"""What a mesh file holds, whatever its format."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.limits import MAX_REGIONS
from hindstep._mesh.rows import positions

Label = tuple[str, int | None]  # a region's name and tag

# The dimension and the vertices of each family. A type is a family, and its nodes if it has more.
FAMILIES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, 0),
    "tetra": (3, 4),
    "hexahedron": (3, 8),
    "wedge": (3, 6),
    "pyramid": (3, 5),
    "polyhedron": (3, 0),
}


def type_name(family: str, nodes: int) -> str:
    return family if nodes == FAMILIES[family][1] else f"{family}{nodes}"


@dataclass
class Block:
    """Cells of one type, with their nodes in VTK's order, and the rows that belong to each region."""

    family: str
    nodes: np.ndarray
    regions: dict[Label, np.ndarray] = field(default_factory=dict)

    @property
    def type(self) -> str:
        return type_name(self.family, self.nodes.shape[1])

    @property
    def dimension(self) -> int:
        return FAMILIES[self.family][0]


@dataclass
class Contents:
    points: np.ndarray
    blocks: list[Block]
    node_sets: dict[Label, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)


def facet_block(corners: np.ndarray, label: Label) -> Block:
    """One region's edges or faces."""
    family = {2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]]
    return Block(family, corners, {label: np.arange(len(corners))})


def renumber(numbers: np.ndarray, references: list[np.ndarray]) -> list[np.ndarray]:
    """Turn a file's node numbers, which may have gaps, into rows of its points."""
    if (np.diff(np.sort(numbers)) == 0).any():
        raise InputError("two nodes have the same number. Export the mesh again, as one part.")
    wanted = np.concatenate([np.empty(0, np.int64), *(part.ravel() for part in references)])
    in_order = len(numbers) and (np.diff(numbers) == 1).all()
    rows = wanted - numbers[0] if in_order else positions(numbers, wanted)
    if (missing := (rows < 0) | (rows >= len(numbers))).any():
        raise InputError(f"node {wanted[missing][0]} is used but not defined. Export the mesh again.")
    parts = np.split(rows, np.cumsum([part.size for part in references]))
    return [part.reshape(old.shape) for part, old in zip(parts, references, strict=False)]


def rows_by_tag(tags: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    if len(values) > MAX_REGIONS:
        raise InputError(f"{len(values):,} regions are more than the limit of {MAX_REGIONS:,}. Merge some.")
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def add_cell_data(contents: Contents, arrays: list[tuple[str, Block, np.ndarray]]) -> None:
    """Make regions of integer cell data: "TAG" for a dimension's first array, "ARRAY:TAG" for the others."""
    first: dict[int, str] = {}
    for name, block, data in sorted(arrays, key=lambda array: array[0] != "gmsh:physical"):
        is_bookkeeping = re.match(r"vtk|gmsh:geometrical|(global|pedigree).*id", name, re.IGNORECASE)
        if is_bookkeeping or data.dtype.kind not in "iu" or data.size != len(block.nodes):
            continue
        if len(np.unique(data)) > min(MAX_REGIONS, max(1000, data.size // 2)):
            contents.notes.append(f"Cell data '{name}' has too many different values to be regions.")
            continue
        is_first = first.setdefault(block.dimension, name) == name
        for tag, rows in rows_by_tag(data.ravel()).items():
            block.regions[(str(tag), tag) if is_first else (f"{name}:{tag}", None)] = rows
