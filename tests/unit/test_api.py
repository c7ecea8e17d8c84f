"""The Python API as a dolfinx user meets it."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import hindstep
from problems import case, final, largest_error, quadratic
from support import python


class Rod:
    def __init__(self, shape=()):
        self.mesh = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
        self.space = fem.functionspace(self.mesh, ("Lagrange", 2, shape))
        self.u, self.v = fem.Function(self.space), ufl.TestFunction(self.space)
        self.t = fem.Constant(self.mesh, 0.0)
        self.diffusion = ufl.inner(ufl.grad(self.u), ufl.grad(self.v)) * ufl.dx
        self.x = self.space.tabulate_dof_coordinates()[:, 0]
        self.ends = np.flatnonzero((self.x < 1e-9) | (self.x > 1 - 1e-9)).astype(np.int32)


def test_a_bilinear_form_a_dolfinx_condition_and_the_functions_own_values():
    rod = Rod()
    rod.u.interpolate(lambda x: 2 + np.sin(np.pi * x[0]))
    form = ufl.dot(ufl.grad(ufl.TrialFunction(rod.space)), ufl.grad(rod.v)) * ufl.dx
    problem = hindstep.Problem(rod.u, form, bcs=[fem.dirichletbc(2.0, rod.ends, rod.space)])
    hindstep.solve(problem, end=0.1, step=0.002, log=None)
    assert rod.u.x.array == pytest.approx(2 + np.exp(-0.1 * np.pi**2) * np.sin(np.pi * rod.x), abs=5e-5)


@pytest.mark.parametrize("kind", ["function", "time constant"])
def test_boundary_values_do_not_stay_frozen(kind):
    """u = t + x(x − 1)/2."""
    rod = Rod()
    rod.u.interpolate(lambda x: x[0] * (x[0] - 1) / 2)
    bc = (
        hindstep.Dirichlet(lambda x, t: t + 0 * x[0])
        if kind == "function"
        else fem.dirichletbc(rod.t, rod.ends, rod.space)
    )
    certificate = hindstep.Certificate()
    problem = hindstep.Problem(rod.u, rod.diffusion, time=rod.t, bcs=[bc])
    hindstep.solve(problem, end=1, step=0.1, observers=[certificate], log=None)
    assert rod.u.x.array == pytest.approx(1 + rod.x * (rod.x - 1) / 2, abs=1e-12)
    assert certificate.verdict == "holds"


@pytest.mark.parametrize("kind", ["constant", "function"])
def test_data_changed_between_steps_are_used(kind):
    rod = Rod()
    heater = fem.Constant(rod.mesh, 0.0) if kind == "constant" else fem.Function(rod.space)
    values = heater.value if kind == "constant" else heater.x.array
    problem = hindstep.Problem(rod.u, rod.diffusion - heater * rod.v * ufl.dx)
    for state in hindstep.Integrator(problem, end=1, step=0.1, order=1, log=None):
        values[...] = state.step
    assert rod.u.x.array == pytest.approx(0.1 * sum(range(10)))


def test_an_integrator_goes_on_after_a_break():
    problem, _ = quadratic("steady")
    unbroken = hindstep.solve(problem, end=1, step=0.02, order=5, log=None).u.x.array.copy()
    integrator = hindstep.Integrator(problem, end=1, step=0.02, order=5, log=None)
    assert [next(integrator).step for _ in range(7)] == list(range(1, 8))
    assert integrator.run().steps == 50
    assert np.array_equal(problem.u.x.array, unbroken)


def test_a_vector_space_rotates(tmp_path):
    rod = Rod((2,))
    turn = (rod.u[1] * rod.v[0] - rod.u[0] * rod.v[1]) * ufl.dx
    problem = hindstep.Problem(rod.u, rod.diffusion + turn, initial=ufl.as_vector([1.0, 0.0]))
    hindstep.solve(
        problem, end=1, step=0.02, order=5, observers=[hindstep.XDMF(tmp_path / "u.xdmf")], log=None
    )
    assert rod.u.x.array.reshape(-1, 2) == pytest.approx(np.tile([np.cos(1), np.sin(1)], (17, 1)), abs=1e-8)


def test_interior_penalty_and_subdomain_integrals():
    """With a source on half of an insulated rod, the amount grows by a half."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    space = fem.functionspace(domain, ("DG", 1))
    u, v = fem.Function(space), ufl.TestFunction(space)
    half = mesh.locate_entities(domain, 1, lambda x: x[0] < 0.51)
    dx = ufl.dx(domain, subdomain_data=mesh.meshtags(domain, 1, half, np.ones_like(half)))
    form = u.dx(0) * v.dx(0) * ufl.dx + 50 * ufl.jump(u) * ufl.jump(v) * ufl.dS - v * dx(1)
    hindstep.solve(hindstep.Problem(u, form), end=1, step=0.1, observers=[hindstep.Certificate()], log=None)
    assert fem.assemble_scalar(fem.form(u * ufl.dx)) == pytest.approx(0.5)


