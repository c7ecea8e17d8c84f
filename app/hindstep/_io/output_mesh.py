"""Viewers are given a mesh with every node of the solution, in cells that they all can draw.

Degree 2 on triangles and tetrahedra keeps its curved cells. Anything else above degree 1 is cut
into linear cells, as ParaView's XDMF readers know no higher ones.
"""

from itertools import product

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la

from hindstep._io.ordering import FileOrder, cell_keys, node_order
from hindstep._io.simplices import EDGES, kuhn_simplices
from hindstep._model.fields import Field, Nodes, cells_with_any
from hindstep._model.model import Model
from hindstep._model.split_space import SplitSpace

# These map the cell names of dolfinx to the topology types of XDMF.
_LINEAR_TYPES = {
    "interval": "Polyline",
    "triangle": "Triangle",
    "quadrilateral": "Quadrilateral",
    "tetrahedron": "Tetrahedron",
    "hexahedron": "Hexahedron",
}
_QUADRATIC_TYPES = {"triangle": "Triangle_6", "tetrahedron": "Tetrahedron_10"}

# The corners are in VTK's order.
_SQUARE_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))
_CUBE_CORNERS = tuple((x, y, z) for z in (0, 1) for x, y in _SQUARE_CORNERS)

_CELLS_PER_BLOCK = 50_000  # bounds the memory that the test for inverted cells needs


