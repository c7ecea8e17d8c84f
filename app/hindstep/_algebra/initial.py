"""The discrete initial value: interpolated where the data are smooth, and projected where they are not."""

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.classes import Conditional

from hindstep._algebra.system import System
from hindstep._errors import InputError
from hindstep._model.quadrature import cell_measure
from hindstep._model.symbolic import Expr, nodes
from hindstep._solvers.mass_solver import MassSolver

_ROUGH_DEGREE = {1: 30, 2: 12, 3: 6}  # by dimension, of the quadrature that must find a jump inside a cell


class NotFiniteAtStart(InputError):
    """Some data of the problem are NaN or infinite from the start."""


class Interpolant:
    """This interpolates one expression for each field, at any time. The expressions are compiled once."""

    def __init__(self, system: System, expressions: list[Expr]) -> None:
        self._model = system.model
        self._evaluators = [
            (field.dofs, field.nodes(field.dofs).evaluator(expression))
            for field, expression in zip(system.model.fields, expressions, strict=True)
        ]

    def write(self, time: float, out: PETSc.Vec) -> None:
        """Put the nodal values at a time into `out`."""
        with self._model.at_time(time):
            for dofs, evaluate in self._evaluators:
                out.array[dofs] = evaluate()


def nodal_initial_value(system: System, time: float, given: np.ndarray) -> PETSc.Vec:
    """Return the model's initial value at the nodes or, if it has none, the `given` owned dofs."""
    u = system.layout.vector()
    if system.model.initial is None:
        u.array[:] = given
    else:
        Interpolant(system, system.model.initial).write(time, u)
    return u


def initial_value(system: System, time: float, u: PETSc.Vec) -> PETSc.Vec:
    """Return the discrete initial value, which meets the constraints. The nodal one, `u`, is used up."""
    model = system.model
    boundary_values = system.boundary_values(time).copy()
    may_jump = any(map(_may_jump, nodes(*model.initial or ())))
    if may_jump or not np.isfinite(u.norm()) or _misses_boundary_values(system, u, boundary_values):
        model.set_state(time, u.array_r)
        u = _projection(system, model.initial or [field.value for field in model.fields], boundary_values)
    system.constraints.extend(u, boundary_values)
    return u


def check_first_step(system: System, time: float, u: PETSc.Vec) -> None:
    """Refuse an equation whose residual at the initial value is not finite at the time of the first step."""
    residual = system.layout.vector()
    system.residual(time, u, u, residual)
    if not np.isfinite(residual.norm()):
        raise NotFiniteAtStart("a coefficient, a source or a boundary value is not finite in the first step.")


def _may_jump(node: Expr) -> bool:
    if isinstance(node, ufl.Coefficient):
        return node.ufl_element() not in ufl.H1
    return isinstance(node, Conditional)


def _misses_boundary_values(system: System, u: PETSc.Vec, boundary_values: np.ndarray) -> bool:
    mismatch = abs(u.array_r[system.constraints.fixed] - boundary_values).max(initial=0)
    return system.layout.comm.allreduce(float(mismatch), max) > 1e-9 * u.norm(PETSc.NormType.INFINITY)


def _projection(system: System, expressions: list[Expr], boundary_values: np.ndarray) -> PETSc.Vec:
    """Return the L² projection of an expression for each field onto the functions with these values."""
    model = system.model
    constraints = system.constraints
    dx = cell_measure(model.mesh, max(model.quadrature_degree, _ROUGH_DEGREE[model.mesh.topology.dim]))
    integrand = sum(value * field.test for value, field in zip(expressions, model.fields, strict=True))
    load = (
        system.layout.vector() if integrand == 0 else system.assembler.vector(integrand * model.weight * dx)
    )
    mass = system.assembler.l2_matrix()
    lifting = system.layout.vector()
    lifting.array[constraints.fixed] = -boundary_values
    mass.multAdd(lifting, load, load)
    constraints.restrict(load)
    if not np.isfinite(load.norm()):
        raise NotFiniteAtStart("the initial value, or a boundary value at the start, is not finite.")
    return MassSolver(constraints.reduce(mass), 1e-14).solve(load)
