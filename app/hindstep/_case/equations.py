"""The weak form of a case.

Each field obeys capacity·u_t + velocity·∇u − div(flux) = reaction + source, where the flux is
diffusion·∇u plus cross_diffusion times the gradients of other fields.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from hindstep._case.boundaries import BoundaryConditions
from hindstep._case.coefficients import Coefficients
from hindstep._case.regions import Regions
from hindstep._case.rules import is_word
from hindstep._case.schema import CaseFile, FieldTable
from hindstep._errors import InputError, located
from hindstep._model.constants import Signal
from hindstep._model.fields import components
from hindstep._model.model import Model
from hindstep._model.symbolic import ONE, Expr, mentions, partial_derivative, scalar_form, terminals


@dataclass
class Equation:
    """These are the terms of one field's equation, each a density."""

    capacity: Expr
    flux: Expr
    advection: Expr = field(default_factory=ufl.zero)
    reaction: Expr = field(default_factory=ufl.zero)
    source: Expr = field(default_factory=ufl.zero)

    @property
    def production(self) -> Expr:
        """What a unit of volume gains in unit time other than by the flux."""
        return self.reaction + self.source - self.advection


class Equations:
    """This reads the [fields] and [[boundary]] tables. `by_field` has an `Equation` for each field's name."""

    def __init__(
        self, case: CaseFile, u: fem.Function, time: Expr, regions: Regions, coefficients: Coefficients
    ) -> None:
        self._case = case
        self._u = u
        self._time = time
        self._regions = regions
        self._coefficients = coefficients
        self._values = dict(zip(case.fields, components(u), strict=True))
        self._tests = dict(zip(case.fields, components(ufl.TestFunction(u.function_space)), strict=True))
        self._radius = None
        self._weight = ONE
        if case.mesh.coordinates == "axisymmetric":
            self._radius = ufl.SpatialCoordinate(regions.mesh)[0]
            self._weight = 2 * np.pi * self._radius
        self._exact = self._exact_solution()
        self.by_field = {name: self._equation(name, table) for name, table in case.fields.items()}
        fluxes = {name: equation.flux for name, equation in self.by_field.items()}
        self.boundary = BoundaryConditions(
            case, regions, coefficients, self._values, fluxes, self._at_exact_solution
        )

    def model(self) -> Model:
        """Return the model. Its explicit form is the reaction, which scheme = "imex" extrapolates."""
        dx = self._regions.measure()
        trials = components(ufl.TrialFunction(self._u.function_space))
        mass = implicit = explicit = ufl.zero()
        for equation, trial, v in zip(self.by_field.values(), trials, self._tests.values(), strict=True):
            implicit_reaction = self._terms_in_algebraic_fields(equation.reaction)
            mass += equation.capacity * trial * v
            lower_order_terms = equation.advection - equation.source - implicit_reaction
            implicit += ufl.dot(equation.flux, ufl.grad(v)) + lower_order_terms * v
            explicit -= (equation.reaction - implicit_reaction) * v
        has_reaction = any(table.reaction is not None for table in self._case.fields.values())
        return Model(
            self._u,
            implicit * self._weight * dx + self.boundary.form(self._tests, self._weight),
            time=self._time,
            bcs=self.boundary.dirichlet,
            mass=mass * self._weight * dx,
            explicit=explicit * self._weight * dx if has_reaction else None,
            initial=self._initial_value(),
            exact=self._exact,
            periodic=self._case.mesh.periodic,
            names=list(self._case.fields),
            weight=self._weight,
        )

    @cached_property
    def _algebraic_fields(self) -> list[Expr]:
        """The fields whose capacity is zero."""
        vanishes = self._coefficients.vanishes
        return [
            value for name, value in self._values.items() if vanishes(f"fields.{name}.capacity", self._time)
        ]

    def _terms_in_algebraic_fields(self, reaction: Expr) -> Expr:
        """Return what is linear in the fields without capacity. Extrapolated, it would not determine them."""
        terms = ufl.zero()
        if not mentions(reaction, [self._u]):
            return terms
        for value in self._algebraic_fields:
            slope = partial_derivative(scalar_form(reaction), value)
            if not mentions(slope, [self._u]):
                terms += slope * value
        return terms

    def _exact_solution(self) -> Expr | None:
        tables = self._case.fields
        if any(table.exact is None for table in tables.values()):
            return None
        read = self._coefficients.given_scalar
        return self._shaped_like_u(
            [read(f"fields.{name}.exact", table.exact) for name, table in tables.items()]
        )

    def _initial_value(self) -> Expr:
        """Return the initial value. Where a field has none, it is the exact solution, or else zero."""
        values = []
        for index, (name, table) in enumerate(self._case.fields.items()):
            if self._exact is not None and (table.initial is None or is_word(table.initial, "exact")):
                values.append(components(self._exact)[index])
            else:
                formula = 0 if table.initial is None else table.initial
                values.append(self._coefficients.given_scalar(f"fields.{name}.initial", formula))
        return self._shaped_like_u(values)

    def _shaped_like_u(self, values: list[Expr]) -> Expr:
        return ufl.as_vector(values) if self._u.ufl_shape else values[0]

    def _equation(self, name: str, table: FieldTable) -> Equation:
        read = self._coefficients
        key = f"fields.{name}"
        gradient = ufl.grad(self._values[name])
        flux = read.tensor(f"{key}.diffusion", table.diffusion, must_cover=True) * gradient
        for other, value in table.cross_diffusion.items():
            cross_diffusion = read.tensor(f"{key}.cross_diffusion.{other}", value, must_cover=False)
            flux += cross_diffusion * ufl.grad(self._values[other])
        equation = Equation(read.scalar(f"{key}.capacity", table.capacity, must_cover=True), flux)
        if table.velocity is not None:
            equation.advection = ufl.dot(read.vector(f"{key}.velocity", table.velocity), gradient)
        if table.reaction is not None:
            equation.reaction = read.scalar(f"{key}.reaction", table.reaction)
        if is_word(table.source, "manufactured"):
            with located(f"{key}.source"):
                equation.source = self._manufactured_source(name, equation)
        elif table.source is not None:
            equation.source = read.scalar(f"{key}.source", table.source)
        return equation

    def _at_exact_solution(self, expression: Expr) -> Expr:
        return scalar_form(ufl.replace(expression, {self._u: self._exact}))

    def _manufactured_source(self, name: str, equation: Equation) -> Expr:
        """Return the source with which the exact solution satisfies a field's equation."""
        exact = self._at_exact_solution(self._values[name])
        if any(isinstance(terminal, Signal) for terminal in terminals(exact)):
            raise InputError(
                "a measured series in the exact solution has no derivative. Write the source out."
            )
        divergence = ufl.div(equation.flux)
        if self._radius is not None:
            divergence += equation.flux[0] / self._radius
        other_terms = self._at_exact_solution(equation.advection - divergence - equation.reaction)
        return (
            self._at_exact_solution(equation.capacity) * partial_derivative(exact, self._time) + other_terms
        )