@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
def test_an_indefinite_step_matrix_is_still_solved(solver):
    """σ = 10 is far under β = 200, and u = (1 + t)x(1 − x) is exact for every order."""
    field = {"degree": 2, "reaction": "200 * u", "source": "manufactured", "exact": "(1 + t) * x * (1 - x)"}
    square = case("manufactured", fields__u=field, mesh__cells=12)
    x = square.problem.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert final(square, end=0.2, step=0.1, order=1, solver=solver) == pytest.approx(
        1.2 * x * (1 - x), abs=1e-9
    )


def test_petsc_options_override_the_choice():
    options = {"ksp_type": "gmres", "pc_type": "jacobi"}
    error, result = largest_error(*quadratic("steady"), step=0.02, order=5, petsc_options=options)
    assert error == pytest.approx(largest_error(*quadratic("steady"), step=0.02, order=5)[0], rel=0.05)
    assert result.work["factorizations"] == 0
    assert result.work["linear_iterations"] > 3 * result.work["linear_solves"]


def test_a_model_in_small_units():
    """The quenched slab, a micrometre thick, with a capacity of 1e-9."""
    field = {"degree": 2, "capacity": 1e-9, "diffusion": 1e-21, "initial": 1}
    slab = case("quenched-slab", mesh__lower=[-1e-6], mesh__upper=[1e-6], fields__u=field)
    assert final(slab).max() == pytest.approx(0.9493053627, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"order": 7}, "order"),
        ({"step": -1}, "step"),
        ({"starter": "euler"}, "starter"),
        ({"solver": "lu"}, "solver"),
    ],
)
def test_a_bad_setting_is_named(settings, key):
    rod = Rod()
    with pytest.raises(hindstep.InputError, match=f"^{key}: "):
        hindstep.Integrator(hindstep.Problem(rod.u, rod.diffusion), **{"end": 1, "step": 0.1} | settings)


def test_the_theory_and_the_help_need_no_dolfinx():
    code = "import sys, hindstep.theory, hindstep._cli.main; print({'dolfinx', 'mpi4py'} & set(sys.modules))"
    assert python("-c", code).stdout.strip() == "set()"


def test_every_public_name_exists():
    assert [name for name in hindstep.__all__ if not hasattr(hindstep, name)] == []


def test_a_sweep_over_a_constant_keeps_the_fast_path_and_the_certificate():
    rod = Rod()
    decay = fem.Constant(rod.mesh, 0.0)
    problem = hindstep.Problem(rod.u, rod.diffusion + decay * rod.u * rod.v * ufl.dx, initial=1.0)
    for decay.value in (1, 2):
        certificate = hindstep.Certificate()
        result = hindstep.solve(problem, end=1, step=0.01, order=5, observers=[certificate], log=None)
        assert rod.u.x.array == pytest.approx(np.exp(-decay.value), abs=1e-8)
        assert (result.work["matrix_assemblies"], certificate.verdict) == (1, "holds")


def test_a_failed_integrator_stays_failed():
    integrator = case("cooled-slab", fields__u__source="sqrt(0.25 - t)").integrator(log=None)
    for message in ("step 26 at t = 0.26", "has failed"):
        with pytest.raises(hindstep.SolveError, match=message):
            integrator.run()


def test_an_observer_that_is_wrapped_says_so():
    certificate = hindstep.Certificate()
    with pytest.raises(hindstep.InputError, match="itself"):
        final(case("cooled-slab"), observers=[lambda state: certificate(state)])


def test_a_discontinuous_initial_function_keeps_its_amount():
    rod = Rod()
    step = fem.Function(fem.functionspace(rod.mesh, ("DG", 0)))
    step.interpolate(lambda x: x[0] < 0.5)
    hindstep.solve(hindstep.Problem(rod.u, rod.diffusion, initial=step), end=10, step=0.1, log=None)
    assert rod.u.x.array == pytest.approx(0.5)


@pytest.mark.parametrize(("key", "remarks"), [("pc_type", 0), ("pc_typo", 1)])
def test_only_a_misspelt_option_is_pointed_out(key, remarks):
    said = []
    case("cooled-slab").integrator(petsc_options={key: "jacobi"}, log=said.append).run()
    assert sum(key in line for line in said) == remarks


def test_an_equation_and_a_marker_function():
    rod = Rod()
    a, load = ufl.TrialFunction(rod.space).dx(0) * rod.v.dx(0) * ufl.dx, 2 * rod.v * ufl.dx
    problem = hindstep.Problem(rod.u, a == load, bcs=[hindstep.Dirichlet(0, lambda x: x[0] < 1e-9)])
    hindstep.solve(problem, end=20, adaptive=hindstep.Adaptive(rtol=1e-7), log=None)
    assert rod.u.x.array == pytest.approx(rod.x * (2 - rod.x), abs=1e-6)


def test_a_change_that_comes_too_early_is_pointed_out_and_then_used():
    rod, said = Rod(), []
    heater = fem.Constant(rod.mesh, 0.0)
    problem = hindstep.Problem(rod.u, rod.diffusion - heater * rod.v * ufl.dx)
    hindstep.solve(
        problem, end=1, step=0.1, order=1, observers=[lambda _: heater.value.fill(1)], log=said.append
    )
    assert any("only after step 1" in line for line in said)
    assert rod.u.x.array == pytest.approx(0.9)