class OutputMesh:
    """An output mesh samples a model's mesh and fields at the equispaced Lagrange nodes of each cell.

    Each side of an interface has its own nodes, and cells without a field are left out.
    The degree is the highest among the geometry and the fields. `order` is the order of the nodes in
    a file, and `cell_type` is the XDMF topology type. All public methods are collective.
    """

    def __init__(self, model: Model) -> None:
        mesh = model.mesh
        self._mesh = mesh
        self._cell_name = mesh.topology.cell_name()
        self._degree = max(mesh.geometry.cmaps[0].degree, *(field.degree for field in model.fields))
        discontinuous = not all(field.is_continuous for field in model.fields)
        element = basix.ufl.element(
            "Lagrange",
            self._cell_name,
            self._degree,
            lagrange_variant=basix.LagrangeVariant.equispaced,
            discontinuous=discontinuous,
        )
        self._reference_points = element.basix_element.points
        first = model.fields[0].element
        is_scalar_lagrange = model.u.ufl_shape == () and first.family == basix.ElementFamily.P
        same_nodes = is_scalar_lagrange and first.degree == self._degree
        self._space = model.space if same_nodes else fem.functionspace(mesh, element)
        if isinstance(model.space, SplitSpace) and not same_nodes:
            self._space = model.space.with_all_cuts(self._space)
        cells = cells_with_any(model.fields)
        self._cells = np.arange(len(self._space.dofmap.list)) if cells is None else cells
        is_drawn = np.zeros(self._space.dofmap.list.max(initial=-1) + 1, bool)
        is_drawn[self._space.dofmap.list[self._cells]] = True
        self._dofs = np.flatnonzero(is_drawn[: self._space.dofmap.index_map.size_local])
        self._nodes = Nodes(self._space, self._dofs)
        self._sampling_rules = [self._sampling_rule(field) for field in model.fields]
        self.order = node_order(self._space, self._dofs)
        self._is_quadratic = self._degree == 2 and self._cell_name in _QUADRATIC_TYPES
        cell_types = _QUADRATIC_TYPES if self._is_quadratic else _LINEAR_TYPES
        self.cell_type = cell_types[self._cell_name]

    def values(self, u: fem.Function) -> list[np.ndarray]:
        """Return this rank's slice of the nodal values of each field of `u`."""
        return [self.order.to_slice(_sample(u, dofs, weights)) for dofs, weights in self._sampling_rules]

    def coordinates(self) -> np.ndarray:
        """Return this rank's slice of the coordinates of the nodes, with shape (nodes, 3)."""
        return self.order.to_slice(self._nodes.coordinates(self._reference_points).T)

    def cells(self) -> tuple[np.ndarray, int, int]:
        """Return this rank's slice of the drawn cells, its first row, and the number of rows in all.

        A row holds the nodes of one drawn cell, numbered as in the file.
        """
        keys = cell_keys(self._mesh)
        drawn = self._cells[self._cells < len(keys)]
        cell_order = FileOrder(self._mesh.comm, keys[drawn])
        cell_nodes = self._cell_nodes_in_file(len(keys))
        subcells = self._subcells(mirrored=False)
        subcells_per_cell, nodes_per_subcell = subcells.shape
        cells = cell_nodes[:, subcells]
        if self._mesh.topology.dim == 3:  # viewers give an inverted cell a negative volume
            inverted = self._inverted_cells(len(keys))
            cells[inverted] = cell_nodes[inverted][:, self._subcells(mirrored=True)]
        rows = cell_order.to_slice(cells[drawn]).reshape(-1, nodes_per_subcell)
        return rows, cell_order.first * subcells_per_cell, cell_order.total * subcells_per_cell

    def _cell_nodes_in_file(self, cell_count: int) -> np.ndarray:
        """Return the dofmap of the first `cell_count` cells, with the nodes numbered as in the file."""
        positions = la.vector(self._space.dofmap.index_map, dtype=np.int64)
        positions.array[self._dofs] = self.order.positions()
        positions.scatter_forward()
        dtype = np.int32 if self.order.total < 2**31 else np.int64
        return positions.array.astype(dtype)[self._space.dofmap.list[:cell_count]]

    def _sampling_rule(self, field: Field) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the dofs and the weights that give the value of `field` at each owned node.

        Both have the shape (nodes, dofs per cell). If the field has the nodes of the output mesh, there is
        only one dof for each node, and the weights are None.
        """
        cells = self._nodes.cells[self._nodes.rows]
        local_nodes = self._nodes.columns
        points = self._reference_points
        field_points = field.element.points
        if field_points.shape == points.shape and np.allclose(field_points, points):
            return field.cell_dofs[cells, local_nodes], None
        return field.cell_dofs[cells], field.element.tabulate(0, points)[0, local_nodes, :, 0]

    def _inverted_cells(self, cell_count: int) -> np.ndarray:
        """Return a mask of the negatively oriented ones among the first `cell_count` cells of a 3D mesh."""
        x = self._mesh.geometry.x
        cell_vertices = self._mesh.geometry.dofmaps[0][:cell_count]
        # These vertices lie along the three reference axes from vertex 0.
        neighbours = (1, 2, 3) if self._cell_name == "tetrahedron" else (1, 2, 4)
        masks = []
        for block in np.array_split(cell_vertices, cell_count // _CELLS_PER_BLOCK + 1):
            a, b, c = (x[block[:, vertex]] - x[block[:, 0]] for vertex in neighbours)
            triple_products = np.einsum("ij,ij->i", np.cross(a, b), c)
            masks.append(triple_products < 0)
        return np.concatenate(masks)

    def _subcells(self, *, mirrored: bool) -> np.ndarray:
        """Return the local nodes of the cells that are drawn for one cell of the mesh, a row for each.

        `mirrored` reverses their orientation, by reversing the order of the reference axes.
        """
        grid_points = np.rint(self._reference_points * self._degree).astype(int)
        if mirrored:
            grid_points = grid_points[:, ::-1]
        node_at = {tuple(point): node for node, point in enumerate(grid_points)}
        dimension = grid_points.shape[1]
        if self._is_quadratic:
            subcells = [_quadratic_simplex(dimension)]
        elif self._cell_name in ("quadrilateral", "hexahedron"):
            subcells = unit_boxes(dimension, self._degree)
        else:
            subcells = kuhn_simplices(dimension, self._degree)
        return np.array([[node_at[tuple(point)] for point in subcell] for subcell in subcells])


def _sample(u: fem.Function, dofs: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the values of one field of `u` at the owned nodes, given its `OutputMesh._sampling_rule`."""
    if weights is None:
        return u.x.array[dofs]
    return (weights * u.x.array[dofs]).sum(axis=1)


def _quadratic_simplex(dimension: int) -> list[np.ndarray]:
    """Return the nodes of a quadratic simplex in VTK's order, as twice their reference coordinates."""
    vertices = np.vstack([np.zeros(dimension, int), np.eye(dimension, dtype=int)])
    midpoints = [vertices[a] + vertices[b] for a, b in EDGES if b <= dimension]
    return [*(2 * vertices), *midpoints]


def unit_boxes(dimension: int, degree: int) -> list[list[np.ndarray]]:
    """Return the corners of the unit squares or cubes that fill [0, degree]^dimension."""
    corners = _SQUARE_CORNERS if dimension == 2 else _CUBE_CORNERS
    return [list(np.add(corners, origin)) for origin in product(range(degree), repeat=dimension)]
