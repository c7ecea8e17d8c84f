"""The mesh that viewers are given: every node of the solution, in cells that they all can draw.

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
from hindstep._model.fields import Field, Nodes
from hindstep._model.model import Model

_LINEAR = {
    "interval": "Polyline",
    "triangle": "Triangle",
    "quadrilateral": "Quadrilateral",
    "tetrahedron": "Tetrahedron",
    "hexahedron": "Hexahedron",
}
_QUADRATIC = {"triangle": "Triangle_6", "tetrahedron": "Tetrahedron_10"}
_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


class Lattice:
    def __init__(self, model: Model) -> None:
        self._mesh = mesh = model.mesh
        self._cell = mesh.topology.cell_name()
        self._degree = max(mesh.geometry.cmaps[0].degree, *(field.degree for field in model.fields))
        broken = any(field.element.discontinuous for field in model.fields)
        element = basix.ufl.element(
            "Lagrange",
            self._cell,
            self._degree,
            lagrange_variant=basix.LagrangeVariant.equispaced,
            discontinuous=broken,
        )
        self._points = element.basix_element.points
        same_nodes = model.u.ufl_shape == () and model.fields[0].degree == self._degree
        self._space = model.space if same_nodes else fem.functionspace(mesh, element)
        self._nodes = Nodes(self._space, np.arange(self._space.dofmap.index_map.size_local))
        self._samplers = [self._sampler(field) for field in model.fields]
        self.order = node_order(self._space)
        self._curved = self._degree == 2 and self._cell in _QUADRATIC
        self.cell_type = (_QUADRATIC if self._curved else _LINEAR)[self._cell]

    def values(self, u: fem.Function) -> list[np.ndarray]:
        """This rank's slice of each field."""
        return [
            self.order.to_slice(
                u.x.array[dofs] if weights is None else (weights * u.x.array[dofs]).sum(axis=1)
            )
            for dofs, weights in self._samplers
        ]

    def coordinates(self) -> np.ndarray:
        return self.order.to_slice(self._nodes.coordinates(self._points).T)

    def cells(self) -> tuple[np.ndarray, int, int]:
        """This rank's slice of the cells, its first row, and the number of rows in all."""
        order = FileOrder(self._mesh.comm, keys := cell_keys(self._mesh))
        numbers = la.vector(self._space.dofmap.index_map, dtype=np.int64)
        numbers.array[: numbers.index_map.size_local] = self.order.positions()
        numbers.scatter_forward()
        kind = np.int32 if self.order.total < 2**31 else np.int64
        nodes = numbers.array.astype(kind)[self._space.dofmap.list[: len(keys)]]
        pieces = self._pieces(mirrored=False)
        cells = nodes[:, pieces]
        if self._mesh.topology.dim == 3:  # viewers give an inverted cell a negative volume
            inverted = self._inverted(len(keys))
            cells[inverted] = nodes[inverted][:, self._pieces(mirrored=True)]
        rows = order.to_slice(cells).reshape(-1, pieces.shape[1])
        return rows, order.first * len(pieces), order.total * len(pieces)

    def _sampler(self, field: Field) -> tuple[np.ndarray, np.ndarray | None]:
        cells, columns = self._nodes.cells[self._nodes.rows], self._nodes.columns
        if field.element.points.shape == self._points.shape and np.allclose(
            field.element.points, self._points
        ):
            return field.cell_dofs[cells, columns], None
        return field.cell_dofs[cells], field.element.tabulate(0, self._points)[0, columns, :, 0]

    def _inverted(self, count: int) -> np.ndarray:
        x, corners = self._mesh.geometry.x, self._mesh.geometry.dofmaps[0][:count]
        columns, blocks = (
            [1, 2, 3 if self._cell == "tetrahedron" else 4],
            np.array_split(corners, count // 50_000 + 1),
        )
        edges = ([x[each[:, column]] - x[each[:, 0]] for column in columns] for each in blocks)
        return np.concatenate([np.einsum("ij,ij->i", np.cross(a, b), c) < 0 for a, b, c in edges])

    def _pieces(self, *, mirrored: bool) -> np.ndarray:
        """The local nodes of each cell that is drawn for one cell of the mesh."""
        places = np.rint(self._points * self._degree).astype(int)
        node_at = {tuple(place): i for i, place in enumerate(places[:, ::-1] if mirrored else places)}
        dimension = places.shape[1]
        if self._curved:
            corners = np.vstack([np.zeros(dimension, int), np.eye(dimension, dtype=int)])
            pieces = [[*(2 * corners), *(corners[a] + corners[b] for a, b in EDGES if b <= dimension)]]
        elif self._cell in ("quadrilateral", "hexahedron"):
            offsets = _SQUARE if dimension == 2 else [(*xy, z) for z in (0, 1) for xy in _SQUARE]
            pieces = [list(np.add(offsets, at)) for at in product(range(self._degree), repeat=dimension)]
        else:
            pieces = kuhn_simplices(dimension, self._degree)
        return np.array([[node_at[tuple(place)] for place in piece] for piece in pieces])
