"""What a field's equation does to a constant level of that field, which decides its maximum principle.

Where u has an extreme in space, its gradient vanishes, so advection does nothing there and diffusion and
contacts only wear it down. So u can pass a level only if the remaining terms, the forcing, push it outward.
"""

from collections.abc import Iterable
from functools import cached_property

import ufl

from hindstep._checks.equation_terms import UNDEFINED, has_derivative, without_gradient
from hindstep._model.compiler import UnsupportedForm
from hindstep._model.constants import Number
from hindstep._model.fields import Field
from hindstep._model.model import Model
from hindstep._model.points import PointMass
from hindstep._model.quadrature import rule
from hindstep._model.sampling import Samples
from hindstep._model.structure import equation_of, fields_in, without_zero_terms
from hindstep._model.symbolic import ONE, Expr, map_integrands, mentions, rewrite

_SAMPLED_INTEGRALS = {"cell", "exterior_facet"}


class LevelForcing:
    """This is the sum of a field's reaction, source and boundary inflow, with the field held at a level.

    Make one with `level_forcing`. Its methods may compile, and all ranks must call them together.
    """

    def __init__(self, model: Model, index: int, mass: ufl.Form, residual: ufl.Form) -> None:
        self._model = model
        self._field = model.fields[index]
        self._level = Number(model.mesh, 0)
        self._mass = mass
        self._forcing = -map_integrands(self._at_level, residual)

    def depends_on(self, terminals: Iterable[Expr]) -> bool:
        """Return whether the forcing has any of these terminals in it. Here u stands for the other fields."""
        return mentions(self._forcing, terminals)

    @cached_property
    def depends_on_level(self) -> bool:
        return self.depends_on([self._level])

    def pushes(self, level: float, sign: int) -> bool:
        """Return whether the forcing has a sign anywhere, in the model's present state, or is unknown."""
        self._level.value = level
        if self._forcing_samples is None:
            return True
        return any(samples.has_sign(sign) for samples in self._forcing_samples)

    def has_capacity(self, level: float) -> bool:
        """Return whether the capacity is positive somewhere and negative nowhere, as `pushes` assumes."""
        self._level.value = level
        ranges = [samples.ranges() for samples in self._capacity_samples or ()]
        return all(least[0] >= 0 for least, _ in ranges) and any(greatest[0] > 0 for _, greatest in ranges)

    @cached_property
    def _forcing_samples(self) -> list[Samples] | None:
        return self._samples(self._forcing)

    @cached_property
    def _capacity_samples(self) -> list[Samples] | None:
        return self._samples(map_integrands(self._at_level, self._mass))

    def _at_level(self, integrand: Expr) -> Expr:
        """Return the factor of the test and trial functions in an integrand, with the field at the level."""

        def replacement(node: Expr) -> Expr | None:
            if node == self._field.value:
                return self._level
            if isinstance(node, PointMass):  # its polynomial has both signs, but the load has one
                return abs(node)
            is_component = isinstance(node, ufl.classes.Indexed)
            return ONE if isinstance(node.ufl_operands[0] if is_component else node, ufl.Argument) else None

        return rewrite(integrand, replacement)

    def _samples(self, form: ufl.Form) -> list[Samples] | None:
        """Sample the sum of the integrands on each part of the mesh. Return None if FFCx cannot."""
        mesh = self._model.mesh
        parts: dict[tuple[str, object], list[ufl.Integral]] = {}
        for integral in form.integrals():
            parts.setdefault((integral.integral_type(), integral.subdomain_id()), []).append(integral)
        samples = []
        for (kind, _), integrals in parts.items():
            degrees = [integral.metadata().get("quadrature_degree", 0) for integral in integrals]
            metadata = rule(mesh, max(self._model.quadrature_degree, *degrees), kind)
            total = sum(integral.integrand() for integral in integrals)
            try:
                samples.append(Samples(mesh, [total], integrals[0].reconstruct(metadata=metadata)))
            except UnsupportedForm:
                return None
        return samples


def level_forcing(model: Model, index: int) -> LevelForcing | None:
    """Return the forcing of a field, or None if its equation is not of a kind with a maximum principle."""
    mass = equation_of(without_zero_terms(model.mass, model.moving), model.test, index)
    residual = equation_of(model.implicit + model.explicit, model.test, index)
    if any(partition.field == index and not partition.is_continuous for partition in model.partitions):
        return None
    field = model.fields[index]
    residual = ufl.Form([each for each in residual.integrals() if not _is_contact(each, field)])
    kinds = {integral.integral_type() for form in (mass, residual) for integral in form.integrals()}
    if not (field.is_continuous and kinds <= _SAMPLED_INTEGRALS):
        return None
    if fields_in(mass, model.trial) != {index} or has_derivative(mass, model.trial):
        return None
    if mentions(equation_of(model.storage, model.test, index), model.moving):
        return None  # an amount that changes with the time drives the field as a source would
    try:
        residual = without_gradient(residual, model.u, index)
        if has_derivative(residual, model.test):
            return None
        mass = without_gradient(without_gradient(mass, model.test, index), model.u, index)
        return LevelForcing(model, index, mass, residual)
    except UNDEFINED:
        return None


def _is_contact(integral: ufl.Integral, field: Field) -> bool:
    """Return whether an integral over interior facets is a multiple of a field's jump, as at a resistance."""
    if integral.integral_type() != "interior_facet":
        return False
    jump = field.value("+") - field.value("-")
    try:
        return rewrite(integral.integrand(), lambda node: ufl.zero() if node == jump else None) == 0
    except UNDEFINED:
        return False
