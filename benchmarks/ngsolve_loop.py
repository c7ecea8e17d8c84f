"""The plain BDF loop in NGSolve, on one thread, for the steady problem."""

from math import pi, prod
from time import perf_counter

import ngsolve as ng
from ngsolve import meshes, solvers

from setting import Setting, answer, weights

setting, started = Setting.given(), perf_counter()
ng.SetNumThreads(1)
if setting.dimension == 2:
    mesh = meshes.MakeStructured2DMesh(quads=False, nx=setting.cells, ny=setting.cells)
else:
    mesh = meshes.MakeStructured3DMesh(hexes=False, nx=setting.cells)
space, time = ng.H1(mesh, order=setting.degree, dirichlet=".*"), ng.Parameter(0)
trial, test = space.TnT()
bump = prod(ng.sin(pi * axis) for axis in [ng.x, ng.y, ng.z][: setting.dimension])
decay = setting.diffusion * setting.dimension * pi**2 - 1 - ng.x
exact, source = (
    ng.cos(2 * pi * time) * bump,
    (decay * ng.cos(2 * pi * time) - 2 * pi * ng.sin(2 * pi * time)) * bump,
)
a0, *older = (each / setting.step for each in weights(setting.order))

mass = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
integrand = (a0 - 1 - ng.x) * trial * test + setting.diffusion * ng.grad(trial) * ng.grad(test)
matrix = ng.BilinearForm(integrand * ng.dx, symmetric=True).Assemble().mat
load = ng.LinearForm(source.Compile() * test * ng.dx(bonus_intorder=1))
if setting.dimension == 2:
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
else:
    inverse = solvers.CGSolver(matrix, matrix.CreateSmoother(space.FreeDofs()), tol=1e-10, maxiter=2000)
levels = [ng.GridFunction(space) for _ in older]
for index, level in enumerate(reversed(levels)):
    time.Set(index * setting.step)
    level.Set(exact, dual=True)
past = levels[0].vec.CreateVector()

looping = perf_counter()
for index in range(setting.order, setting.steps + 1):
    time.Set(index * setting.step)
    past[:] = 0
    for a, level in zip(older, levels, strict=True):
        past.data += a * level.vec
    load.Assemble()
    load.vec.data -= mass * past
    levels.insert(0, levels.pop())
    levels[0].vec.data = inverse * load.vec
ended = perf_counter()

error = ng.Integrate((levels[0] - exact) ** 2, mesh, order=2 * setting.degree + 2) ** 0.5
answer(
    error=error, seconds=ended - started, step_seconds=(ended - looping) / (setting.steps + 1 - setting.order)
)
