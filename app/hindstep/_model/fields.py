"""The scalar fields of a function space, and the values of expressions at their nodes."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from hindstep._errors import InputError
from hindstep._model.compiler import compile_expression
from hindstep._model.symbolic import Expr, is_uniform, value_of


def owned_size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


class Field:
    """One scalar component of the unknown. Its dofs are numbered as in the whole space."""

    def __init__(self, name: str, space: fem.FunctionSpace, value: Expr, test: Expr) -> None:
        self.name, self.space, self.value, self.test = name, space, value, test
        self.mesh = space.mesh
        self.element = space.element.basix_element
        self.degree: int = self.element.degree
        self.cell_dofs: np.ndarray = space.dofmap.list

    @cached_property
    def dofs(self) -> np.ndarray:
        """The owned dofs, sorted."""
        present = np.zeros(self.cell_dofs.max(initial=-1) + 1, bool)
        present[self.cell_dofs] = True
        return np.flatnonzero(present[: owned_size(self.space)])

    def nodes(self, dofs: np.ndarray) -> "Nodes":
        return Nodes(self.space, dofs)


class Nodes:
    """Some dofs of a scalar space, each seen as the dof `columns[i]` of the cell `cells[rows[i]]`."""

    def __init__(self, space: fem.FunctionSpace, dofs: np.ndarray) -> None:
        self._mesh, self._points = space.mesh, space.element.basix_element.points
        table = space.dofmap.list
        cell_of, column_of = np.zeros((2, table.max(initial=-1) + 1), np.int32)
        for column in range(table.shape[1]):
            cell_of[table[:, column]], column_of[table[:, column]] = np.arange(len(table)), column
        self.cells, self.rows = np.unique(cell_of[dofs], return_inverse=True)
        self.columns = column_of[dofs]

    def evaluator(self, expression: Expr) -> Callable[[], np.ndarray]:
        """The expression is compiled once; each call gives its present values."""
        if is_uniform(expression):
            return lambda: np.full(len(self.rows), value_of(expression))
        compiled = compile_expression(expression, self._points, self._mesh.comm)
        if not len(self.rows):
            return lambda: np.zeros(0)
        return lambda: compiled.eval(self._mesh, self.cells)[self.rows, self.columns]

    def coordinates(self, points: np.ndarray | None = None) -> np.ndarray:
        """Shaped (3, nodes), as dolfinx passes them to a callable. `points` replace the element's own."""
        geometry = self._mesh.geometry
        mapping = self._mesh.ufl_domain().ufl_coordinate_element().basix_element
        weights = mapping.tabulate(0, self._points if points is None else points)[0, :, :, 0]
        corners = geometry.x[geometry.dofmaps[0][self.cells[self.rows]]]
        return np.einsum("nc,ncd->dn", weights[self.columns], corners)


def components(expression: Expr) -> list[Expr]:
    return [expression[index] if index else expression for index in np.ndindex(expression.ufl_shape)]


def fields_of(u: fem.Function, names: Sequence[str] | None) -> list[Field]:
    spaces = list(_leaves(u.function_space))
    values = components(u)
    if len(spaces) != len(values) or not all(each.element.interpolation_ident for each in spaces):
        raise InputError("u: its space must be made of Lagrange elements, scalar, vector or mixed.")
    if names is None:
        base = "u" if u.name == "f" else u.name  # "f" is dolfinx's default
        names = [base] if len(spaces) == 1 else [f"{base}{i}" for i in range(len(spaces))]
    if len(set(names)) != len(spaces) or isinstance(names, str):
        raise InputError(f"names: give a list of {len(spaces)} different names, one for each component of u.")
    tests = components(ufl.TestFunction(u.function_space))
    return [Field(*parts) for parts in zip(names, spaces, values, tests, strict=True)]


def _leaves(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    if space.num_sub_spaces == 0:
        yield space
    for index in range(space.num_sub_spaces):
        yield from _leaves(space.sub(index))
