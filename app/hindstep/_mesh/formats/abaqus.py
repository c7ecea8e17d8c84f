"""Abaqus and CalculiX input files. meshio misplaces their sets and lacks the heat-transfer elements."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import Block, Contents, facet_block, renumber
from hindstep._mesh.limits import check_bytes

# What stands before the number of nodes in an element's name, and the family for each number.
ELEMENTS = {
    r"(?:D?C?C3D|AC3D)": {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron"}
    | {6: "wedge", 15: "wedge", 5: "pyramid"},
    r"(?:CP[SE]G?|D?C?CAX|D?C?C2D|AC2D|D?S|STRI|[MR]3D)": {3: "triangle", 6: "triangle"}
    | {4: "quad", 8: "quad", 9: "quad"},
    r"(?:T[23]D|DC1D|R2D)": {2: "line", 3: "line"},
}
# The corners of the faces S1, S2, …
FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
# These make or move nodes and elements, so skipping them would give another mesh.
REFUSED = ("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
FLATTEN = "Export one flat file, with no parts and assemblies."


class _Sets(dict[str, np.ndarray]):
    """Sets of numbers. Abaqus ignores the case of their names."""

    def __init__(self) -> None:
        self.spellings: dict[str, str] = {}

    def add(self, name: str, numbers: np.ndarray) -> None:
        name = self.spellings.setdefault(name.upper(), name)
        self[name] = np.union1d(self.get(name, numbers), numbers)

    def resolve(self, words: list[str]) -> np.ndarray:
        parts = [np.array([int(word) for word in words if word.isdigit()], np.int64)]
        for word in (word for word in words if not word.isdigit()):
            local = word if word.upper() in self.spellings else word.rpartition(".")[2]  # INSTANCE.SET
            if not local.isdigit() and local.upper() not in self.spellings:
                raise InputError(f"the set '{word}' is used before it is defined. {FLATTEN}")
            parts.append(np.array([int(local)]) if local.isdigit() else self[self.spellings[local.upper()]])
        return np.concatenate(parts)


def read(path: Path) -> Contents:
    nodes, numbered, faces = [np.empty((0, 4))], [], []
    sets = {"NSET": _Sets(), "ELSET": _Sets()}
    instances = 0
    for keyword, options, lines in _cards(path.read_text("utf-8-sig", errors="replace")):
        instances += keyword == "INSTANCE"
        if keyword in REFUSED or "INPUT" in options or (keyword == "INSTANCE" and (lines or instances > 1)):
            raise InputError(
                f"*{keyword} takes, copies or moves a mesh from elsewhere, which is not read. {FLATTEN}"
            )
        if keyword == "NODE":
            if not options.get("SYSTEM", "R").upper().startswith("R"):
                raise InputError("*NODE with SYSTEM=C or S is not read. Export Cartesian coordinates.")
            nodes.append(np.array([[*line, 0, 0][:4] for line in lines], float).reshape(-1, 4))
            if "NSET" in options:
                sets["NSET"].add(options["NSET"], nodes[-1][:, 0].astype(np.int64))
        elif keyword == "ELEMENT":
            family, count = _element(options.get("TYPE", "").upper())
            rows = np.array([word for line in lines for word in line], np.int64).reshape(-1, 1 + count)
            order = [1, 3, 2] if (family, count) == ("line", 3) else range(1, 1 + count)
            numbered.append((rows[:, 0], Block(family, rows[:, order])))
            if "ELSET" in options:
                sets["ELSET"].add(options["ELSET"], rows[:, 0])
        elif keyword in sets:
            words = [word for line in lines for word in line]
            sets[keyword].add(
                options[keyword], _generate(lines) if "GENERATE" in options else sets[keyword].resolve(words)
            )
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces += [
                (options["NAME"], sets["ELSET"].resolve(line[:1]), "".join(line[1:2])) for line in lines
            ]

    table = np.vstack(nodes)
    renumbered = renumber(
        table[:, 0].astype(np.int64), [*(block.nodes for _, block in numbered), *sets["NSET"].values()]
    )
    contents = Contents(table[:, 1:], [])
    contents.node_sets = {
        (name, None): r for name, r in zip(sets["NSET"], renumbered[len(numbered) :], strict=True)
    }
    for (numbers, block), rows in zip(numbered, renumbered, strict=False):
        block.nodes = rows
        block.regions = {
            (name, None): np.flatnonzero(np.isin(numbers, s)) for name, s in sets["ELSET"].items()
        }
        contents.blocks.append(block)
        for name, members, side in faces:
            cells = block.nodes[np.isin(numbers, members)]
            if not len(cells):
                continue
            if block.family in FACES and (number := re.fullmatch(r"[SE]([1-6])", side.upper())):
                corners = FACES[block.family][int(number[1]) - 1]
                contents.blocks.append(facet_block(cells[:, corners], (name, None)))
            else:
                contents.notes.append(f"Surface '{name}' is read only where it names a face from S1 to S6.")
    return contents


def _cards(text: str) -> Iterator[tuple[str, dict[str, str], list[list[str]]]]:
    """Each keyword, with its options and the words of its data lines."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    for card in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        heading, _, body = card.partition("\n")
        keyword, *pairs = (part.partition("=") for part in heading.split(","))
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        lines = [
            [word.strip(' \t"') or "0" for word in line.rstrip(", \t").split(",")]
            for line in body.splitlines()
            if line.strip()
        ]
        yield keyword[0].strip().upper(), options, lines


def _element(name: str) -> tuple[str, int]:
    if beam := re.fullmatch(r"B[23]([12])\w*", name):
        return "line", int(beam[1]) + 1
    for prefix, families in ELEMENTS.items():
        if (match := re.fullmatch(prefix + r"(\d+)(?:[A-Z]\w*)?", name)) and int(match[1]) in families:
            return families[int(match[1])], int(match[1])
    raise InputError(f"Abaqus elements of type '{name}' are not read. Keep only solids, shells and bars.")


def _generate(lines: list[list[str]]) -> np.ndarray:
    spans = [range(int(line[0]), int(line[1]) + 1, int(line[2]) if line[2:] else 1) for line in lines]
    check_bytes(64 * sum(map(len, spans)))
    return np.concatenate([np.arange(span.start, span.stop, span.step) for span in spans])
