"""Exodus II, with the side sets and the names of blocks that meshio leaves out."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import Block, Contents, Label, facet_block
from hindstep._mesh.limits import check_bytes

# By the first three letters of an element type.
FAMILY_NAMES = {
    "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "TRI": "triangle", "QUA": "quad",
    "SHE": "quad", "TET": "tetra", "HEX": "hexahedron", "WED": "wedge", "PYR": "pyramid", "SPH": "vertex",
}  # fmt: skip
HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20]
SIDES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "hexahedron": [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}


def read(path: Path) -> Contents:
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            "Exodus files need the netCDF4 package. Install it, or export another format."
        ) from None
    with netCDF4.Dataset(str(path.resolve())) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        return _contents(file.variables)


def _contents(variables: dict[str, Any]) -> Contents:
    check_bytes(sum(8 * v.size for name, v in variables.items() if not name.startswith("vals_")))
    axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
    contents = Contents(np.array(axes or variables["coord"][:], float).T, [])
    shells = []
    for number, label in _labels(variables, "eb", "connect"):
        table = variables[f"connect{number}"]
        kind = table.elem_type.upper()
        if kind[:3] not in FAMILY_NAMES:
            raise InputError(f"Exodus elements of type '{kind}' are not read. Export standard cells.")
        block = Block(FAMILY_NAMES[kind[:3]], table[:].astype(np.int64) - 1, {label: np.arange(len(table))})
        if block.type in ("hexahedron20", "hexahedron27"):
            block.nodes = block.nodes[:, HEXAHEDRON[: block.nodes.shape[1]]]
        contents.blocks.append(block)
        # A shell's first two sides are its faces.
        shells.append("SHELL" in kind or (block.family == "triangle" and contents.points.shape[1] == 3))

    blocks = list(contents.blocks)
    starts = np.cumsum([1, *(len(block.nodes) for block in blocks)])
    for number, label in _labels(variables, "ss", "elem_ss"):
        elements, sides = variables[f"elem_ss{number}"][:], variables[f"side_ss{number}"][:] - 1
        for block, start, is_shell in zip(blocks, starts, shells, strict=False):
            inside = (elements >= start) & (elements < start + len(block.nodes))
            rows, local = elements[inside] - start, sides[inside] - 2 * is_shell
            if block.family in SIDES and len(rows) and local.min() >= 0:
                corners = block.nodes[rows[:, None], np.array(SIDES[block.family])[local]]
                contents.blocks.append(facet_block(corners, label))
            elif len(rows):
                contents.notes.append(
                    f"Side set '{label[0]}' is not read on the faces of {block.type} cells."
                )
    taken = {label[0] for block in contents.blocks[len(blocks) :] for label in block.regions}
    for number, (name, tag) in _labels(variables, "ns", "node_ns"):
        label = (f"nodes:{name}", None) if name in taken else (name, tag)
        contents.node_sets[label] = variables[f"node_ns{number}"][:].astype(np.int64) - 1
    return contents


def _labels(variables: dict[str, Any], kind: str, prefix: str) -> list[tuple[int, Label]]:
    """The number and the label of each block or set that is not empty."""
    numbers = sorted(int(n[len(prefix) :]) for n in variables if n.removeprefix(prefix).isdigit())
    labels: list[tuple[int, Label]] = []
    for number in numbers:
        tag = int(variables[f"{kind}_prop1"][number - 1]) if f"{kind}_prop1" in variables else number
        letters = variables[f"{kind}_names"][number - 1].tobytes() if f"{kind}_names" in variables else b""
        labels.append(
            (number, (letters.partition(b"\0")[0].decode(errors="replace").strip() or str(tag), tag))
        )
    return labels
