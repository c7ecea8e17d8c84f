"""PETSc's TS on the dolfinx discretisation. `method` is "bdf", or the name of a DIRK.

It gets what helps it: PETSc's own Cholesky, a factorisation only when the shift changes, and a
source assembled once for each stage time. For Allen–Cahn, "bdf-lagged" keeps the factorisation
as a preconditioner for 20 Newton iterations.
"""

from time import perf_counter

import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from discretisation import SOLVERS, Discretisation, clear, set_options, sum_ghosts
from setting import Setting, answer

setting, started = Setting.given(), perf_counter()
d, linear = Discretisation(setting), setting.kind != "allen-cahn"
(solution,), u = d.exact_levels(1), fem.Function(d.space)
bilinear = [d.trial * d.test, d.diffusion(d.trial) - (d.beta * d.trial * d.test if linear else 0)]
mass, operator = (petsc.assemble_matrix(fem.form(each * d.dx), bcs=d.bcs) for each in bilinear)
mass.assemble()
operator.assemble()
forcing = (d.source if linear else u - u * u * u) * d.test * d.dx
forcing_form, tangent = fem.form(forcing), None if linear else fem.form(-ufl.derivative(forcing, u))
load, jacobian, same = (
    petsc.assemble_vector(forcing_form),
    mass.copy(),
    PETSc.Mat.Structure.SAME_NONZERO_PATTERN,
)
jacobian.setOption(PETSc.Mat.Option.SPD, True)
last = {"time": -1.0, "shift": 0.0}


def function(ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
    if not linear or time != last["time"]:
        d.time.value = last["time"] = time
        x.copy(u.x.petsc_vec)
        clear(load)
        petsc.assemble_vector(load, forcing_form)
        sum_ghosts(load)
        petsc.set_bc(load, d.bcs)
    operator.mult(x, out)
    mass.multAdd(rate, out, out)
    out.axpy(-1, load)


def shifted(
    ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, *matrices: PETSc.Mat
) -> None:
    if linear and abs(shift - last["shift"]) <= 1e-10 * shift:
        return
    last["shift"] = shift
    operator.copy(jacobian, same)
    jacobian.axpy(shift, mass, same)
    if not linear:
        x.copy(u.x.petsc_vec)
        petsc.assemble_matrix(jacobian, tangent)
        jacobian.assemble()


options = SOLVERS["petsc-cholesky"] | {"ts_adapt_type": "basic" if setting.tolerance else "none"}
if setting.method.startswith("bdf"):
    options |= {"ts_type": "bdf", "ts_bdf_order": setting.order}
else:
    options |= {"ts_type": "dirk", "ts_dirk_type": setting.method}
if linear or setting.method.endswith("once"):  # one Newton iteration from the predictor
    options["snes_type"] = "ksponly"
if "lagged" in setting.method:
    options |= {"ksp_type": "cg", "ksp_rtol": 1e-3, "snes_rtol": 1e-2}
    options |= {"snes_lag_preconditioner": 20, "snes_lag_preconditioner_persists": True}

ts = PETSc.TS().create(d.mesh.comm)
ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
ts.setIFunction(function, load.duplicate())
ts.setIJacobian(shifted, jacobian)
ts.setTimeStep(setting.step)
ts.setMaxTime(setting.end)
ts.setMaxSteps(10**6)
ts.setMaxStepRejections(-1)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
if setting.tolerance:
    ts.setTolerances(setting.tolerance, setting.tolerance)
set_options(ts, options)

looping = perf_counter()
ts.solve(solution.x.petsc_vec)
ended = perf_counter()
steps = ts.getStepNumber()
answer(error=d.error(solution), seconds=ended - started, step_seconds=(ended - looping) / steps, steps=steps)
