"""m(rate, v) + F(u, t; v), with as little assembly as the problem allows."""

from functools import partial

import ufl
from dolfinx import fem
from petsc4py import PETSc

from hindstep._algebra.assembly import Assembler, TimeMatrix, TimeVector
from hindstep._model.model import Model
from hindstep._model.symbolic import map_integrands, rewrite, scalar_form, without


class Semilinear:
    """M(t)·rate + A(t)u − F(t, u): `linear` gives A and part of F, and `other` the rest of F."""

    def __init__(self, assembler: Assembler, linear: ufl.Form, other: ufl.Form) -> None:
        self._model, self._layout = model, layout = assembler.model, assembler.layout
        self.operator_form, self.reads_u = model.derivative(linear), not other.empty()
        self.mass = TimeMatrix(assembler, model.mass)
        self.operator = TimeMatrix(assembler, self.operator_form)
        forcing = map_integrands(partial(without, function=model.u), linear)
        self.load = TimeVector(assembler, -(forcing + other), [*model.moving, model.u])
        self._scratch = layout.vector()

    def move_to(self, time: float) -> None:
        self._model.set_time(time)
        self.mass.refresh(time)
        self.operator.refresh(time)

    def __call__(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self.move_to(time)
        if self.reads_u:
            self._layout.copy_to(u, self._model.u)
        self.mass.mult(rate, out)
        self.operator.mult(u, self._scratch)
        out.axpy(1, self._scratch)
        self.load.add_to(out, -1)


class Quasilinear:
    """Where the capacity or the diffusion depends on u, all that does is assembled each time."""

    def __init__(self, assembler: Assembler, rate: fem.Function) -> None:
        self._model, self._layout, self._rate = assembler.model, assembler.layout, rate
        moving = [*self._model.moving, self._model.u, rate]
        self._vector = TimeVector(assembler, whole_form(self._model, rate), moving)

    def __call__(self, time: float, rate: PETSc.Vec, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._model.set_time(time)
        self._layout.copy_to(u, self._model.u)
        self._layout.copy_to(rate, self._rate)
        out.zeroEntries()
        self._vector.add_to(out)


def whole_form(model: Model, rate: fem.Function) -> ufl.Form:
    def applied(integrand: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return scalar_form(rewrite(integrand, lambda node: rate if node == model.trial else None))

    return map_integrands(applied, model.mass) + model.implicit + model.explicit
