"""The discrete initial value: interpolated where the data are smooth, and projected where not."""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.classes import Conditional

from hindstep._algebra.newton_system import NewtonSystem
from hindstep._algebra.system import Accuracy, System
from hindstep._errors import InputError
from hindstep._model.quadrature import cell_measure
from hindstep._model.symbolic import Expr, nodes
from hindstep._solvers.mass_solver import MassSolver
from hindstep._solvers.methods import SolverSettings
from hindstep._work import Work

_ROUGH_DEGREE = {1: 30, 2: 12, 3: 6}  # of the quadrature that has to find a jump inside a cell


class NotFinite(InputError):
    """Some data of the problem are NaN or infinite from the start."""


class Interpolant:
    """An expression for each field, compiled once."""

    def __init__(self, system: System, expressions: list[Expr]) -> None:
        self._system = system
        pairs = zip(system.model.fields, expressions, strict=True)
        self._values = [(field.dofs, field.nodes(field.dofs).evaluator(each)) for field, each in pairs]

    def __call__(self, time: float, out: PETSc.Vec) -> None:
        self._system.model.set_time(time)
        for dofs, evaluate in self._values:
            out.array[dofs] = evaluate()


def initial_value(system: System, time: float, given: np.ndarray) -> PETSc.Vec:
    """`given` is what u held before the run."""
    model, layout, fixed = system.model, system.layout, system.constraints.fixed
    u = layout.vector()
    if model.initial is None:
        u.array[:] = given[: layout.size]
    else:
        Interpolant(system, model.initial)(time, u)
    values = system.boundary_values(time).copy()
    mismatch = layout.comm.allreduce(float(abs(u.array_r[fixed] - values).max(initial=0)), max)
    jumps = any(map(_may_jump, nodes(*model.initial or ())))
    if jumps or not np.isfinite(u.norm()) or mismatch > 1e-9 * u.norm(PETSc.NormType.INFINITY):
        layout.copy_to(u, model.u)
        u = _projected(system, model.initial or [field.value for field in model.fields], values)
    system.constraints.extend(u, values)
    return u


def _may_jump(node: Expr) -> bool:
    if isinstance(node, ufl.Coefficient):
        return node.ufl_element() not in ufl.H1
    return isinstance(node, Conditional)


def _projected(system: System, expressions: list[Expr], values: np.ndarray) -> PETSc.Vec:
    """The L² projection onto the functions with these boundary values."""
    model, constraints = system.model, system.constraints
    dx = cell_measure(model.mesh, max(model.degree, _ROUGH_DEGREE[model.mesh.topology.dim]))
    integrand = sum(each * field.test for each, field in zip(expressions, model.fields, strict=True))
    load = (
        system.assembler.vector(integrand * model.weight * dx) if integrand != 0 else system.layout.vector()
    )
    mass, _ = system.assembler.matrix(
        ufl.inner(model.trial, model.test) * model.weight * cell_measure(model.mesh, model.degree)
    )
    lifted = system.layout.vector()
    lifted.array[constraints.fixed] = -values
    mass.multAdd(lifted, load, load)
    constraints.restrict(load)
    if not np.isfinite(load.norm()):
        raise NotFinite("the initial value, or a boundary value at the start, is not finite.")
    return MassSolver(constraints.reduce(mass), 1e-14)(load)


@dataclass(frozen=True)
class _NoPast:
    zero: PETSc.Vec

    def values(self) -> PETSc.Vec:
        return self.zero

    def weighted(self, mass: PETSc.Mat, out: PETSc.Vec) -> None:
        out.zeroEntries()


def has_mass(system: System, time: float, u: PETSc.Vec) -> np.ndarray:
    """Which owned dofs have a time derivative."""
    return system.mass_matrix(time, u).getDiagonal().array_r != 0


def make_consistent(system: System, time: float, u: PETSc.Vec) -> None:
    """Solve for the unknowns without a time derivative, whose initial values are only a guess."""
    evolving, comm = has_mass(system, time, u), system.layout.comm
    if comm.allreduce(int((~evolving).any())) == 0:
        return
    context = replace(system.context, settings=SolverSettings(), work=Work(), tell=lambda message: None)
    algebraic = NewtonSystem(system.model, context, np.flatnonzero(evolving))
    algebraic.solve(time, 0.0, _NoPast(system.layout.vector()), u, u.copy(), Accuracy(0, 0))
