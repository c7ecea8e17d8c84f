"""Telling the unknowns with a time derivative from the algebraic ones, which have none."""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.newton_system import NewtonSystem
from hindstep._algebra.stage import Accuracy, Stage, VectorTerm
from hindstep._algebra.system import System, SystemSetup
from hindstep._model.structure import equation_of, fields_in, without_zero_terms
from hindstep._model.symbolic import mentions
from hindstep._solvers.petsc_solver import PETScSolver

_EXPECTED_SOLVES = 30  # of the one Newton solve, with room for a poor guess


def make_consistent(system: System, time: float, u: PETSc.Vec) -> np.ndarray | None:
    """Solve for the algebraic unknowns in `u`, whose values are only a guess, with the others held.

    That needs equations without a time derivative that determine them. The pressure of an incompressible
    flow has none. Then `u` is left as it is, and the owned algebraic dofs are returned. No step depends
    on their values.
    """
    layout = system.layout
    has_rate_in_row, has_rate = _nonzero_rows_and_columns(system.mass_matrix(time, u))
    if not layout.on_any_rank(~has_rate):
        return None
    if layout.on_any_rank(has_rate_in_row != has_rate) or not _are_determined(system, ~has_rate):
        return np.setdiff1d(np.flatnonzero(~has_rate), system.constraints.fixed)
    solver = PETScSolver(system.model.mesh.topology.dim, _EXPECTED_SOLVES)
    setup = SystemSetup(solver, changed_inputs=system.setup.changed_inputs)
    constraints_alone = NewtonSystem(system.model, setup, also_fixed=np.flatnonzero(has_rate))
    constraints_alone.solve(Stage(time, 0.0, VectorTerm(layout.vector())), u, u.copy(), Accuracy())
    return None


def error_weights(system: System, time: float, u: PETSc.Vec) -> np.ndarray:
    """Return a weight for each owned dof in a mean of errors: about its volume, or 0 in an algebraic field.

    The weights are the same at every state. So a restart finds them again, and a capacity that vanishes
    for a moment hides no error. A constant capacity counts in them.
    """
    model = system.model
    if not mentions(model.mass, [model.u, *system.moving]):
        mass = system.mass_matrix(time, u)
        diagonal = abs(mass.getDiagonal().array_r)
        _, has_rate = _nonzero_rows_and_columns(mass)
        if not system.layout.on_any_rank(has_rate & (diagonal == 0)):
            return diagonal
    volumes = system.assembler.l2_matrix().getDiagonal().array_r.copy()
    differentiated = fields_in(without_zero_terms(model.mass, system.moving), model.trial)
    for index, dofs in enumerate(system.layout.fields):
        if index not in differentiated:
            volumes[dofs] = 0
    return volumes


def _nonzero_rows_and_columns(matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray]:
    """Return which owned rows and columns have a nonzero entry, from products with an irregular vector."""
    probe, rows = matrix.createVecs()
    probe.array[:] = 2 + np.sin(np.arange(*probe.getOwnershipRange(), dtype=float) ** 2)
    columns = rows.duplicate()
    matrix.mult(probe, rows)
    matrix.multTranspose(probe, columns)
    return rows.array_r != 0, columns.array_r != 0


def _are_determined(system: System, is_algebraic: np.ndarray) -> bool:
    """Return whether the equation of each field with algebraic dofs has such a field in it."""
    model = system.model
    layout = system.layout
    algebraic = {index for index, dofs in enumerate(layout.fields) if layout.on_any_rank(is_algebraic[dofs])}
    residual = without_zero_terms(model.implicit + model.explicit, system.moving)
    return all(
        algebraic & fields_in(equation_of(residual, model.test, index), model.u) for index in algebraic
    )
