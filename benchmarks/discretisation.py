"""The benchmark problems in plain dolfinx, for the peers."""

from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

from setting import Setting

_DIRECT = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
_CG = {"ksp_type": "cg", "ksp_rtol": 1e-10}
SOLVERS: dict[str, dict[str, Any]] = {
    "mumps-lu": _DIRECT | {"pc_type": "lu"},
    "mumps-cholesky": _DIRECT | {"pc_type": "cholesky"},
    "petsc-cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"},
    "hypre": _CG | {"pc_type": "hypre"},
    "icc": _CG | {"pc_type": "bjacobi", "sub_pc_type": "icc"},
}


class Discretisation:
    def __init__(self, setting: Setting) -> None:
        self.setting, sizes = setting, [setting.cells] * setting.dimension
        create = {2: mesh.create_unit_square, 3: mesh.create_unit_cube}[setting.dimension]
        self.mesh = create(MPI.COMM_WORLD, *sizes)
        self.space = fem.functionspace(self.mesh, ("Lagrange", setting.degree))
        self.trial, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.dx = ufl.dx(degree=2 * setting.degree + 1)
        self.time, self.x = fem.Constant(self.mesh, 0.0), ufl.SpatialCoordinate(self.mesh)
        self.bump = np.prod([ufl.sin(np.pi * each) for each in self.x])
        self.beta = (1 + self.x[0]) * (ufl.cos(self.time) if setting.kind == "moving" else 1)
        self.bcs = []
        if setting.kind == "allen-cahn":
            ellipse = 0.06 - (self.x[0] - 0.5) ** 2 / 2 - (self.x[1] - 0.5) ** 2
            self.exact = ufl.tanh(ellipse / setting.diffusion**0.5)
            return
        t = ufl.variable(self.time)
        self.exact = ufl.cos(2 * np.pi * t) * self.bump
        if setting.kind == "gaussian":
            offsets = [self.x[0] - 0.4 - 0.2 * t, *(each - 0.5 for each in list(self.x)[1:])]
            self.exact = ufl.exp(-150 * sum(each**2 for each in offsets))
        laplacian = ufl.div(ufl.grad(self.exact))
        self.source = ufl.diff(self.exact, t) - setting.diffusion * laplacian - self.beta * self.exact
        self.mesh.topology.create_connectivity(setting.dimension - 1, setting.dimension)
        sides = mesh.exterior_facet_indices(self.mesh.topology)
        dofs = fem.locate_dofs_topological(self.space, setting.dimension - 1, sides)
        self.bcs = [fem.dirichletbc(0.0, dofs, self.space)]

    def diffusion(self, u: Any) -> Any:
        return fem.Constant(self.mesh, self.setting.diffusion) * ufl.dot(ufl.grad(u), ufl.grad(self.test))

    def exact_levels(self, count: int) -> list[fem.Function]:
        """The first time levels, the newest first. The loops get them for nothing."""
        expression, levels = fem.Expression(self.exact, self.space.element.interpolation_points), []
        for index in reversed(range(count)):
            self.time.value = index * self.setting.step
            levels.append(fem.Function(self.space))
            levels[-1].interpolate(expression)
        return levels

    def error(self, u: fem.Function) -> float:
        u.x.scatter_forward()
        if self.setting.kind == "allen-cahn":
            return distance_from_truth(u, Path(self.setting.truth)) if self.setting.truth else np.nan
        self.time.value = self.setting.end
        return _norm(u - self.exact, self.setting.degree)


def distance_from_truth(u: fem.Function, file: Path) -> float:
    """On one rank. The values are sorted by position, as each contestant numbers them its own way."""
    order = np.lexsort(u.function_space.tabulate_dof_coordinates().round(9).T)
    if not file.exists():
        np.save(file, u.x.array[order])
    difference = u.copy()
    difference.x.array[order] -= np.load(file)
    return _norm(difference, u.function_space.element.basix_element.degree)


def _norm(expression: Any, degree: int) -> float:
    square = fem.assemble_scalar(fem.form(expression**2 * ufl.dx(degree=2 * degree + 2)))
    return float(MPI.COMM_WORLD.allreduce(square)) ** 0.5


def set_options(target: Any, options: dict[str, Any]) -> None:
    database = PETSc.Options()
    for key, value in options.items():
        database[key] = value
    target.setFromOptions()


def sum_ghosts(vector: PETSc.Vec) -> None:
    vector.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)


def clear(vector: PETSc.Vec) -> None:
    with vector.localForm() as whole:
        whole.zeroEntries()
