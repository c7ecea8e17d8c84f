"""Allen–Cahn by backward Euler with dolfinx's Newton solver."""

from time import perf_counter

from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

from discretisation import SOLVERS, Discretisation
from setting import Setting, answer

setting, started = Setting.given(), perf_counter()
d = Discretisation(setting)
(old,) = d.exact_levels(1)
u = old.copy()
residual = (((u - old) / fem.Constant(d.mesh, setting.step) - u + u * u * u) * d.test + d.diffusion(u)) * d.dx
options = SOLVERS["petsc-cholesky"] | {"snes_linesearch_type": "none", "snes_rtol": 1e-3}
options["snes_error_if_not_converged"] = True
newton = NonlinearProblem(residual, u, petsc_options_prefix="euler_", petsc_options=options)

looping = perf_counter()
for _ in range(setting.steps):
    newton.solve()
    old.x.array[:] = u.x.array
ended = perf_counter()
answer(error=d.error(u), seconds=ended - started, step_seconds=(ended - looping) / setting.steps)
