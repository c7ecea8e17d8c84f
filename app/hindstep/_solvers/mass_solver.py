"""Solves with a mass matrix, which its diagonal preconditions on any mesh."""

from petsc4py import PETSc

from hindstep._errors import SolveError


class MassSolver:
    """This solves by CG with a mass matrix whose constraints are taken out, to a relative tolerance."""

    def __init__(self, matrix: PETSc.Mat, tolerance: float) -> None:
        self._ksp = PETSc.KSP().create(matrix.getComm())
        self._ksp.setOperators(matrix)
        self._ksp.setType("cg")
        self._ksp.getPC().setType("jacobi")
        self._ksp.setTolerances(rtol=tolerance, atol=0, max_it=5000)

    def solve(self, load: PETSc.Vec) -> PETSc.Vec:
        """Return M⁻¹·load in a new vector."""
        solution = load.duplicate()
        self._ksp.solve(load, solution)
        if self._ksp.getConvergedReason() < 0:
            raise SolveError("a solve with the mass matrix failed. Check the mesh for degenerate cells")
        return solution
