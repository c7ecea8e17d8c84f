"""Boundary fluxes from the discrete residual, and the balance that they close."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import la

from hindstep._model.dirichlet import Dirichlet
from hindstep._model.fields import Field, owned_size
from hindstep._model.model import Model
from hindstep._observers.functionals import Functional
from hindstep._stepping.step import Step


@dataclass(frozen=True)
class Flux:
    """A flux is what flows into the domain in unit time through some mesh entities.

    `natural_inflow` is the form of the inflow through those with a Neumann or a Robin condition.
    """

    name: str
    field: Field
    dimension: int
    entities: np.ndarray
    natural_inflow: ufl.Form


class Balance:
    """These columns are fluxes, and for their fields both sides of storage_rate = production + all fluxes.

    Where u is fixed, the residual of the equation is the inflow that holds it there.
    """

    def __init__(self, model: Model, fluxes: Sequence[Flux], production: Mapping[str, ufl.Form]) -> None:
        self._comm = model.mesh.comm
        self._fixed_shares = [_fixed_shares(model, flux) for flux in fluxes]
        self._natural_inflows = [Functional(model, flux.natural_inflow) for flux in fluxes]
        fields = dict.fromkeys(flux.field for flux in fluxes)
        self._production = {field: Functional(model, production[field.name]) for field in fields}
        self.columns = [flux.name for flux in fluxes]
        self.columns += [f"{field.name}.{key}" for field in fields for key in ("storage_rate", "production")]

    def values(self, step: Step, time: float) -> list[float | None]:
        if not step.is_past_starting_values(time):
            return [None] * len(self.columns)
        residual = step.residual(time)
        fixed_inflows = np.array([residual[dofs] @ shares for dofs, shares in self._fixed_shares])
        values: list[float | None] = [
            float(fixed) + natural.value()
            for fixed, natural in zip(self._comm.allreduce(fixed_inflows), self._natural_inflows, strict=True)
        ]
        storage_rate = step.storage_rate(time)
        for field, production in self._production.items():
            values += [self._comm.allreduce(float(storage_rate[field.dofs].sum())), production.value()]
        return values


def _fixed_shares(model: Model, flux: Flux) -> tuple[np.ndarray, np.ndarray]:
    """Return the fixed dofs of a flux, and its share of each. Sides that meet at a corner share its dof."""
    fixed_entities: dict[int, np.ndarray] = {}  # by dimension
    for condition in model.bcs:
        if isinstance(condition, Dirichlet) and model.field(condition.field) is flux.field:
            assert condition.dimension is not None and condition.entities is not None
            earlier = fixed_entities.get(condition.dimension, condition.entities)
            fixed_entities[condition.dimension] = np.union1d(earlier, condition.entities)
    fixed_in_flux = np.intersect1d(fixed_entities.get(flux.dimension, flux.entities[:0]), flux.entities)
    counts_in_flux = _entities_per_dof(model, flux.field, flux.dimension, fixed_in_flux)
    counts = np.zeros_like(counts_in_flux)
    for dimension, entities in fixed_entities.items():
        counts += _entities_per_dof(model, flux.field, dimension, entities)
    dofs = np.flatnonzero(counts_in_flux)
    return dofs, counts_in_flux[dofs] / counts[dofs]


def _entities_per_dof(model: Model, field: Field, dimension: int, entities: np.ndarray) -> np.ndarray:
    """Return, for each owned dof, how many of the entities it lies on."""
    topology = model.mesh.topology
    topology.create_connectivity(dimension, topology.dim)
    topology.create_connectivity(topology.dim, dimension)
    owned = entities[entities < topology.index_map(dimension).size_local]
    cells_of_entity = topology.connectivity(dimension, topology.dim)
    cells = cells_of_entity.array[cells_of_entity.offsets[owned]]
    closure_dofs = np.array(field.element.entity_closure_dofs[dimension])
    entities_of_cell = topology.connectivity(topology.dim, dimension).array.reshape(-1, len(closure_dofs))
    places_in_cell = (entities_of_cell[cells] == owned[:, None]).argmax(axis=1)
    counts = la.vector(model.space.dofmap.index_map, model.space.dofmap.index_map_bs)
    np.add.at(counts.array, field.cell_dofs[cells[:, None], closure_dofs[places_in_cell]], 1)
    counts.scatter_reverse(la.InsertMode.add)
    return counts.array[: owned_size(model.space)].copy()
