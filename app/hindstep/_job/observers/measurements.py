"""The statistics of the fields, and the probes, integrals and fluxes that a case asks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from hindstep._case.built import BuiltCase
from hindstep._case.diagnosis import refuse_not_finite_outputs
from hindstep._case.rules import field_named
from hindstep._case.schema import FluxTable, IntegralTable
from hindstep._errors import InputError, located
from hindstep._io.checkpoint import Saved
from hindstep._mesh.domain import Region
from hindstep._observers.fluxes import Balance, Flux
from hindstep._observers.observer import Observer
from hindstep._observers.probe import Probe
from hindstep._observers.quantities import FieldStatistics, Integral, Quantities
from hindstep._stepping.step import Step


class Measurements(Observer):
    """This observer keeps nothing. It measures the solution whenever a row or the summary is written."""

    def __init__(self, case: BuiltCase) -> None:
        self._case = case
        tables = case.tables
        self._probes = _probes(case)
        self._integrals = [
            _integral(case, f"integral[{i}]", table) for i, table in enumerate(tables.integral)
        ]
        self._balance = _balance(case)
        self._statistics = FieldStatistics(case.model, errors=any(table.errors for table in tables.output))
        self._groups: list[Quantities] = [self._statistics, *self._probes, *self._integrals, *self._balance]
        self.columns = [name for group in self._groups for name in group.columns]

    def check(self, first_step: Step, saved: Saved | None) -> None:
        """Refuse a NaN in the exact solution or in an integral, on which no step would fail."""
        values = [*self._statistics.errors(), *_named_values(self._integrals, first_step).values()]
        if not np.isfinite(np.array(values, float)).all():
            refuse_not_finite_outputs(self._case.coefficients, self._case.model, self._case.tables.time.end)

    def values(self, step: Step, time: float) -> list[float | None]:
        return [value for group in self._groups for value in group.values(step, time)]

    def summary(self, last_step: Step) -> dict[str, Any]:
        time = last_step.state.time
        fields = list(self._case.tables.fields)
        return {
            "fields": self._statistics.summary(),
            "probes": {
                probe.name: dict(zip(fields, probe.values(last_step, time), strict=True))
                for probe in self._probes
            },
            "integrals": _named_values(self._integrals, last_step),
            "fluxes": _named_values(self._balance, last_step) if last_step.state.step else {},
        }


def make(case: BuiltCase) -> Measurements:
    """Return the measurements, which every case has."""
    return Measurements(case)


def _named_values(groups: Sequence[Quantities], step: Step) -> dict[str, float | None]:
    named: dict[str, float | None] = {}
    for group in groups:
        named.update(zip(group.columns, group.values(step, step.state.time), strict=True))
    return named


def _probes(case: BuiltCase) -> list[Probe]:
    probes = []
    for index, table in enumerate(case.tables.probe):
        with located(f"probe[{index}].point ({table.name})"):
            probes.append(Probe(case.model, table.name, table.point))
    return probes


def _integral(case: BuiltCase, key: str, table: IntegralTable) -> Integral:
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


def _balance(case: BuiltCase) -> list[Balance]:
    """Return one balance for all of a case's fluxes, or none if it has none."""
    fluxes = []
    for index, table in enumerate(case.tables.flux):
        with located(f"flux[{index}]"):
            fluxes.append(_flux(case, table))
    if not fluxes:
        return []
    production = {name: case.equations.production(name) for name in case.tables.fields}
    return [Balance(case.model, fluxes, production)]


def _flux(case: BuiltCase, table: FluxTable) -> Flux:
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


def _check_flux_is_known(case: BuiltCase, region: Region, field: str) -> None:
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
