"""Numbers drawn from the solution that the model's u holds: integrals, extremes and errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from hindstep._algebra.assembly import Assembler, TimeVector
from hindstep._algebra.layout import Layout
from hindstep._model.compiler import compile_form
from hindstep._model.model import Model
from hindstep._model.quadrature import cell_measure
from hindstep._model.symbolic import Expr, map_integrands, scalar_form, without
from hindstep._stepping.stepper import Stepper


class Quantities(Protocol):
    """Some columns of the history table."""

    @property
    def columns(self) -> Sequence[str]: ...

    def values(self, stepper: Stepper, time: float) -> Sequence[float | None]:
        """At a time that the stepper is showing, the same on every rank."""


class Functional:
    """The value of a form without arguments. If it is affine in u, that takes no assembly."""

    def __init__(self, model: Model, form: ufl.Form) -> None:
        self._model, self._layout = model, Layout(model)
        form = map_integrands(scalar_form, form)
        model.follow(form)
        self._compiled = None
        if form.empty() or model.is_affine(form):
            assembler = Assembler(model, self._layout)
            # The basis functions of a field add up to one.
            offset = map_integrands(lambda each: without(each, model.u) * model.fields[0].test, form)
            self._parts = [
                TimeVector(assembler, each, model.moving) for each in (model.derivative(form), offset)
            ]
            self._sum = self._layout.vector()
        else:
            self._compiled = compile_form(form)

    def __call__(self) -> float:
        if self._compiled is not None:
            return self._layout.comm.allreduce(float(fem.assemble_scalar(self._compiled)))
        total, u = 0.0, self._model.u.x.array[: self._layout.size]
        for index, part in enumerate(self._parts):
            if part.vectors or part.rest is not None:
                self._sum.zeroEntries()
                part.add_to(self._sum)
                total += float(self._sum.array_r.sum() if index else self._sum.array_r @ u)
        return self._layout.comm.allreduce(total)


class Integral:
    def __init__(self, model: Model, name: str, integrand: Expr, measure: ufl.Measure, *, mean: bool) -> None:
        self.columns = [name]
        self._functional = Functional(model, integrand * model.weight * measure)
        self._size = Functional(model, model.weight * measure)() if mean else 1.0

    def values(self, stepper: Stepper, time: float) -> list[float]:
        return [self._functional() / self._size if self._size else np.nan]


class FieldStatistics:
    """The integral of each field, its extremes over the nodes, and on request its error."""

    def __init__(self, model: Model, *, errors: bool = False) -> None:
        self._model, self._layout, self._errors = model, Layout(model), errors
        dx = cell_measure(model.mesh, model.degree)
        self._integrals = [Functional(model, field.value * model.weight * dx) for field in model.fields]
        self._norms = Norms(model, [field.value for field in model.fields])
        keys = ["integral", "min", "max", *(["l2_error"] if errors else [])]
        self.columns = [f"{field.name}.{key}" for field in model.fields for key in keys]

    def values(self, stepper: Stepper, time: float) -> list[float]:
        return [value for row in self._rows(errors=self._errors) for value in row.values()]

    def summary(self) -> dict[str, dict[str, float]]:
        rows = self._rows(errors=self._model.exact is not None)
        norms = self._norms()
        return {
            f.name: {"l2_norm": n} | row for f, n, row in zip(self._model.fields, norms, rows, strict=True)
        }

    def errors(self) -> list[float]:
        """Of each field, or none without an exact solution."""
        return [] if self._model.exact is None else self._error_norms()

    @cached_property
    def _error_norms(self) -> "Norms":
        return error_norms(self._model)

    def _rows(self, *, errors: bool) -> list[dict[str, float]]:
        u = self._model.u.x.array[: self._layout.size]
        parts = [u[dofs] for dofs in self._layout.fields]
        extremes = np.array([(-each.min(initial=np.inf), each.max(initial=-np.inf)) for each in parts])
        self._layout.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        rows = [
            {"integral": integral(), "min": -float(low), "max": float(high)}
            for integral, (low, high) in zip(self._integrals, extremes, strict=True)
        ]
        if errors:
            for row, error in zip(rows, self._error_norms(), strict=True):
                row["l2_error"] = error
        return rows


class Norms:
    """The L² norms of some scalar or vector expressions."""

    def __init__(self, model: Model, expressions: Sequence[Expr], degree: int | None = None) -> None:
        self._comm, dx = model.mesh.comm, cell_measure(model.mesh, degree or model.degree)
        self._forms = [compile_form(ufl.inner(each, each) * model.weight * dx) for each in expressions]

    def __call__(self) -> list[float]:
        return [self._comm.allreduce(float(fem.assemble_scalar(form))) ** 0.5 for form in self._forms]


def error_norms(model: Model, *, gradient: bool = False) -> Norms:
    """Of each field's distance from the exact solution at the model's time, or of its gradient."""
    assert model.exact is not None
    errors = [field.value - exact for field, exact in zip(model.fields, model.exact, strict=True)]
    degree = 2 * max(field.degree for field in model.fields) + (2 if model.mesh.topology.dim == 3 else 4)
    return Norms(model, [ufl.grad(each) if gradient else each for each in errors], max(degree, model.degree))
