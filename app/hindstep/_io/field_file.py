"""Read a scalar field from a file, as a polynomial on each of its cells."""

from dataclasses import dataclass
from math import comb
from pathlib import Path

import numpy as np

from hindstep._errors import InputError
from hindstep._io.field_arrays import FieldArray, read_array
from hindstep._io.names import SOLUTION
from hindstep._io.output_mesh import unit_boxes
from hindstep._io.simplices import kuhn_simplices
from hindstep._mesh.cells import REFERENCE_CELLS, SERENDIPITY_FACES, serendipity_to_lagrange, vtk_to_basix
from hindstep._mesh.files import as_input_errors
from hindstep._mesh.formats.contents import Block
from hindstep._mesh.limits import MAX_COORDINATE
from hindstep._mesh.reference import ReferenceCell

_HIGHEST_DEGREE = 20
# The simplices that each linear cell is cut into where types are mixed, by its nodes in meshio's order.
_SIMPLICES = {
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
    "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}


@dataclass
class FileField:
    """`cells` and `values` have the shape (cells, nodes per cell), with the nodes in Basix's order."""

    name: str
    reference_cell: ReferenceCell
    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray


def read_field(path: Path, name: str | None, default_name: str, time: float | None) -> FileField:
    """Read a field from a file or from a run's folder, on this rank alone. See `read_array` for the rest."""
    if path.is_dir():
        path = path / SOLUTION
    with as_input_errors(path):
        array = read_array(path, name, default_name, time)
        _check(array)
        field = _on_one_cell_type(array)
        return _with_whole_cells(field) if array.is_own_output and field.reference_cell.degree == 1 else field


def _check(array: FieldArray) -> None:
    if not any(block.dimension and len(block.nodes) for block in array.blocks):
        raise InputError("it has no cells to interpolate in. Export the values with their mesh.")
    if any(((block.nodes < 0) | (block.nodes >= len(array.points))).any() for block in array.blocks):
        raise InputError(f"a cell uses a node beyond the file's {len(array.points)}. Export it again.")
    if not (abs(array.points) < MAX_COORDINATE).all():
        raise InputError("a node has a coordinate that is NaN, infinite or above 1e50. Export it again.")
    places = sum(len(block.nodes) for block in array.blocks) if array.is_on_cells else len(array.points)
    if array.values.size != places:
        raise InputError(
            f"'{array.name}' is no scalar: it has {array.values.size} numbers for {places} "
            f"{'cells' if array.is_on_cells else 'nodes'}. Export one component as an array of its own."
        )


def _on_one_cell_type(array: FieldArray) -> FileField:
    """Return the field on the cells of the highest dimension. Mixed linear ones are cut into simplices."""
    values = array.values.astype(float).ravel()
    dimension = max(block.dimension for block in array.blocks if len(block.nodes))
    types = {block.type for block in array.blocks if block.dimension == dimension and len(block.nodes)}
    is_uniform = len(types) == 1 and types <= REFERENCE_CELLS.keys() | SERENDIPITY_FACES.keys()
    if not (is_uniform or types <= _SIMPLICES.keys()):
        raise InputError(
            f"it has cells of type {' and '.join(sorted(types))}. "
            "Export linear cells, or quadratic ones of one type other than prisms and pyramids."
        )
    nodes, rows = [], []
    first_row = 0
    for block in array.blocks:
        if block.type in types:
            parts = block.nodes[:, None] if is_uniform else block.nodes[:, _SIMPLICES[block.type]]
            nodes.append(parts.reshape(-1, parts.shape[2]))
            rows.append(first_row + np.repeat(np.arange(len(parts)), parts.shape[1]))
            family = block.family if is_uniform else ("triangle" if dimension == 2 else "tetra")
        first_row += len(block.nodes)

    # As a further coordinate, the values are interpolated to the nodes that serendipity cells gain.
    points = array.points if array.is_on_cells else np.column_stack([array.points, values])
    points, block = serendipity_to_lagrange(points, Block(family, np.concatenate(nodes)))
    known_cell = REFERENCE_CELLS[block.type]
    cells = block.nodes[:, vtk_to_basix(known_cell)]
    if array.is_on_cells:
        cell_values = np.broadcast_to(values[np.concatenate(rows), None], cells.shape)
    else:
        cell_values = points[cells, 3]
    return FileField(array.name, known_cell, points[:, :3], cells, cell_values)


def _with_whole_cells(field: FileField) -> FileField:
    """Undo `OutputMesh`, which cuts a cell of a higher degree into consecutive linear ones.

    The file does not give the degree. But it numbers the nodes of its first cell first, and only for
    the right degree do that many pieces have just those nodes.
    """
    linear_cell = field.reference_cell
    dimension = linear_cell.dimension
    for degree in range(1, _HIGHEST_DEGREE + 1):
        node_count = comb(degree + dimension, degree) if linear_cell.is_simplex else (degree + 1) ** dimension
        if field.cells[: degree**dimension].max() == node_count - 1:
            break
    else:
        return field
    whole_cell = ReferenceCell(linear_cell.name, degree)
    lattice = np.rint(whole_cell.element.points * degree).astype(int)
    node_at = {tuple(point): node for node, point in enumerate(lattice)}
    pieces = (kuhn_simplices if linear_cell.is_simplex else unit_boxes)(dimension, degree)
    local_nodes = np.array([[node_at[tuple(point)] for point in piece] for piece in pieces])
    local_nodes = local_nodes[:, vtk_to_basix(linear_cell)].ravel()
    _, columns = np.unique(local_nodes, return_index=True)
    cells, values = (each.reshape(-1, len(local_nodes))[:, columns] for each in (field.cells, field.values))
    return FileField(field.name, whole_cell, field.points, cells, values)
