"""Read Abaqus and CalculiX input files. meshio misplaces their sets and lacks the heat-transfer elements."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import Block, Contents, facet_block, node_ids_to_rows
from hindstep._mesh.limits import check_bytes

# The family for each number of nodes.
SOLID_FAMILIES = {
    4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 6: "wedge", 15: "wedge", 5: "pyramid",
}  # fmt: skip
SURFACE_FAMILIES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
LINE_FAMILIES = {2: "line", 3: "line"}
# The keys are patterns for what stands before the number of nodes in an element's name, as in C3D10.
FAMILIES_BY_PREFIX = {
    r"(?:D?C?C3D|AC3D)": SOLID_FAMILIES,
    r"(?:CP[SE]G?|D?C?CAX|D?C?C2D|AC2D|D?S|STRI|[MR]3D)": SURFACE_FAMILIES,
    r"(?:T[23]D|DC1D|R2D)": LINE_FAMILIES,
}
# The vertices of the faces S1, S2, …
FACE_VERTICES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
# These make or move nodes and elements, so skipping them would give another mesh.
REFUSED_KEYWORDS = ("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
REMEDY = "Export one flat file, with no parts and assemblies."
BYTES_PER_GENERATED_ID = 64


class _Card(NamedTuple):
    """A keyword line and its data lines. The keyword and the names of the options are in upper case."""

    keyword: str
    options: dict[str, str]
    lines: list[list[str]]  # the comma-separated words of each data line


class _SurfaceFace(NamedTuple):
    """One line of a *SURFACE: the same face, such as "S1", of some elements."""

    surface_name: str
    element_ids: np.ndarray
    face_name: str


class _NamedSets(dict[str, np.ndarray]):
    """Sets of node or element numbers. Abaqus ignores the case of names; the first spelling is the key."""

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}  # by the name in upper case

    def add(self, name: str, ids: np.ndarray) -> None:
        """Add numbers to a set, which is created if it is new."""
        name = self._spellings.setdefault(name.upper(), name)
        self[name] = np.union1d(self.get(name, ids), ids)

    def resolve(self, words: list[str]) -> np.ndarray:
        """Return the numbers that some words stand for, each being a number or the name of a set."""
        id_arrays = [np.array([int(word) for word in words if word.isdigit()], np.int64)]
        id_arrays += [self._resolve_name(word) for word in words if not word.isdigit()]
        return np.concatenate(id_arrays)

    def _resolve_name(self, word: str) -> np.ndarray:
        """Return the numbers that SET, INSTANCE.SET or INSTANCE.NUMBER stands for."""
        name = word if word.upper() in self._spellings else word.rpartition(".")[2]
        if name.isdigit():
            return np.array([int(name)])
        if name.upper() not in self._spellings:
            raise InputError(f"the set '{word}' is used before it is defined. {REMEDY}")
        return self[self._spellings[name.upper()]]


def read(path: Path) -> Contents:
    """Return the contents of an input file, with regions for its element sets, surfaces and node sets."""
    deck = _Deck()
    for card in _parse_cards(path.read_text("utf-8-sig", errors="replace")):
        deck.add_card(card)
    return deck.to_contents()


class _Deck:
    """Collects the mesh from the cards of an input file, in the file's own numbering."""

    def __init__(self) -> None:
        self._node_tables = [np.empty((0, 4))]  # each row is (number, x, y, z)
        self._element_blocks: list[tuple[np.ndarray, Block]] = []  # each block with its element numbers
        self._node_sets = _NamedSets()
        self._element_sets = _NamedSets()
        self._surface_faces: list[_SurfaceFace] = []
        self._instance_count = 0

    def add_card(self, card: _Card) -> None:
        """Record what a card says about the mesh. Cards about anything else are ignored."""
        if card.keyword == "INSTANCE":
            self._instance_count += 1
        # The data lines of an instance move it, and a second instance is a copy.
        moves_or_copies = card.keyword == "INSTANCE" and (card.lines or self._instance_count > 1)
        if card.keyword in REFUSED_KEYWORDS or "INPUT" in card.options or moves_or_copies:
            raise InputError(
                f"*{card.keyword} takes, copies or moves a mesh from elsewhere, which is not read. {REMEDY}"
            )
        if card.keyword == "NODE":
            self._add_nodes(card)
        elif card.keyword == "ELEMENT":
            self._add_elements(card)
        elif card.keyword == "NSET":
            _add_set(self._node_sets, card)
        elif card.keyword == "ELSET":
            _add_set(self._element_sets, card)
        elif card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self._add_surface(card)

    def to_contents(self) -> Contents:
        """Return the mesh collected. This renumbers the blocks in place, so it may be called only once."""
        node_table = np.vstack(self._node_tables)
        block_node_ids = (block.nodes for _, block in self._element_blocks)
        node_rows = node_ids_to_rows(
            node_table[:, 0].astype(np.int64), [*block_node_ids, *self._node_sets.values()]
        )
        block_count = len(self._element_blocks)
        contents = Contents(node_table[:, 1:], [])
        for name, nodes in zip(self._node_sets, node_rows[block_count:], strict=True):
            contents.node_sets[name, None] = nodes
        for (element_ids, block), nodes in zip(self._element_blocks, node_rows[:block_count], strict=True):
            block.nodes = nodes
            for name, set_ids in self._element_sets.items():
                block.regions[name, None] = np.flatnonzero(np.isin(element_ids, set_ids))
            contents.blocks.append(block)
            self._add_facet_blocks(contents, block, element_ids)
        return contents

    def _add_nodes(self, card: _Card) -> None:
        """Record the nodes of a *NODE card. A missing y or z is 0."""
        if not card.options.get("SYSTEM", "R").upper().startswith("R"):
            raise InputError("*NODE with SYSTEM=C or S is not read. Export Cartesian coordinates.")
        table = np.array([[*line, 0, 0][:4] for line in card.lines], float).reshape(-1, 4)
        self._node_tables.append(table)
        if "NSET" in card.options:
            self._node_sets.add(card.options["NSET"], table[:, 0].astype(np.int64))

    def _add_elements(self, card: _Card) -> None:
        """Record the elements of an *ELEMENT card. An element may run over several lines."""
        family, node_count = _parse_element_type(card.options.get("TYPE", "").upper())
        table = np.array(_all_words(card.lines), np.int64).reshape(-1, 1 + node_count)
        element_ids = table[:, 0]
        # Abaqus puts the middle node of a second-order line between the ends, and VTK after them.
        node_columns = [1, 3, 2] if (family, node_count) == ("line", 3) else range(1, 1 + node_count)
        self._element_blocks.append((element_ids, Block(family, table[:, node_columns])))
        if "ELSET" in card.options:
            self._element_sets.add(card.options["ELSET"], element_ids)

    def _add_surface(self, card: _Card) -> None:
        """Record the faces of a *SURFACE card, whose lines hold an element or a set, and then a face."""
        for line in card.lines:
            surface_name = card.options["NAME"]
            element_ids = self._element_sets.resolve(line[:1])
            face_name = line[1] if len(line) > 1 else ""
            self._surface_faces.append(_SurfaceFace(surface_name, element_ids, face_name))

    def _add_facet_blocks(self, contents: Contents, block: Block, element_ids: np.ndarray) -> None:
        """Add to the contents the facets that the surfaces select from one block of elements."""
        for name, surface_element_ids, face_name in self._surface_faces:
            cells = block.nodes[np.isin(element_ids, surface_element_ids)]
            if not len(cells):
                continue
            face_match = re.fullmatch(r"[SE]([1-6])", face_name.upper())
            if block.family in FACE_VERTICES and face_match:
                local_vertices = FACE_VERTICES[block.family][int(face_match[1]) - 1]
                contents.blocks.append(facet_block(cells[:, local_vertices], (name, None)))
            else:
                contents.notes.append(f"Surface '{name}' is read only where it names a face from S1 to S6.")


