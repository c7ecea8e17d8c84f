"""Solving Ax = b with PETSc."""
