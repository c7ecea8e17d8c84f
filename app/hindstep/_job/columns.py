"""The probes, integrals and fluxes that a case asks for."""

import numpy as np
import ufl

from hindstep._case.built import BuiltCase
from hindstep._case.coefficients import Coefficients
from hindstep._case.equations import Equations
from hindstep._case.regions import Regions
from hindstep._case.rules import field_named
from hindstep._case.schema import CaseFile
from hindstep._errors import InputError, located
from hindstep._mesh.domain import Region
from hindstep._model.model import Model
from hindstep._observers.fluxes import Balance, Flux
from hindstep._observers.probe import Probe
from hindstep._observers.quantities import FieldStatistics, Integral, Quantities


class Columns:
    def __init__(self, case: BuiltCase, *, errors: bool) -> None:
        with located(case.path):
            self.probes = _probes(case.tables, case.model)
            self.integrals = _integrals(case.tables, case.model, case.regions, case.coefficients)
            self.balance = _balance(case.tables, case.model, case.regions, case.equations)
        self.statistics = FieldStatistics(case.model, errors=errors)
        self.all: list[Quantities] = [self.statistics, *self.probes, *self.integrals, *self.balance]


def _probes(case: CaseFile, model: Model) -> list[Probe]:
    found = []
    for index, table in enumerate(case.probe):
        with located(f"probe[{index}].point ({table.name})"):
            found.append(Probe(model, table.name, table.point))
    return found


def _integrals(case: CaseFile, model: Model, regions: Regions, read: Coefficients) -> list[Integral]:
    found = []
    for index, table in enumerate(case.integral):
        with located(f"integral[{index}].region"):
            region = (
                None
                if table.region is None
                else regions.select_one(table.region, [regions.top, regions.top - 1])
            )
            measure = regions.measure(region)
        if table.expression is None and len(case.fields) > 1:
            raise InputError(
                f"integral[{index}].expression: there are several fields. Say what to integrate."
            )
        text = next(iter(case.fields)) if table.expression is None else table.expression
        integrand = read.scalar(f"integral[{index}].expression", text, on=measure)
        found.append(Integral(model, table.name, integrand, measure, mean=table.mean))
    return found


def _balance(case: CaseFile, model: Model, regions: Regions, equations: Equations) -> list[Balance]:
    fluxes, top = [], regions.top
    for index, table in enumerate(case.flux):
        with located(f"flux[{index}]"):
            name = field_named(case, table.field)
            region = regions.select_one(table.region, [*range(top - 1, -1, -1), top])
            natural = ufl.Form([])
            for part, inflow in equations.fields[name].inflows if region.dimension == top - 1 else []:
                shared = Region(region.name, region.dimension, np.intersect1d(part.entities, region.entities))
                natural += inflow * model.weight * regions.measure(shared)
            _check_is_boundary(model, regions, region, name)
        fluxes.append(Flux(table.name, model.field(name), region.dimension, region.entities, natural))
    production = {
        name: (each.reaction + each.source - each.advection) * model.weight * regions.measure()
        for name, each in equations.fields.items()
    }
    return [Balance(model, fluxes, production)] if fluxes else []


def _check_is_boundary(model: Model, regions: Regions, region: Region, field: str) -> None:
    """The residual knows the flux through the outer boundary and into fixed places, and no other."""
    known = [
        each.entities for each in model.bcs if each.field == field and each.dimension == region.dimension
    ]
    if region.dimension == regions.top - 1:
        known.append(regions.domain.exterior().entities)
    unknown = np.setdiff1d(region.entities, np.concatenate([region.entities[:0], *known]))
    if model.mesh.comm.allreduce(len(unknown)):
        raise InputError(
            f"region '{region.name}' lies inside the domain, and {field} is not fixed there. "
            "Give a part of the boundary, or a region with a Dirichlet condition."
        )