def _add_set(sets: _NamedSets, card: _Card) -> None:
    """Add the numbers of an *NSET or *ELSET card to the set that it names."""
    name = card.options[card.keyword]
    if "GENERATE" in card.options:
        sets.add(name, _generate_ids(card.lines))
    else:
        sets.add(name, sets.resolve(_all_words(card.lines)))


def _parse_cards(text: str) -> Iterator[_Card]:
    """Yield the cards of an input file. A keyword line starts with *, and a comment with **."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    for card_text in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        heading, _, body = card_text.partition("\n")
        keyword_text, *option_texts = heading.split(",")
        keyword = keyword_text.partition("=")[0].strip().upper()
        options = {}
        for option_text in option_texts:
            name, _, value = option_text.partition("=")
            options[name.strip().upper()] = value.strip().strip('"')
        lines = [_split_data_line(line) for line in body.splitlines() if line.strip()]
        yield _Card(keyword, options, lines)


def _split_data_line(line: str) -> list[str]:
    """Return the words of a data line. An empty word means 0, and trailing commas are ignored."""
    return [word.strip(' \t"') or "0" for word in line.rstrip(", \t").split(",")]


def _all_words(lines: list[list[str]]) -> list[str]:
    return [word for line in lines for word in line]


def _parse_element_type(name: str) -> tuple[str, int]:
    """Return the family and the node count of an element type, or raise an InputError if it is not read."""
    beam = re.fullmatch(r"B[23]([12])\w*", name)
    if beam:  # the name of a beam gives its order, not its nodes
        return "line", int(beam[1]) + 1
    for prefix, families in FAMILIES_BY_PREFIX.items():
        match = re.fullmatch(prefix + r"(\d+)(?:[A-Z]\w*)?", name)
        if match and int(match[1]) in families:
            node_count = int(match[1])
            return families[node_count], node_count
    raise InputError(f"Abaqus elements of type '{name}' are not read. Keep only solids, shells and bars.")


def _generate_ids(lines: list[list[str]]) -> np.ndarray:
    """Return the numbers of a set with the option GENERATE, whose lines are "first, last[, step]"."""
    spans = []
    for line in lines:
        first, last = int(line[0]), int(line[1])
        step = int(line[2]) if len(line) > 2 else 1
        spans.append(range(first, last + 1, step))
    check_bytes(BYTES_PER_GENERATED_ID * sum(map(len, spans)))
    return np.concatenate([np.arange(span.start, span.stop, span.step) for span in spans])
