"""Read Gmsh's MSH 2.2 and 4.1. Gmsh itself would run scripts, and meshio loses overlapping groups."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import Block, Contents, Label, node_ids_to_rows, rows_by_tag
from hindstep._mesh.formats.gmsh_sections import REMEDY, NumberCursor, Sections

# For each family, Gmsh's element types and their node counts. High orders are here to be refused by name.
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
TYPE_FAMILIES = {element_type: family for family, types in FAMILY_TYPES.items() for element_type in types}
# The columns that put nodes into VTK's order, for the element types in which Gmsh's order differs.
HEXAHEDRON_TO_VTK = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
TO_VTK = {11: [*range(8), 9, 8], 17: HEXAHEDRON_TO_VTK[:20], 12: HEXAHEDRON_TO_VTK}

# The physical tags of each geometric entity, by its dimension and tag.
# None marks the cuts between partitions, which are not the user's.
PhysicalTags = dict[tuple[int, int], list[int] | None]


class _Nodes(NamedTuple):
    """A batch of nodes, with the numbers that the file gives them."""

    ids: np.ndarray
    points: np.ndarray


class _Elements(NamedTuple):
    """A batch of elements of one Gmsh type, with the rows that have each physical tag."""

    element_type: int
    node_ids: np.ndarray
    rows_by_tag: dict[int, np.ndarray]


def read(path: Path) -> Contents:
    """Return the contents of an MSH file, with a region for each physical group."""
    sections = Sections(path.read_bytes())
    if sections.version == "4.1":
        node_batches = list(_read_nodes_v4(sections))
        element_batches = list(_read_elements_v4(sections))
    else:
        node_batches = list(_read_nodes_v2(sections))
        element_batches = list(_read_elements_v2(sections))
    if not node_batches or not element_batches:
        raise InputError("the file has no cells. Generate the mesh in Gmsh before saving it.")
    node_ids = np.concatenate([batch.ids for batch in node_batches])
    points = np.concatenate([batch.points for batch in node_batches])
    names = _PhysicalNames(sections)
    nodes_by_batch = node_ids_to_rows(node_ids, [batch.node_ids for batch in element_batches])
    blocks = [
        _to_block(batch, nodes, names) for batch, nodes in zip(element_batches, nodes_by_batch, strict=True)
    ]
    return Contents(points, blocks)


def _to_block(elements: _Elements, nodes: np.ndarray, names: _PhysicalNames) -> Block:
    """Return a block with the regions of some elements, whose `nodes` are already rows of the points."""
    if elements.element_type in TO_VTK:
        nodes = nodes[:, TO_VTK[elements.element_type]]
    block = Block(TYPE_FAMILIES[elements.element_type], nodes)
    for tag, rows in elements.rows_by_tag.items():
        if tag == 0:  # these elements are in no physical group
            continue
        for label in names.labels(block.dimension, abs(tag)):
            earlier_rows = block.regions.get(label, rows[:0])
            block.regions[label] = np.append(earlier_rows, rows)
    return block


class _PhysicalNames:
    """The names of a file's physical groups."""

    def __init__(self, sections: Sections) -> None:
        lines = re.findall(rb'(\d)\s+-?(\d+)\s+"(.+)"', b"".join(sections.bodies["PhysicalNames"]))
        self._names = {(int(dimension), int(tag)): _decode_name(name) for dimension, tag, name in lines}
        self._name_counts = Counter((dimension, name) for (dimension, _), name in self._names.items())

    def labels(self, dimension: int, tag: int) -> list[Label]:
        """Return the labels of the regions that the elements of a physical group belong to.

        A group without a name is named by its tag. Groups that share a name form one region of
        that name, and each also forms a region named by its tag.
        """
        name = self._names.get((dimension, tag))
        tag_is_a_name = self._name_counts[dimension, str(tag)] > 0
        label_by_tag = (f"tag {tag}" if tag_is_a_name else str(tag), tag)
        if name is None:
            return [label_by_tag]
        if self._name_counts[dimension, name] == 1:
            return [(name, tag)]
        return [(name, None), label_by_tag]


