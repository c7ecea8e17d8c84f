"""Integrating at a field's own nodes, which makes the matrices of its capacity and its reaction diagonal."""

from functools import cached_property

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, compute_midpoints
from mpi4py import MPI
from ufl.classes import Condition

from hindstep._errors import InputError
from hindstep._model.compiler import compile_form
from hindstep._model.quadrature import integration_entities, nodal_rule
from hindstep._model.symbolic import ONE, Expr, rewrite

_LEAST_SHARE = 1e-10  # of its cell, under which a node's weight is the rounding of a zero
_INWARD_SHIFT = 1e-6  # of the way from a node to the middle of its cell


class Lumping:
    """This is a rule at the nodes of one degree, whose weights are the row sums of the mass matrix.

    So they are positive on an axis too, and add up to the volume. `dx` is the measure that it replaces,
    and `weight` the factor of the coordinates. An `InputError` is raised if a weight is not positive.
    """

    def __init__(self, mesh: Mesh, dx: ufl.Measure, degree: int, weight: Expr) -> None:
        metadata = nodal_rule(mesh, degree)
        if metadata is None:
            raise InputError(
                f"on a {mesh.topology.cell_name()}, degree {degree} has no lumping with positive weights. "
                "Use degree = 1, or quadrilaterals or hexahedra, or remove lumped."
            )
        self._mesh = mesh
        self._dx = ufl.Measure(
            "dx", mesh, subdomain_id=dx.subdomain_id(), metadata=metadata, subdomain_data=dx.subdomain_data()
        )
        is_even = weight == ONE and mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        self._weight = ONE if is_even else self._row_sum_weight(weight, dx, degree)

    def integral(self, density: Expr) -> ufl.Form:
        """Return the lumped integral of a density, with the factor of the coordinates."""
        return rewrite(density, self._judged_inside_cell) * self._weight * self._dx

    def _row_sum_weight(self, weight: Expr, dx: ufl.Measure, degree: int) -> fem.Function:
        """Return the factor with which the nodal rule integrates each basis function as `dx` does."""
        variant = basix.LagrangeVariant.gll_warped
        element = basix.ufl.element("DG", self._mesh.basix_cell(), degree, lagrange_variant=variant)
        space = fem.functionspace(self._mesh, element)
        v = ufl.TestFunction(space)
        row_sums = fem.assemble_vector(compile_form(weight * v * dx)).array
        nodal_weights = fem.assemble_vector(compile_form(v * self._dx)).array
        dofs = space.dofmap.list[integration_entities(self._mesh, (1 * dx).integrals()[0])]
        is_positive = row_sums[dofs] > _LEAST_SHARE * row_sums[dofs].sum(axis=1, keepdims=True)
        if not self._mesh.comm.allreduce(bool(is_positive.all()), MPI.LAND):
            raise InputError(
                f"with degree {degree}, a node on the axis or in a distorted cell would have no weight. "
                "Use degree = 1, or remove lumped."
            )
        factor = fem.Function(space)
        factor.x.array[dofs] = row_sums[dofs] / nodal_weights[dofs]
        factor.x.scatter_forward()
        return factor

    def _judged_inside_cell(self, node: Expr) -> Expr | None:
        """Move a condition on position off the nodes, so that x < 0.5 gives each cell its own side."""
        if not isinstance(node, Condition):
            return None
        return rewrite(node, lambda part: self._inward if isinstance(part, ufl.SpatialCoordinate) else None)

    @cached_property
    def _inward(self) -> Expr:
        """The position, moved a little towards the middle of its cell."""
        mesh = self._mesh
        dimension = mesh.geometry.dim
        middle = fem.Function(fem.functionspace(mesh, ("DG", 0, (dimension,))))
        dofs = middle.function_space.dofmap.list[:, 0]
        midpoints = compute_midpoints(mesh, mesh.topology.dim, np.arange(len(dofs), dtype=np.int32))
        middle.x.array.reshape(-1, dimension)[dofs] = midpoints[:, :dimension]
        x = ufl.SpatialCoordinate(mesh)
        return x + _INWARD_SHIFT * (middle - x)
