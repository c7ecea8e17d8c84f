"""The regions that a case names, as entities and as measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from hindstep._case.schema import MeshTable
from hindstep._errors import InputError
from hindstep._mesh.domain import Domain, Region, bounding_box
from hindstep._model.constants import Indicator
from hindstep._model.quadrature import facet_entities, rule
from hindstep._model.symbolic import Expr

_FLAT = 1e-9  # of the mesh's size


class Regions:
    def __init__(self, domain: Domain, table: MeshTable, degree: int) -> None:
        self.domain, self.mesh, self._degree = domain, domain.mesh, degree
        self.top: int = domain.mesh.topology.dim
        # dolfinx wants one list of markers for all the integrals of a kind in a form.
        self._markers: dict[str, list[tuple[int, np.ndarray]]] = {"cell": [], "exterior_facet": []}
        self._indicators: dict[Region, Indicator] = {}
        self._seams = self._axis = np.zeros(0, np.int32)
        if table.periodic or table.coordinates == "axisymmetric":
            self._narrow_boundary(table)

    def _narrow_boundary(self, table: MeshTable) -> None:
        """Periodic sides and the axis lie inside the body that the mesh stands for."""
        lower, upper = bounding_box(self.mesh)
        for index, ends in enumerate(zip(lower, upper, strict=True)):
            for position in ends if "xyz"[index] in table.periodic else ():
                side = self.domain.side(index, position, _FLAT * (ends[1] - ends[0]))
                self._seams = np.union1d(self._seams, side)
        if table.coordinates == "axisymmetric":
            self._axis = self.domain.side(0, 0, _FLAT * upper[0])
        self.domain.leave_out(np.union1d(self._seams, self._axis))

    def check_condition(self, region: Region) -> None:
        """A boundary condition on a periodic side would undo the periodicity, or act inside the domain."""
        if region.dimension != self.top - 1:
            return
        periodic = np.isin(region.entities, self._seams).sum()
        facets, periodic, seams = self.mesh.comm.allreduce(
            np.array([len(region.entities), periodic, len(self._seams)])
        )
        if periodic:
            raise InputError(
                f"region '{region.name}' has a periodic side, which takes no condition. "
                "Name other sides, or change mesh.periodic."
            )
        if seams and not facets:
            raise InputError("every side is periodic, so there is no boundary. Remove the condition.")

    def note_axis(self, key: str, region: Region) -> None:
        on_axis, facets = np.isin(region.entities, self._axis).sum(), len(region.entities)
        if self.mesh.comm.allreduce(facets - on_axis) == 0 and self.mesh.comm.allreduce(on_axis):
            self.domain.notes.append(
                f"{key} has no effect: '{region.name}' is on the axis, which has no area."
            )

    def select(self, keys: Any, dimensions: Sequence[int]) -> list[Region]:
        """What a key or a list of keys names, as one region for each dimension."""
        found = [self.domain.select(key, dimensions) for key in (keys if isinstance(keys, list) else [keys])]
        merged = []
        for dimension in dict.fromkeys(region.dimension for region in found):
            parts = [region for region in found if region.dimension == dimension]
            entities = np.unique(np.concatenate([part.entities for part in parts]))
            merged.append(Region(", ".join(part.name for part in parts), dimension, entities))
        return merged

    def select_one(self, keys: Any, dimensions: Sequence[int]) -> Region:
        region, *others = self.select(keys, dimensions)
        if others:
            raise InputError(
                f"'{region.name}' and '{others[0].name}' differ in dimension. List them separately."
            )
        return region

    def measure(self, region: Region | None = None) -> ufl.Measure:
        if region is None:
            return ufl.Measure("dx", self.mesh, metadata=rule(self.mesh, self._degree))
        if region.dimension == self.top:
            kind, owned = "cell", self.mesh.topology.index_map(self.top).size_local
            entities = region.entities[region.entities < owned]
        elif self.domain.is_exterior(region):
            kind, entities = "exterior_facet", facet_entities(self.mesh, region.entities)
        else:
            raise InputError(
                f"region '{region.name}' is not all on the outer boundary. Inside the domain, only a "
                "Dirichlet condition and the flux into it are possible; a [[probe]] reads a point."
            )
        markers = self._markers[kind]
        markers.append((len(markers) + 1, entities))
        return ufl.Measure(kind, self.mesh, len(markers), rule(self.mesh, self._degree, kind), markers)

    def piecewise(self, values: dict[str, Expr], elsewhere: Expr | None) -> Expr:
        """A value for each region of cells; the later one holds where two overlap."""
        regions = [self.domain.select(key, [self.top]) for key in values]
        free = np.ones(self.mesh.topology.index_map(self.top).size_local, bool)
        for region in regions:
            free[region.entities[region.entities < len(free)]] = False
        if elsewhere is None and (count := self.mesh.comm.allreduce(int(free.sum()), MPI.SUM)):
            groups = {key: each for key, each in self.domain.regions.items() if each.dimension == self.top}
            cells = np.flatnonzero(free)
            names = [
                key
                for key, group in groups.items()
                if self.mesh.comm.allreduce(np.isin(cells, self.domain.locate(group).entities).sum())
            ]
            remedy = (
                f"Add the regions that hold them: {', '.join(names)}" if names else "Give one value for all"
            )
            raise InputError(f"{count} cells have no value. {remedy}.")
        result = ufl.zero() if elsewhere is None else elsewhere
        for region, value in zip(regions, values.values(), strict=True):
            if region not in self._indicators:
                self._indicators[region] = Indicator(self.mesh, region.entities)
            result = ufl.conditional(ufl.gt(self._indicators[region], 0.5), value, result)
        return result