def _decode_name(name: bytes) -> str:
    """Return a name decoded as UTF-8, or failing that as Latin-1."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def _node_count(element_type: int) -> int:
    """Return the number of nodes of a Gmsh element type, or raise an InputError if it is unknown."""
    if element_type not in TYPE_FAMILIES:
        raise InputError(f"Gmsh element type {element_type} is not read. Mesh with Mesh.ElementOrder 1 or 2.")
    return FAMILY_TYPES[TYPE_FAMILIES[element_type]][element_type]


def _read_nodes_v4(sections: Sections) -> Iterator[_Nodes]:
    """Yield the nodes of a file of format 4.1, one geometric entity at a time."""
    for cursor in sections.cursors("Nodes"):
        entity_count = cursor.take("size", 4)[0]
        for _ in range(entity_count):
            dimension, _, is_parametric = cursor.take("int", 3).tolist()
            count = cursor.take_one("size")
            width = 3 + dimension * is_parametric  # parametric coordinates follow x, y and z
            ids = cursor.take("size", count)
            yield _Nodes(ids, cursor.take_rows("real", count, width)[:, :3])
        cursor.check_exhausted()


def _read_elements_v4(sections: Sections) -> Iterator[_Elements]:
    """Yield the elements of a file of format 4.1, one geometric entity and element type at a time."""
    physical_tags: PhysicalTags = {}
    for cursor in sections.cursors("Entities"):
        physical_tags |= _read_entities(cursor, partitioned=False)
    for cursor in sections.cursors("PartitionedEntities"):
        cursor.take_one("size")  # skip the number of partitions
        ghost_count = cursor.take_one("size")
        cursor.take("int", 2 * ghost_count)  # skip the tag and the partition of each ghost entity
        physical_tags |= _read_entities(cursor, partitioned=True)
    for cursor in sections.cursors("Elements"):
        batch_count = cursor.take("size", 4)[0]
        for _ in range(batch_count):
            dimension, entity, element_type = cursor.take("int", 3).tolist()
            count = cursor.take_one("size")
            width = 1 + _node_count(element_type)  # the element's own number comes first
            node_ids = cursor.take_rows("size", count, width)[:, 1:]
            tags = physical_tags.get((dimension, entity), [])
            if tags is not None:
                yield _Elements(element_type, node_ids, dict.fromkeys(tags, np.arange(count)))
        cursor.check_exhausted()


def _read_entities(cursor: NumberCursor, partitioned: bool) -> PhysicalTags:
    """Return the physical tags of the geometric entities in $Entities or $PartitionedEntities."""
    physical_tags: PhysicalTags = {}
    for dimension, count in enumerate(cursor.take("size", 4)):
        for _ in range(count):
            entity = cursor.take_one("int")
            parent_dimension = dimension
            if partitioned:
                parent_dimension = cursor.take("int", 2)[0]
                cursor.take_int_list()  # skip the partitions
            cursor.take("real", 6 if dimension else 3)  # skip the bounding box, or a point's position
            tags = cursor.take_int_list().tolist()
            physical_tags[dimension, entity] = tags if parent_dimension == dimension else None
            if dimension:
                cursor.take_int_list()  # skip the bounding entities
    return physical_tags


def _read_nodes_v2(sections: Sections) -> Iterator[_Nodes]:
    """Yield the nodes of a file of format 2, one section at a time."""
    if "ParametricNodes" in sections.bodies:
        raise InputError("parametric nodes are read in Gmsh format 4.1 only. Export the mesh in that format.")
    dtypes = sections.dtypes
    for count, cursor in sections.counted_cursors("Nodes"):
        if dtypes:
            # A record is one int and three reals: seven ints' worth of bytes.
            records = cursor.take_rows("int", count, 7)
            points = records[:, 1:].astype(dtypes["int"]).view(dtypes["real"]).astype(float)
            yield _Nodes(records[:, 0], points)
        else:
            records = cursor.take_rows("real", count, 4)
            yield _Nodes(records[:, 0].astype(np.int64), records[:, 1:])
        cursor.check_exhausted()


def _read_elements_v2(sections: Sections) -> Iterator[_Elements]:
    """Yield the elements of a file of format 2, one element type at a time."""
    node_ids_by_type = defaultdict(list)
    tags_by_type = defaultdict(list)
    for remaining, cursor in sections.counted_cursors("Elements"):
        while remaining > 0:
            element_type, tag_count, records = _read_element_run_v2(cursor)
            node_count = _node_count(element_type)
            # The first of an element's tags is the physical one.
            tags = records[:, -node_count - tag_count] if tag_count else np.zeros(len(records), np.int64)
            node_ids_by_type[element_type].append(records[:, -node_count:])
            tags_by_type[element_type].append(tags)
            remaining -= len(records)
        cursor.check_exhausted()
    for element_type, node_ids in node_ids_by_type.items():
        tags = np.concatenate(tags_by_type[element_type])
        yield _Elements(element_type, np.concatenate(node_ids), rows_by_tag(tags))


def _read_element_run_v2(cursor: NumberCursor) -> tuple[int, int, np.ndarray]:
    """Read the next elements of format 2 that have the same type and the same number of tags.

    Return that type, that number, and a row for each element that ends in its tags and then its nodes.
    """
    # The header is (type, element count, tag count) in binary, and (element id, type, tag count) in text.
    header = cursor.peek("int", 3).tolist()
    if len(header) < 3 or header[2] < 0:
        raise InputError(f"$Elements holds less than it announces. {REMEDY}")
    element_type = header[0] if cursor.is_binary else header[1]
    tag_count = header[2]
    width = 1 + tag_count + _node_count(element_type)
    if cursor.is_binary and header[1] != 1:  # one header for many elements
        cursor.take("int", 3)
        return element_type, tag_count, cursor.take("int", header[1] * width).reshape(-1, width)

    # In text, and in binary as Gmsh writes it, every element repeats the header.
    header_columns = slice(0, 3) if cursor.is_binary else slice(1, 3)
    width += 3 if cursor.is_binary else 2
    count = _count_matching_records(cursor, width, header_columns, header[header_columns])
    return element_type, tag_count, cursor.take("int", max(count, 1) * width).reshape(-1, width)


def _count_matching_records(cursor: NumberCursor, width: int, columns: slice, values: list[int]) -> int:
    """Return how many records of `width` integers in a row, from the cursor on, hold `values` in `columns`.

    The search looks ahead in growing windows, so that short runs and long runs are both cheap.
    """
    window = 16
    while True:
        ahead = cursor.peek("int", window * width)
        whole_records = ahead[: len(ahead) // width * width].reshape(-1, width)
        matches = (whole_records[:, columns] == values).all(axis=1)
        first_mismatch = int(np.argmin(np.append(matches, False)))
        if first_mismatch < window:
            return first_mismatch
        window *= 8
