"""The statistics of the fields, and the probes, integrals and fluxes that a case asks for."""

from typing import TYPE_CHECKING

import numpy as np
import ufl

from hindstep._case.rules import field_named
from hindstep._case.schema import FluxTable, IntegralTable
from hindstep._errors import InputError, located
from hindstep._mesh.domain import Region
from hindstep._observers.fluxes import Balance, Flux
from hindstep._observers.probe import Probe
from hindstep._observers.quantities import FieldStatistics, Integral, Quantities

if TYPE_CHECKING:
    from hindstep._case.built import BuiltCase


class CaseQuantities:
    """These are all that a case measures at one time. They keep nothing, so any number of runs can use them.

    Attributes:
        groups: All of them, in the order of their columns in history.csv.
    """

    def __init__(self, case: "BuiltCase") -> None:
        tables = case.tables
        self.probes = _probes(case)
        self.integrals = [_integral(case, f"integral[{i}]", table) for i, table in enumerate(tables.integral)]
        self.balance = _balance(case)
        self.statistics = FieldStatistics(case.model, errors=any(table.errors for table in tables.output))
        self.groups: list[Quantities] = [self.statistics, *self.probes, *self.integrals, *self.balance]


def _probes(case: "BuiltCase") -> list[Probe]:
    probes = []
    for index, table in enumerate(case.tables.probe):
        with located(f"probe[{index}].point ({table.name})"):
            probes.append(Probe(case.model, table.name, table.point))
    return probes


def _integral(case: "BuiltCase", key: str, table: IntegralTable) -> Integral:
    regions = case.regions
    with located(f"{key}.region"):
        region = None
        if table.region is not None:
            region = regions.select_one(table.region, [regions.cell_dimension, regions.cell_dimension - 1])
        measure = regions.measure(region)
    fields = list(case.tables.fields)
    if table.expression is None and len(fields) > 1:
        raise InputError(f"{key}.expression: there are several fields. Say what to integrate.")
    formula = fields[0] if table.expression is None else table.expression
    integrand = case.coefficients.scalar(f"{key}.expression", formula, on=measure)
    return Integral(case.model, table.name, integrand, measure, mean=table.mean)


def _balance(case: "BuiltCase") -> list[Balance]:
    """Return one balance for all of a case's fluxes, or none if it has none."""
    fluxes = []
    for index, table in enumerate(case.tables.flux):
        with located(f"flux[{index}]"):
            fluxes.append(_flux(case, table))
    if not fluxes:
        return []
    production = {name: case.equations.production(name) for name in case.tables.fields}
    return [Balance(case.model, fluxes, production)]


def _flux(case: "BuiltCase", table: FluxTable) -> Flux:
    regions = case.regions
    facet_dimension = regions.cell_dimension - 1
    name = field_named(case.tables, table.field)
    region = regions.select_one(table.region, [*range(facet_dimension, -1, -1), regions.cell_dimension])
    natural_inflow = ufl.Form([])
    if region.dimension == facet_dimension:
        for boundary, inflow in case.equations.boundary.inflows[name]:
            overlap = Region(
                region.name, region.dimension, np.intersect1d(boundary.entities, region.entities)
            )
            natural_inflow += inflow * case.model.weight * regions.measure(overlap)
    _check_flux_is_known(case, region, name)
    return Flux(table.name, case.model.field(name), region.dimension, region.entities, natural_inflow)


def _check_flux_is_known(case: "BuiltCase", region: Region, field: str) -> None:
    """Refuse a flux that the residual does not know: only the outer boundary and fixed places have one."""
    known = [
        condition.entities
        for condition in case.model.bcs
        if condition.field == field and condition.dimension == region.dimension
    ]
    if region.dimension == case.regions.cell_dimension - 1:
        known.append(case.domain.exterior().entities)
    unknown = np.setdiff1d(region.entities, np.concatenate([region.entities[:0], *known]))
    if case.comm.allreduce(len(unknown)):
        raise InputError(
            f"region '{region.name}' lies inside the domain, and {field} is not fixed there. "
            "Give a part of the boundary, or a region with a Dirichlet condition."
        )
