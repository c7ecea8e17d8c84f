"""The weak form of a case.

Each field obeys capacity·u_t + velocity·∇u − div(flux) = reaction + source, where the flux is
diffusion·∇u plus cross_diffusion times the gradients of other fields. With a storage, d/dt of
that takes the place of capacity·u_t.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem

from hindstep._case.boundaries import BoundaryConditions
from hindstep._case.coefficients import Coefficients
from hindstep._case.lumping import Lumping
from hindstep._case.regions import Regions
from hindstep._case.rules import is_word
from hindstep._case.schema import CaseFile, FieldTable
from hindstep._errors import InputError, located
from hindstep._model.constants import Floor, Number, Signal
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
    storage: Expr | None = None


class Equations:
    """This reads the [fields] and [[boundary]] tables. `by_field` has an `Equation` for each field's name."""

    def __init__(
        self,
        case: CaseFile,
        u: fem.Function,
        time: Expr,
        regions: Regions,
        coefficients: Coefficients,
        resolve: Callable[[str], Path],
    ) -> None:
        self._resolve = resolve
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
        self._lumpings: dict[str, Lumping] = {}
        for name, table in case.fields.items():
            if table.lumped:
                with located(f"fields.{name}.lumped"):
                    self._lumpings[name] = Lumping(
                        regions.mesh, regions.measure(), table.degree, self._weight
                    )
        self._exact = self._exact_solution()
        self.by_field = {name: self._equation(name, table) for name, table in case.fields.items()}
        fluxes = {name: equation.flux for name, equation in self.by_field.items()}
        self.boundary = BoundaryConditions(
            case, regions, coefficients, self._values, fluxes, self._at_exact_solution
        )

    def model(self) -> Model:
        """Return the model. Its explicit form is the reaction, which scheme = "imex" extrapolates."""
        trials = components(ufl.TrialFunction(self._u.function_space))
        mass, storage, implicit_reactions, explicit = {}, {}, {}, {}
        transport = ufl.zero()
        for (name, equation), trial in zip(self.by_field.items(), trials, strict=True):
            v = self._tests[name]
            mass[name] = equation.capacity * trial * v
            if equation.storage is not None:
                storage[name] = equation.storage * v
            transport += ufl.dot(equation.flux, ufl.grad(v)) + (equation.advection - equation.source) * v
            implicit_reaction = self._terms_in_algebraic_fields(equation.reaction)
            implicit_reactions[name] = -implicit_reaction * v
            explicit[name] = -(equation.reaction - implicit_reaction) * v
        implicit = self._integral(implicit_reactions, never_lumped=transport)
        has_reaction = any(table.reaction is not None for table in self._case.fields.values())
        return Model(
            self._u,
            implicit + self.boundary.form(self._tests, self._weight),
            time=self._time,
            bcs=self.boundary.dirichlet,
            mass=self._integral(mass),
            storage=self._integral(storage) if storage else None,
            explicit=self._integral(explicit) if has_reaction else None,
            initial=self._initial_value(),
            exact=self._exact,
            periodic=self._case.mesh.periodic,
            names=list(self._case.fields),
            weight=self._weight,
            lumped=[index for index, name in enumerate(self._case.fields) if name in self._lumpings],
            starts_steady=[
                index for index, name in enumerate(self._case.fields) if self._starts_steady(name)
            ],
        )

    def production(self, name: str) -> ufl.Form:
        """Return what a field gains in unit time other than by its flux, integrated as in its equation."""
        equation = self.by_field[name]
        return self._integral({name: equation.reaction}, never_lumped=equation.source - equation.advection)

    def _integral(self, densities: dict[str, Expr], never_lumped: Expr = 0) -> ufl.Form:
        """Integrate a density for each of some fields, lumped if that field is, and a further one."""
        consistent = ufl.as_ufl(never_lumped)
        lumped = ufl.Form([])
        for name, density in densities.items():
            if name not in self._lumpings:
                consistent += density
            elif density != 0:
                lumped += self._lumpings[name].integral(density)
        if consistent == 0 and not lumped.empty():
            return lumped
        return consistent * self._weight * self._regions.measure() + lumped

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
            if table.initial_file is not None:
                from hindstep._case.start_file import initial_from_file

                with located(f"fields.{name}.initial"):
                    path = self._resolve(table.initial_file)
                    values.append(initial_from_file(path, table.initial, self._u, index, name))
            elif self._starts_steady(name):
                values.append(Number(self._regions.mesh, 0))
            elif self._exact is not None and (table.initial is None or is_word(table.initial, "exact")):
                values.append(components(self._exact)[index])
            else:
                formula = 0 if table.initial is None else table.initial
                values.append(self._coefficients.given_scalar(f"fields.{name}.initial", formula))
        return self._shaped_like_u(values)

    def _starts_steady(self, name: str) -> bool:
        """Return whether a field's `initial` is the word "steady", and not a name of the user's own."""
        initial = self._case.fields[name].initial
        return is_word(initial, "steady") and initial.strip() not in self._case.parameters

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
        if table.storage is not None:
            equation.storage = read.scalar(f"{key}.storage", table.storage, must_cover=True)
            if not mentions(equation.storage, [self._u]):
                raise InputError(
                    f"{key}.storage: it depends on no field. Give the stored amount, such as "
                    f'"c*{name}", or use capacity.'
                )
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
        if equation.storage is None:
            rate = self._at_exact_solution(equation.capacity) * self._rate(exact, "the exact solution")
        else:
            rate = self._rate(self._at_exact_solution(equation.storage), "the storage or the exact solution")
        divergence = ufl.div(equation.flux)
        if self._radius is not None:
            divergence += equation.flux[0] / self._radius
        other_terms = self._at_exact_solution(equation.advection - divergence - equation.reaction)
        return rate + other_terms

    def _rate(self, expression: Expr, described: str) -> Expr:
        """Return the derivative in time of an expression without fields."""
        if any(isinstance(each, Signal) and not isinstance(each, Floor) for each in terminals(expression)):
            raise InputError(f"a measured series in {described} has no derivative. Write the source out.")
        return partial_derivative(expression, self._time)
