"""A problem as the solver needs it: checked, in scalar form, and with its moving parts known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Condition

from hindstep._errors import InputError, suggestion
from hindstep._model.constants import Indicator, Number, Signal
from hindstep._model.dirichlet import Dirichlet, is_python_function
from hindstep._model.fields import Field, components, fields_of
from hindstep._model.quadrature import rule
from hindstep._model.symbolic import ONE, Expr, map_integrands, mentions, nodes, scalar_form, terminals


class Model:
    """A problem, checked and in scalar form."""

    def __init__(
        self,
        u: fem.Function,
        residual: ufl.Form,
        time: fem.Constant | None,
        bcs: list[Dirichlet | fem.DirichletBC],
        mass: ufl.Form | None,
        explicit: ufl.Form | None,
        initial: Any,
        exact: Any,
        periodic: list[str],
        names: Sequence[str] | None,
    ) -> None:
        self.u, self.space, self.mesh = u, u.function_space, u.function_space.mesh
        self.time = Number(self.mesh, 0) if time is None else time
        self.fields = fields_of(u, names)
        self.bcs, self.periodic = bcs, periodic
        self.weight: Expr = ONE
        """Of the integrals in norms and totals: 2πr in axisymmetric coordinates."""
        self.trial, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        if mass is None:
            mass = ufl.inner(self.trial, self.test) * ufl.dx
        forms = [
            self._checked("mass", mass, 2),
            self._checked("residual", residual, 1),
            ufl.Form([]) if explicit is None else self._checked("explicit", explicit, 1),
        ]
        self.degree = self._quadrature_degree(forms)
        self.mass, self.implicit, self.explicit = (self._with_rules(form) for form in forms)
        self.exact = self._per_field("exact", exact)
        self.initial = self._per_field("initial", initial) or self.exact

        found = terminals(*forms, *self._boundary_expressions(), *(self.exact or ()), *(self.initial or ()))
        self._signals: list[Signal] = []
        self.moving: list[Any] = [self.time]
        """What changes in time: constants, functions and dolfinx boundary conditions."""
        self.follow(*found)
        given = [each for each in bcs if not isinstance(each, Dirichlet)]
        self.moving += [each for each in given if each._cpp_object.value is self.time._cpp_object]
        inputs = [t for t in found if isinstance(t, fem.Constant | fem.Function) and t is not u]
        self._inputs = [each for each in (*inputs, *given) if not isinstance(each, Number | Indicator)]
        self._inputs = [each for each in self._inputs if not any(each is other for other in self.moving)]
        self._watched: list[tuple[Any, np.ndarray]] = []

    def watch(self) -> None:
        """Take the user's constants, functions and conditions as steady at their present values."""
        self.moving[:] = [each for each in self.moving if not any(each is other for other in self._inputs)]
        self._watched = [(each, _values(each).copy()) for each in self._inputs]

    def field(self, key: int | str) -> Field:
        for index, field in enumerate(self.fields):
            if key in (index, field.name):
                return field
        raise InputError(f"no field {key!r}. {suggestion(str(key), (f.name for f in self.fields))}")

    def follow(self, *objects: Expr | ufl.Form) -> None:
        """Keep the signals in these expressions or forms up to date."""
        new = [t for t in terminals(*objects) if isinstance(t, Signal) and t not in self._signals]
        self._signals += new
        self.moving += new

    def set_time(self, time: float) -> None:
        self.time.value = time
        for signal in self._signals:
            signal.update()

    def notice_changes(self) -> bool:
        """Count as moving, from now on, whatever the user has changed since the last call."""
        if not self._watched:
            return False
        mine = np.array([not np.array_equal(_values(each), old) for each, old in self._watched], int)
        changed = self.mesh.comm.allreduce(mine) > 0
        self.moving += [each for (each, _), yes in zip(self._watched, changed, strict=True) if yes]
        self._watched = [pair for pair, yes in zip(self._watched, changed, strict=True) if not yes]
        return bool(changed.any())

    def derivative(self, form: ufl.Form) -> ufl.Form:
        """With respect to u: the Jacobian of a residual, or the gradient of a functional."""
        if form.empty():
            return form
        direction = self.trial if form.arguments() else self.test
        return map_integrands(scalar_form, expand_derivatives(ufl.derivative(form, self.u, direction)))

    def is_affine(self, form: ufl.Form) -> bool:
        # A switch on u has no derivative, so the derivative alone would miss it.
        switches = [node for node in nodes(form) if isinstance(node, Condition)]
        return not any(mentions(each, [self.u]) for each in (self.derivative(form), *switches))

    def is_linear(self, residual: ufl.Form) -> bool:
        return not mentions(self.mass, [self.u]) and self.is_affine(residual)

    def _checked(self, name: str, form: Any, arity: int) -> ufl.Form:
        if isinstance(form, ufl.equation.Equation):  # a == L, or F == 0
            form = form.lhs - form.rhs if isinstance(form.rhs, ufl.Form) else form.lhs
        if not isinstance(form, ufl.Form):
            example = "c * u * v * ufl.dx" if arity == 1 else "c * ufl.TrialFunction(V) * v * ufl.dx"
            raise InputError(f"{name}: give a UFL form, such as {example}, not a {type(form).__name__}.")
        arguments = {t for t in terminals(form) if isinstance(t, ufl.Argument)}
        if arity == 1 and self.trial in arguments:
            form = ufl.replace(form, {self.trial: self.u})
            arguments.remove(self.trial)
        if arguments != set([self.test, self.trial][:arity]):
            wanted = "a test function" if arity == 1 else "a trial and a test function"
            raise InputError(f"{name}: the form must have {wanted} on the space of u.")
        return map_integrands(scalar_form, form)

    def _quadrature_degree(self, forms: list[ufl.Form]) -> int:
        """One degree for all integrals: UFL's estimate, capped where it explodes."""
        integrals = [integral for form in forms for integral in form.integrals()]
        given = [each.metadata().get("quadrature_degree") for each in integrals]
        if None not in given:
            return max(given)
        estimates = [estimate_total_polynomial_degree(each.integrand()) for each in integrals]
        least = 2 * max(field.degree for field in self.fields)
        return int(np.clip(max(map(np.max, estimates)), least + 1, least + 4))

    def _with_rules(self, form: ufl.Form) -> ufl.Form:
        def ruled(integral: ufl.Integral) -> ufl.Integral:
            metadata = integral.metadata()
            if "quadrature_rule" in metadata and "quadrature_degree" in metadata:
                return integral
            degree = metadata.get("quadrature_degree", self.degree)
            return integral.reconstruct(metadata=rule(self.mesh, degree, integral.integral_type()) | metadata)

        return ufl.Form([ruled(integral) for integral in form.integrals()])

    def _per_field(self, name: str, expression: Any) -> list[Expr] | None:
        if expression is None:
            return None
        if is_python_function(expression) or ufl.as_ufl(expression).ufl_shape != self.u.ufl_shape:
            raise InputError(
                f"{name}: give a UFL expression with the shape of u, {self.u.ufl_shape}. "
                "Interpolate a Python function into a dolfinx Function first."
            )
        return [scalar_form(each) for each in components(ufl.as_ufl(expression))]

    def _boundary_expressions(self) -> list[Expr]:
        if not all(isinstance(each, Dirichlet | fem.DirichletBC) for each in self.bcs):
            raise InputError("bcs: give a list of dolfinx boundary conditions or hindstep.Dirichlet.")
        values = [each.value for each in self.bcs if isinstance(each, Dirichlet)]
        expressions = [ufl.as_ufl(value) for value in values if not is_python_function(value)]
        if any(each.ufl_shape or mentions(each, [self.u]) for each in expressions):
            raise InputError(
                "bcs: a Dirichlet value is a scalar that does not depend on u. "
                "For a vector, give one condition for each component, with field=."
            )
        return expressions


def _values(source: fem.Constant | fem.Function | fem.DirichletBC) -> np.ndarray:
    if isinstance(source, fem.DirichletBC):
        source = source._cpp_object.value
    return source.x.array if hasattr(source, "x") else np.asarray(source.value)
