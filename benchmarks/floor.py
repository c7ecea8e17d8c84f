"""The least that a step can cost: a loop written by hand for the steady or the moving problem alone."""

from math import comb, cos, pi, sin
from time import perf_counter
from typing import Any

from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from discretisation import SOLVERS, Discretisation, set_options, sum_ghosts
from setting import Setting, answer, weights

setting, started = Setting.given(), perf_counter()
d, order, moving = Discretisation(setting), setting.order, setting.kind == "moving"
a0, *older = (each / setting.step for each in weights(order))


def assembled(integrand: Any, diagonal: float = 0.0) -> Any:
    form = fem.form(integrand * d.dx)
    if form.rank == 2:
        result = petsc.assemble_matrix(form, bcs=d.bcs, diag=diagonal)
        result.assemble()
    else:
        result = petsc.assemble_vector(form)
        sum_ghosts(result)
        petsc.set_bc(result, d.bcs)
    return result


product, shape = d.trial * d.test, 1 + d.x[0]
mass, loads = assembled(product), [assembled(d.bump * d.test), assembled(shape * d.bump * d.test)]
first = assembled((fem.Constant(d.mesh, a0) - shape) * product + d.diffusion(d.trial), 1.0)
first.setOption(PETSc.Mat.Option.SPD, True)
current, reaction = (first.copy(), assembled(shape * product)) if moving else (first, None)
options = SOLVERS[setting.method or {2: "petsc-cholesky", 3: "icc"}[setting.dimension]]
if moving or options["ksp_type"] == "cg":
    krylov = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_norm_type": "unpreconditioned"}
    options = options | krylov | {"ksp_initial_guess_nonzero": True}
solver = PETSc.KSP().create(d.mesh.comm)
solver.setOperators(current, first)
solver.setErrorIfNotConverged(True)
set_options(solver, options)
solver.setUp()
solver.getPC().setUpOnBlocks()

functions = d.exact_levels(order)
levels = [each.x.petsc_vec.copy() for each in functions]
new, past, rhs = (levels[0].duplicate() for _ in range(3))
extrapolation = [(-1) ** (j + 1) * comb(order, j) for j in range(1, order + 1)]
decay, same = setting.diffusion * setting.dimension * pi**2, PETSc.Mat.Structure.SAME_NONZERO_PATTERN

looping = perf_counter()
for index in range(order, setting.steps + 1):
    time = index * setting.step
    factor, phase = cos(time) if moving else 1.0, 2 * pi * time
    if moving:
        first.copy(current, same)
        current.axpy(1 - factor, reaction, same)
    for target, combination in ((past, [-a for a in older]), (new, extrapolation)):
        target.zeroEntries()
        target.maxpy(combination, levels)
    mass.mult(past, rhs)
    rhs.maxpy([decay * cos(phase) - 2 * pi * sin(phase), -factor * cos(phase)], loads)
    solver.solve(rhs, new)
    levels.insert(0, new)
    new = levels.pop()
ended = perf_counter()

levels[0].copy(functions[0].x.petsc_vec)
steps = setting.steps + 1 - order
answer(error=d.error(functions[0]), seconds=ended - started, step_seconds=(ended - looping) / steps)
