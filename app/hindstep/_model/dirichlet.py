"""Dirichlet conditions, and their values at the fixed dofs as the time goes on."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, locate_entities_boundary

from hindstep._errors import InputError, collectively
from hindstep._mesh.domain import exterior_facets
from hindstep._model.fields import Field, owned_size
from hindstep._model.separation import Separator
from hindstep._model.symbolic import ONE, Expr, scalar_form, value_of

if TYPE_CHECKING:
    from hindstep._model.model import Model

_Evaluator = Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A boundary value that may change in time.

    `value` is a number, a scalar UFL expression in x and the problem's time constant, or a
    function `value(x, t)` of a (3, n) array. `entities` are local mesh entities of `dimension`
    (by default facets), not dofs, or a function of x that marks them on the boundary. Without them the
    condition holds on the whole boundary. `field` is the index or the name of a component of u.
    """

    value: Any
    entities: Any = None
    _: KW_ONLY
    dimension: int | None = None
    field: int | str = 0


def located_dofs(field: Field, dimension: int, entities: np.ndarray) -> np.ndarray:
    topology = field.mesh.topology
    topology.create_connectivity(dimension, topology.dim)
    dofs = fem.locate_dofs_topological(field.space, dimension, np.asarray(entities, np.int32))
    return np.unique(dofs[dofs < owned_size(field.space)])


class BoundaryValues:
    """g(t) = Σ factor(t)·part + rest(t) on the owned fixed dofs. Where conditions meet, the last wins."""

    def __init__(self, model: "Model", conditions: Sequence[Dirichlet | fem.DirichletBC]) -> None:
        self._model = model
        located = [self._locate(each) for each in conditions]
        self.dofs = np.unique(np.concatenate([np.zeros(0, np.int32), *located])).astype(np.int32)
        winner = np.zeros(len(self.dofs), int)
        for index, dofs in enumerate(located):
            winner[np.searchsorted(self.dofs, dofs)] = index

        parts: dict[Expr, np.ndarray] = {}
        self._rests: list[tuple[np.ndarray, _Evaluator]] = []
        for index, condition in enumerate(conditions):
            places = np.flatnonzero(winner == index)
            for factor, evaluate in self._separate(condition, self.dofs[places]):
                if factor is None:
                    self._rests.append((places, evaluate))
                else:
                    parts.setdefault(factor, np.zeros(len(self.dofs)))[places] += evaluate()
        comm = model.mesh.comm
        self.terms = [(factor, part) for factor, part in parts.items() if comm.allreduce(int(part.any()))]
        self.separates = not self._rests
        self.homogeneous = self.separates and not self.terms

    def factors(self) -> list[float]:
        return [value_of(factor) for factor, _ in self.terms]

    def evaluate(self, out: np.ndarray) -> None:
        """The values at the problem's present time."""
        self.evaluate_rest(out)
        for factor, (_, part) in zip(self.factors(), self.terms, strict=True):
            if factor:
                out += factor * part

    def evaluate_rest(self, out: np.ndarray) -> None:
        out[:] = 0
        for places, evaluate in self._rests:
            out[places] += evaluate()

    def _locate(self, condition: Dirichlet | fem.DirichletBC) -> np.ndarray:
        model = self._model
        if isinstance(condition, Dirichlet):
            mesh = model.mesh
            dimension = mesh.topology.dim - 1 if condition.dimension is None else condition.dimension
            return located_dofs(
                model.field(condition.field), dimension, _entities(mesh, dimension, condition)
            )
        if not model.space._cpp_object.contains(condition._cpp_object.function_space):
            raise InputError("bcs: a condition is not on the space of u, or on one of its subspaces.")
        dofs, owned = condition.dof_indices()
        return dofs[:owned]

    def _separate(
        self, condition: Dirichlet | fem.DirichletBC, dofs: np.ndarray
    ) -> list[tuple[Expr | None, _Evaluator]]:
        model = self._model
        if not isinstance(condition, Dirichlet):
            whole = np.zeros_like(model.u.x.array)

            def given() -> np.ndarray:
                condition.set(whole)
                return whole[dofs]

            return [(None if condition in model.moving else ONE, given)]

        nodes = model.field(condition.field).nodes(dofs)
        if is_python_function(condition.value):
            try:
                signature(condition.value).bind("x", "t")
            except TypeError:
                raise InputError("bcs: a Dirichlet function takes x and t, as in lambda x, t: …") from None
            x = nodes.coordinates()
            return [(None, lambda: condition.value(x, float(model.time.value)))]
        split = Separator(model.moving).expression(scalar_form(condition.value))
        pairs = [(ONE, split.steady), *split.scaled, (None, split.rest)]
        return [(factor, nodes.evaluator(part)) for factor, part in pairs if part is not None]


def _entities(mesh: Mesh, dimension: int, condition: Dirichlet) -> np.ndarray:
    if condition.entities is None:
        return exterior_facets(mesh)
    if callable(condition.entities):
        return locate_entities_boundary(mesh, dimension, condition.entities)
    mesh.topology.create_entities(dimension)
    entities, known = np.asarray(condition.entities), mesh.topology.index_map(dimension)
    with collectively(mesh.comm):
        if entities.size and not 0 <= entities.min() <= entities.max() < known.size_local + known.num_ghosts:
            raise InputError("bcs: Dirichlet takes mesh entities, such as facets, and not dofs.")
    return entities


def is_python_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, ufl.core.expr.Expr)
