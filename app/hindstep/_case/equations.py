"""The weak form of a case.

For each field: capacity·u_t + velocity·∇u − div(flux) = reaction + source, where the flux is
diffusion·∇u plus cross_diffusion times the gradients of other fields.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from hindstep._case.coefficients import Coefficients
from hindstep._case.regions import Regions
from hindstep._case.rules import field_named, is_word
from hindstep._case.schema import BoundaryTable, CaseFile, FieldTable
from hindstep._errors import InputError, located
from hindstep._mesh.domain import Region
from hindstep._model.constants import Signal
from hindstep._model.dirichlet import Dirichlet
from hindstep._model.fields import components
from hindstep._model.problem import Problem
from hindstep._model.symbolic import ONE, Expr, mentions, rewrite, scalar_form, terminals


@dataclass
class Equation:
    """The terms of one field, each a density."""

    capacity: Expr
    flux: Expr
    advection: Expr
    reaction: Expr
    source: Expr
    inflows: list[tuple[Region, Expr]]


def _derivative(expression: Expr, argument: Expr) -> Expr:
    variable = ufl.variable(argument)
    return scalar_form(
        ufl.diff(rewrite(expression, lambda node: variable if node == argument else None), variable)
    )


class Equations:
    def __init__(
        self, case: CaseFile, u: fem.Function, time: Expr, regions: Regions, read: Coefficients
    ) -> None:
        self._case, self._u, self._time, self._regions, self._read = case, u, time, regions, read
        self._values = dict(zip(case.fields, components(u), strict=True))
        self._radius = (
            ufl.SpatialCoordinate(regions.mesh)[0] if case.mesh.coordinates == "axisymmetric" else None
        )
        self.weight = ONE if self._radius is None else 2 * np.pi * self._radius
        self._exact = self._given("exact")
        self.fields = {name: self._equation(name, table) for name, table in case.fields.items()}
        self._bcs: list[Dirichlet] = []
        self._boundary_terms = ufl.Form([])
        self._tests = dict(zip(case.fields, components(ufl.TestFunction(u.function_space)), strict=True))
        for index, table in enumerate(case.boundary):
            self._add_boundary(f"boundary[{index}]", table)

    def problem(self) -> Problem:
        dx, trials = self._regions.measure(), components(ufl.TrialFunction(self._u.function_space))
        mass = implicit = reactions = ufl.zero()
        for each, trial, v in zip(self.fields.values(), trials, self._tests.values(), strict=True):
            mass += each.capacity * trial * v
            kept = self._constraint_terms(each.reaction)
            implicit += ufl.dot(each.flux, ufl.grad(v)) + (each.advection - each.source - kept) * v
            reactions -= (each.reaction - kept) * v
        has_reaction = any(table.reaction is not None for table in self._case.fields.values())
        problem = Problem(
            self._u,
            implicit * self.weight * dx + self._boundary_terms,
            time=self._time,
            bcs=self._bcs,
            mass=mass * self.weight * dx,
            explicit=reactions * self.weight * dx if has_reaction else None,
            initial=self._given("initial"),
            exact=self._exact,
            periodic=self._case.mesh.periodic,
            names=list(self._case.fields),
        )
        problem._model.weight = self.weight
        return problem

    def _constraint_terms(self, reaction: Expr) -> Expr:
        """What is linear in the fields without capacity. Extrapolated, it would not determine them."""
        terms = ufl.zero()
        for name, table in self._case.fields.items():
            if table.capacity in (0, "0"):
                slope = _derivative(scalar_form(reaction), self._values[name])
                terms += 0 if mentions(slope, [self._u]) else slope * self._values[name]
        return terms

    def _given(self, key: str) -> Expr | None:
        """Where a field has no initial value, it is the exact solution, or else zero."""
        values = []
        for index, (name, table) in enumerate(self._case.fields.items()):
            value = getattr(table, key)
            if key == "exact" and value is None:
                return None
            if (value is None or is_word(value, "exact")) and key == "initial" and self._exact is not None:
                values.append(components(self._exact)[index])
            else:
                value = 0 if value is None else value
                values.append(self._read.scalar(f"fields.{name}.{key}", value, given=True))
        return ufl.as_vector(values) if self._u.ufl_shape else values[0]

    def _equation(self, name: str, table: FieldTable) -> Equation:
        read, key, gradient = self._read, f"fields.{name}", ufl.grad(self._values[name])
        flux = read.tensor(f"{key}.diffusion", table.diffusion, whole=True) * gradient
        for other, value in table.cross_diffusion.items():
            flux += read.tensor(f"{key}.cross_diffusion.{other}", value, whole=False) * ufl.grad(
                self._values[other]
            )
        capacity = read.scalar(f"{key}.capacity", table.capacity, whole=True)
        equation = Equation(capacity, flux, ufl.zero(), ufl.zero(), ufl.zero(), [])
        if table.velocity is not None:
            equation.advection = ufl.dot(read.vector(f"{key}.velocity", table.velocity), gradient)
        if table.reaction is not None:
            equation.reaction = read.scalar(f"{key}.reaction", table.reaction)
        if is_word(table.source, "manufactured"):
            with located(f"{key}.source"):
                equation.source = self._manufactured(name, equation)
        elif table.source is not None:
            equation.source = read.scalar(f"{key}.source", table.source)
        return equation

    def _at_exact(self, expression: Expr) -> Expr:
        return scalar_form(ufl.replace(expression, {self._u: self._exact}))

    def _manufactured(self, name: str, equation: Equation) -> Expr:
        exact = self._at_exact(self._values[name])
        if any(isinstance(each, Signal) for each in terminals(exact)):
            raise InputError(
                "a measured series in the exact solution has no derivative. Write the source out."
            )
        divergence = ufl.div(equation.flux) + (0 if self._radius is None else equation.flux[0] / self._radius)
        rest = self._at_exact(equation.advection - divergence - equation.reaction)
        return self._at_exact(equation.capacity) * _derivative(exact, self._time) + rest

    def _add_boundary(self, key: str, table: BoundaryTable) -> None:
        name, top = field_named(self._case, table.field), self._regions.top
        value, is_exact = self._values[name], is_word(table.value, "exact")
        if table.type == "dirichlet":
            with located(f"{key}.region"):
                regions = self._regions.select(table.region, [*range(top - 1, -1, -1), top])
                for each in regions:
                    self._regions.check_condition(each)
            given = (
                self._at_exact(value)
                if is_exact
                else self._read.scalar(f"{key}.value", table.value, given=True)
            )
            self._bcs += [
                Dirichlet(given, each.entities, dimension=each.dimension, field=name) for each in regions
            ]
            return
        with located(f"{key}.region"):
            region = self._regions.select_one(table.region, [top - 1])
            self._regions.check_condition(region)
            self._regions.note_axis(key, region)
            ds = self._regions.measure(region)
        outflow = ufl.zero()
        if table.type == "robin":
            outflow = self._read.scalar(f"{key}.coefficient", table.coefficient, on=ds) * value
        if is_exact:
            given = self._at_exact(
                ufl.dot(self.fields[name].flux, ufl.FacetNormal(self._regions.mesh)) + outflow
            )
        else:
            given = self._read.scalar(f"{key}.value", table.value, on=ds)
        self.fields[name].inflows.append((region, given - outflow))
        self._boundary_terms += (outflow - given) * self._tests[name] * self.weight * ds
