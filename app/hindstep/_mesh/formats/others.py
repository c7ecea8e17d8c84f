"""The formats that meshio reads for us, without its printing, its exits and its skipped cells."""

from __future__ import annotations

import io
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.formats.contents import FAMILIES, Block, Contents, add_cell_data
from hindstep._mesh.formats.xml_guard import check_entities
from hindstep._mesh.limits import check_cells

LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def read(path: Path) -> Contents:
    suffixes = [s.lower() for s in ("".join(path.suffixes[-2:]), path.suffix)]
    forms = [form for suffix in suffixes for form in meshio.extension_to_filetypes.get(suffix, [])]
    if not forms:
        raise InputError(
            f"no mesh format has the suffix '{path.suffix}'. Use .msh, .xdmf, .inp, .vtu, .vtk, .mesh, "
            ".exo or another that meshio reads."
        )
    form = forms[0]
    if form in ("vtu", "dolfin-xml"):
        check_entities(path)
    announced = _announced_cells(path) if form == "vtu" else None
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), _deadline(3 + path.stat().st_size / 1e5):
            mesh = meshio.read(path, form)
    except SystemExit:
        raise ValueError(
            " ".join(printed.getvalue().partition("Error:")[0].split()) or f"not {form}"
        ) from None
    complaint = " ".join(printed.getvalue().split()).removeprefix("Warning: ")
    if "cannot handle" in complaint or "know Gmf" in complaint:
        raise InputError(f"some cells would be lost ({complaint[:200]}). Export standard cells of one type.")

    blocks = [_block(cells.type, cells.data) for cells in mesh.cells]
    if announced not in (None, found := sum(len(block.nodes) for block in blocks)):
        raise InputError(f"only {found} of its {announced} cells can be read. Merge the pieces into one.")
    contents = Contents(mesh.points, blocks, notes=[f"meshio: {complaint[:300]}"] if complaint else [])
    named = [(name, zip(blocks, parts, strict=False)) for name, parts in mesh.cell_data.items()]
    add_cell_data(
        contents, [(name, block, np.asarray(data)) for name, pairs in named for block, data in pairs]
    )
    for name, parts in mesh.cell_sets.items():
        for block, rows in zip(blocks, parts, strict=False):
            if rows is not None:
                block.regions[name, None] = np.asarray(rows, np.int64)
    contents.node_sets = {(name, None): np.asarray(rows, np.int64) for name, rows in mesh.point_sets.items()}
    return contents


def _block(kind: str, nodes: np.ndarray) -> Block:
    family = kind.rstrip("0123456789").removeprefix("VTK_LAGRANGE_").lower()
    family = LAGRANGE.get(family, family)
    if family == "pixel":
        return Block("quad", np.asarray(nodes, np.int64)[:, [0, 1, 3, 2]])
    # The order of a Lagrange hexahedron's edge nodes depends on the version of VTK.
    if (
        family not in FAMILIES
        or family == "polyhedron"
        or (kind.endswith("HEXAHEDRON") and len(nodes[0]) > 8)
    ):
        raise InputError(f"cells of type {kind} are not read. Export standard cells of one type.")
    return Block(family, np.asarray(nodes, np.int64))


def _announced_cells(path: Path) -> int:
    count = sum(map(int, re.findall(rb"""NumberOfCells\s*=\s*["']\s*(\d+)""", path.read_bytes())))
    check_cells(count)
    return count


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """Limit the processor time: some of meshio's readers loop for ever at the end of a truncated file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise InputError("reading it does not end, so it is probably cut short. Copy or export it again.")

    previous = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
