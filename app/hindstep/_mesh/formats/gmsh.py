"""Gmsh's MSH 2.2 and 4.1. Gmsh itself would run scripts, and meshio loses overlapping groups."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import Block, Contents, Label, renumber, rows_by_tag
from hindstep._mesh.formats.gmsh_sections import REMEDY, Numbers, Sections

# For each family, Gmsh's type numbers and their nodes. High orders are here to be refused by name.
FAMILY_TYPES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    "wedge": {6: 6, 18: 15, 13: 18, 90: 40},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30},
}
TYPES = {code: (family, nodes) for family, types in FAMILY_TYPES.items() for code, nodes in types.items()}
HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
TO_VTK = {11: [*range(8), 9, 8], 17: HEXAHEDRON[:20], 12: HEXAHEDRON}

Nodes = Iterator[tuple[np.ndarray, np.ndarray]]  # numbers and coordinates
Elements = Iterator[tuple[int, np.ndarray, dict[int, np.ndarray]]]  # type, nodes, each physical tag's rows


def read(path: Path) -> Contents:
    sections = Sections(path.read_bytes())
    is_new = sections.version == "4.1"
    nodes = list(_nodes_4(sections) if is_new else _nodes_2(sections))
    elements = list(_elements_4(sections) if is_new else _elements_2(sections))
    if not nodes or not elements:
        raise InputError("the file has no cells. Generate the mesh in Gmsh before saving it.")
    numbers, points = (np.concatenate(parts) for parts in zip(*nodes, strict=True))
    names = _Names(sections)
    blocks = []
    for (code, _, tags), rows in zip(elements, renumber(numbers, [e[1] for e in elements]), strict=True):
        block = Block(TYPES[code][0], rows[:, TO_VTK[code]] if code in TO_VTK else rows)
        for tag, members in tags.items():
            for label in names.labels(block.dimension, abs(tag)) if tag else ():
                block.regions[label] = np.append(block.regions.get(label, members[:0]), members)
        blocks.append(block)
    return Contents(points, blocks)


class _Names:
    def __init__(self, sections: Sections) -> None:
        lines = re.findall(rb'(\d)\s+-?(\d+)\s+"(.+)"', b"".join(sections.bodies["PhysicalNames"]))
        self.names = {(int(dimension), int(tag)): _decode(name) for dimension, tag, name in lines}
        self.uses = Counter((dimension, name) for (dimension, _), name in self.names.items())

    def labels(self, dimension: int, tag: int) -> list[Label]:
        name = self.names.get((dimension, tag))
        unnamed = (f"tag {tag}" if self.uses[dimension, str(tag)] else str(tag), tag)
        if name is None:
            return [unnamed]
        return [(name, tag)] if self.uses[dimension, name] == 1 else [(name, None), unnamed]


def _decode(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def _node_count(code: int) -> int:
    if code not in TYPES:
        raise InputError(f"Gmsh element type {code} is not read. Mesh with Mesh.ElementOrder 1 or 2.")
    return TYPES[code][1]


def _nodes_4(sections: Sections) -> Nodes:
    for numbers in sections.numbers("Nodes"):
        for _ in range(numbers.take("size", 4)[0]):
            dimension, _, parametric = numbers.take("int", 3).tolist()
            count, width = numbers.one("size"), 3 + dimension * parametric
            yield (
                numbers.take("size", count),
                numbers.take("real", count * width).reshape(count, width)[:, :3],
            )
        numbers.finish()


def _elements_4(sections: Sections) -> Elements:
    physical: dict[tuple[int, int], list[int] | None] = {}
    for numbers in sections.numbers("Entities"):
        physical |= _entities(numbers, partitioned=False)
    for numbers in sections.numbers("PartitionedEntities"):
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))
        physical |= _entities(numbers, partitioned=True)
    for numbers in sections.numbers("Elements"):
        for _ in range(numbers.take("size", 4)[0]):
            dimension, entity, code = numbers.take("int", 3).tolist()
            count, width = numbers.one("size"), 1 + _node_count(code)
            nodes = numbers.take("size", count * width).reshape(count, width)[:, 1:]
            if (tags := physical.get((dimension, entity), [])) is not None:
                yield code, nodes, dict.fromkeys(tags, np.arange(count))
        numbers.finish()


def _entities(numbers: Numbers, partitioned: bool) -> dict[tuple[int, int], list[int] | None]:
    """Each entity's physical tags; None for the cuts between partitions, which are not the user's."""
    physical = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            entity, parent_dimension = numbers.one("int"), dimension
            if partitioned:
                parent_dimension = numbers.take("int", 2)[0]
                numbers.take("int", numbers.one("size"))
            numbers.take("real", 6 if dimension else 3)
            tags = numbers.take("int", numbers.one("size")).tolist()
            physical[dimension, entity] = tags if parent_dimension == dimension else None
            if dimension:
                numbers.take("int", numbers.one("size"))
    return physical


def _nodes_2(sections: Sections) -> Nodes:
    if "ParametricNodes" in sections.bodies:
        raise InputError("parametric nodes are read in Gmsh format 4.1 only. Export the mesh in that format.")
    for count, numbers in sections.counted("Nodes"):
        if sections.types:
            # A record is one int and three reals: seven ints' worth of bytes.
            words = numbers.take("int", 7 * count).reshape(count, 7)
            yield (
                words[:, 0],
                words[:, 1:].astype(sections.types["int"]).view(sections.types["real"]).astype(float),
            )
        else:
            rows = numbers.take("real", 4 * count).reshape(count, 4)
            yield rows[:, 0].astype(np.int64), rows[:, 1:]
        numbers.finish()


def _elements_2(sections: Sections) -> Elements:
    runs = defaultdict(list)
    for count, numbers in sections.counted("Elements"):
        while count > 0:
            code, tags, rows = _run_2(numbers)
            nodes = rows[:, -_node_count(code) :]
            physical = rows[:, -nodes.shape[1] - tags] if tags else np.zeros(len(rows), np.int64)
            runs[code].append((nodes, physical))
            count -= len(rows)
        numbers.finish()
    for code, parts in runs.items():
        nodes, physical = (np.concatenate(part) for part in zip(*parts, strict=True))
        yield code, nodes, rows_by_tag(physical)


def _run_2(numbers: Numbers) -> tuple[int, int, np.ndarray]:
    """The next elements that have one type and one count of tags, as rows that end in tags and nodes."""
    if len(head := numbers.peek("int", 3).tolist()) < 3 or head[2] < 0:
        raise InputError(f"$Elements holds less than it announces. {REMEDY}")
    code, tags = head[0 if numbers.types else 1], head[2]
    width = 1 + tags + _node_count(code)
    if numbers.types and head[1] != 1:
        numbers.take("int", 3)
        return code, tags, numbers.take("int", head[1] * width).reshape(-1, width)
    # In text, and in binary as Gmsh writes it, every element repeats the heading.
    width, heading = (width + 3, slice(0, 3)) if numbers.types else (width + 2, slice(1, 3))
    length = 16
    while True:
        ahead = numbers.peek("int", length * width)
        same = (ahead[: len(ahead) // width * width].reshape(-1, width)[:, heading] == head[heading]).all(
            axis=1
        )
        if (count := int(np.argmin(np.append(same, False)))) < length:
            return code, tags, numbers.take("int", max(count, 1) * width).reshape(-1, width)
        length *= 8
