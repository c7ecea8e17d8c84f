"""Boundary fluxes from the discrete residual, and the balance that they close."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import la

from hindstep._algebra.layout import Layout
from hindstep._model.dirichlet import Dirichlet
from hindstep._model.fields import Field
from hindstep._model.model import Model
from hindstep._observers.quantities import Functional
from hindstep._stepping.stepper import Stepper


@dataclass(frozen=True)
class Flux:
    """What flows into the domain through a region in unit time."""

    name: str
    field: Field
    dimension: int
    entities: np.ndarray
    natural: ufl.Form
    """The inflow through the parts of the region with a Neumann or a Robin condition."""


class Balance:
    """Fluxes, and for their fields the two sides of storage_rate = production + all fluxes.

    Where u is fixed, the residual of the equation is the inflow that holds it there.
    """

    def __init__(self, model: Model, fluxes: Sequence[Flux], production: Mapping[str, ufl.Form]) -> None:
        self._layout = Layout(model)
        self._shares = [_fixed_shares(model, flux) for flux in fluxes]
        self._natural = [Functional(model, flux.natural) for flux in fluxes]
        self._fields = list(dict.fromkeys(flux.field for flux in fluxes))
        self._production = [Functional(model, production[field.name]) for field in self._fields]
        self.columns = [flux.name for flux in fluxes]
        self.columns += [f"{f.name}.{key}" for f in self._fields for key in ("storage_rate", "production")]
        self._rate, self._out = self._layout.vector(), self._layout.vector()

    def values(self, stepper: Stepper, time: float) -> list[float | None]:
        history, start = stepper.history, stepper.segment.start
        # The starting values have no BDF rate, and after a shock no other rate near them means anything.
        if history.grid.origin == start and time < history.grid.time(history.order):
            return [None] * len(self.columns)
        system, u, inside = stepper.system, stepper.vector(time), stepper.segment.inside(time)
        stepper.history.rate(time, self._rate)
        system.residual(inside, self._rate, u, self._out)
        fixed = self._layout.total(
            np.array([self._out.array_r[dofs] @ share for dofs, share in self._shares])
        )
        values: list[float | None] = [
            float(part) + natural() for part, natural in zip(fixed, self._natural, strict=True)
        ]
        system.mass_matrix(inside, u).mult(self._rate, self._out)
        for field, production in zip(self._fields, self._production, strict=True):
            values += [self._layout.comm.allreduce(float(self._out.array_r[field.dofs].sum())), production()]
        return values


def _fixed_shares(model: Model, flux: Flux) -> tuple[np.ndarray, np.ndarray]:
    """The fixed dofs of a region, and its share of each: a corner counts for the sides that meet there."""
    fixed: dict[int, np.ndarray] = {}
    for each in model.bcs:
        if isinstance(each, Dirichlet) and model.field(each.field) is flux.field:
            assert each.dimension is not None and each.entities is not None
            fixed[each.dimension] = np.union1d(fixed.get(each.dimension, each.entities), each.entities)
    mine = np.intersect1d(fixed.get(flux.dimension, flux.entities[:0]), flux.entities)
    part = _touches(model, flux.field, flux.dimension, mine)
    whole = sum((_touches(model, flux.field, *pair) for pair in fixed.items()), np.zeros_like(part))
    dofs = np.flatnonzero(part)
    return dofs, part[dofs] / whole[dofs]


def _touches(model: Model, field: Field, dimension: int, entities: np.ndarray) -> np.ndarray:
    """For each owned dof, how many of the entities have it."""
    topology, dofmap = model.mesh.topology, model.space.dofmap
    topology.create_connectivity(dimension, topology.dim)
    topology.create_connectivity(topology.dim, dimension)
    owned = entities[entities < topology.index_map(dimension).size_local]
    upward = topology.connectivity(dimension, topology.dim)
    cells = upward.array[upward.offsets[owned]]
    closures = np.array(field.element.entity_closure_dofs[dimension])
    own_entities = topology.connectivity(topology.dim, dimension).array.reshape(-1, len(closures))
    local = (own_entities[cells] == owned[:, None]).argmax(axis=1)
    counts = la.vector(dofmap.index_map, dofmap.index_map_bs)
    np.add.at(counts.array, field.cell_dofs[cells[:, None], closures[local]], 1)
    counts.scatter_reverse(la.InsertMode.add)
    return counts.array[: dofmap.index_map.size_local * dofmap.index_map_bs].copy()
