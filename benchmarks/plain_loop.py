"""The BDF loop that a dolfinx user writes: the matrix once, and the right-hand side from its form."""

from time import perf_counter

from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from discretisation import SOLVERS, Discretisation, clear, set_options, sum_ghosts
from setting import Setting, answer, weights

setting, started = Setting.given(), perf_counter()
d = Discretisation(setting)
levels = d.exact_levels(setting.order)
a0, *older = (fem.Constant(d.mesh, each / setting.step) for each in weights(setting.order))
bilinear = fem.form(((a0 - d.beta) * d.trial * d.test + d.diffusion(d.trial)) * d.dx)
linear = fem.form((d.source - sum(a * u for a, u in zip(older, levels, strict=True))) * d.test * d.dx)

matrix, rhs, new = petsc.create_matrix(bilinear), petsc.assemble_vector(linear), fem.Function(d.space)
solver = PETSc.KSP().create(d.mesh.comm)
solver.setErrorIfNotConverged(True)
set_options(solver, SOLVERS[setting.method or {2: "mumps-lu", 3: "hypre"}[setting.dimension]])


def assemble_matrix() -> None:
    matrix.zeroEntries()
    petsc.assemble_matrix(matrix, bilinear, bcs=d.bcs)
    matrix.assemble()
    solver.setOperators(matrix)
    solver.setUp()


assemble_matrix()
looping = perf_counter()
for index in range(setting.order, setting.steps + 1):
    d.time.value = index * setting.step
    if setting.kind == "moving":
        assemble_matrix()
    clear(rhs)
    petsc.assemble_vector(rhs, linear)
    petsc.apply_lifting(rhs, [bilinear], [d.bcs])
    sum_ghosts(rhs)
    petsc.set_bc(rhs, d.bcs)
    solver.solve(rhs, new.x.petsc_vec)
    new.x.scatter_forward()
    for age in reversed(range(setting.order)):
        levels[age].x.array[:] = (levels[age - 1] if age else new).x.array
ended = perf_counter()

steps = setting.steps + 1 - setting.order
answer(error=d.error(new), seconds=ended - started, step_seconds=(ended - looping) / steps)
