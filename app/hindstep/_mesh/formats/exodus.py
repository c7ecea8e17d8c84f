"""Read Exodus II files, with the side sets and the names of blocks that meshio leaves out."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import Block, Contents, Label, facet_block
from hindstep._mesh.limits import check_bytes

# The family of an element type, by its first three letters.
FAMILY_NAMES = {
    "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "TRI": "triangle", "QUA": "quad",
    "SHE": "quad", "TET": "tetra", "HEX": "hexahedron", "WED": "wedge", "PYR": "pyramid", "SPH": "vertex",
}  # fmt: skip
# The columns that put the nodes of a second-order hexahedron into VTK's order.
HEXAHEDRON_TO_VTK = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20]
# The vertices of each side of an element, in the order in which Exodus numbers the sides.
SIDE_VERTICES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "hexahedron": [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}


def read(path: Path) -> Contents:
    """Return the contents of an Exodus file, with regions for its blocks, side sets and node sets."""
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            "Exodus files need the netCDF4 package. Install it, or export another format."
        ) from None
    with netCDF4.Dataset(str(path.resolve())) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        return _read_variables(file.variables)


def _read_variables(variables: dict[str, Any]) -> Contents:
    """Return the contents that a file's netCDF variables describe. Exodus counts everything from 1."""
    # The variables named vals_… hold results, which are not read.
    check_bytes(
        sum(8 * variable.size for name, variable in variables.items() if not name.startswith("vals_"))
    )
    axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
    contents = Contents(np.array(axes or variables["coord"][:], float).T, [])

    shell_flags = []
    for number, label in _read_labels(variables, "eb", "connect"):
        connectivity = variables[f"connect{number}"]
        element_type = connectivity.elem_type.upper()
        block = _read_block(connectivity, element_type, label)
        contents.blocks.append(block)
        is_triangle_in_3d = block.family == "triangle" and contents.points.shape[1] == 3
        shell_flags.append("SHELL" in element_type or is_triangle_in_3d)

    side_set_names = _add_side_sets(contents, variables, shell_flags)
    for number, (name, tag) in _read_labels(variables, "ns", "node_ns"):
        label = (f"nodes:{name}", None) if name in side_set_names else (name, tag)
        contents.node_sets[label] = variables[f"node_ns{number}"][:].astype(np.int64) - 1
    return contents


def _read_block(connectivity: Any, element_type: str, label: Label) -> Block:
    """Return the elements of a connectivity variable as a block that is one region."""
    if element_type[:3] not in FAMILY_NAMES:
        raise InputError(f"Exodus elements of type '{element_type}' are not read. Export standard cells.")
    block = Block(FAMILY_NAMES[element_type[:3]], connectivity[:].astype(np.int64) - 1)
    block.regions[label] = np.arange(len(connectivity))
    if block.type in ("hexahedron20", "hexahedron27"):
        block.nodes = block.nodes[:, HEXAHEDRON_TO_VTK[: block.nodes.shape[1]]]
    return block


def _add_side_sets(contents: Contents, variables: dict[str, Any], shell_flags: list[bool]) -> set[str]:
    """Add blocks of facets for the side sets, and return the names of the sets that were added.

    `shell_flags` says for each block in `contents` whether its elements are shells.
    """
    element_blocks = list(contents.blocks)
    first_elements = np.cumsum([1, *(len(block.nodes) for block in element_blocks)])
    added_names = set()
    for number, label in _read_labels(variables, "ss", "elem_ss"):
        name, _ = label
        elements = variables[f"elem_ss{number}"][:]
        sides = variables[f"side_ss{number}"][:] - 1
        for block, first_element, is_shell in zip(element_blocks, first_elements, shell_flags, strict=False):
            in_block = (elements >= first_element) & (elements < first_element + len(block.nodes))
            rows = elements[in_block] - first_element
            local_sides = sides[in_block] - 2 * is_shell  # a shell's first two sides are its faces
            if not len(rows):
                continue
            if block.family in SIDE_VERTICES and local_sides.min() >= 0:
                local_vertices = np.array(SIDE_VERTICES[block.family])[local_sides]
                contents.blocks.append(facet_block(block.nodes[rows[:, None], local_vertices], label))
                added_names.add(name)
            else:
                contents.notes.append(f"Side set '{name}' is not read on the faces of {block.type} cells.")
    return added_names


def _read_labels(variables: dict[str, Any], kind: str, prefix: str) -> list[tuple[int, Label]]:
    """Return the number and the label of each block or set that is not empty.

    `kind` is "eb" for element blocks, "ss" for side sets or "ns" for node sets. Each that is not
    empty has a variable whose name is `prefix` followed by its number.
    """
    numbers = sorted(int(name[len(prefix) :]) for name in variables if name.removeprefix(prefix).isdigit())
    tags = variables.get(f"{kind}_prop1")
    names = variables.get(f"{kind}_names")
    labels: list[tuple[int, Label]] = []
    for number in numbers:
        tag = number if tags is None else int(tags[number - 1])
        padded_name = b"" if names is None else names[number - 1].tobytes()
        name = padded_name.partition(b"\0")[0].decode(errors="replace").strip()
        label = (name or str(tag), tag)
        labels.append((number, label))
    return labels
