"""Measuring the traits of a matrix that decide how best to solve with it."""

import numpy as np
from petsc4py import PETSc

from hindstep._solvers.methods import MatrixTraits


def measure_traits(
    matrix: PETSc.Mat, mass_diagonal: PETSc.Vec, dimension: int, solves: float, may_be_symmetric: bool
) -> MatrixTraits:
    """Return the traits of a step matrix on a mesh of some dimension, which is to serve so many solves."""
    comm = matrix.getComm().tompi4py()
    unknowns = matrix.getSize()[0]
    mass = mass_diagonal.array_r
    has_mass = mass > 0
    diagonal = matrix.getDiagonal()
    ratios = abs(diagonal.array_r[has_mass]) / mass[has_mass]
    # The median passes over the fixed rows, whose diagonal is arbitrary.
    median = np.median(ratios) if len(ratios) else 0
    weighted_medians, rows_with_mass = comm.allreduce(np.array([median, 1]) * len(ratios))
    return MatrixTraits(
        unknowns=unknowns,
        nonzeros=matrix.getInfo()["nz_used"],
        dimension=dimension,
        ranks=comm.size,
        symmetric=may_be_symmetric and _is_symmetric(matrix),
        stiffness=weighted_medians / max(rows_with_mass, 1),
        saddle=0 < rows_with_mass < unknowns,
        solves=solves,
    )


def _is_symmetric(matrix: PETSc.Mat) -> bool:
    """Compare Ax with Aᵀx for one irregular x, which is the same on any number of ranks."""
    probe, product = matrix.createVecs()
    probe.array[:] = np.sin(np.arange(*probe.getOwnershipRange(), dtype=float) ** 2)
    matrix.mult(probe, product)
    asymmetry = product.duplicate()
    matrix.multTranspose(probe, asymmetry)
    asymmetry.axpy(-1, product)
    return bool(asymmetry.norm() <= 1e-14 * product.norm())
