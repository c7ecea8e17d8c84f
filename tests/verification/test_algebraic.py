"""Unknowns without a time derivative, and mass forms that are not a plain L² product."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import hindstep
from problems import case, final

STEPS = [{"step": 0.01}, {"adaptive": hindstep.Adaptive(rtol=1e-7)}]


def pair():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    return fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)


def states(problem, **settings):
    """The times, and the values of each component at the first node, from the initial state on."""
    seen = []
    observers = [lambda state: seen.append([state.time, *state.u.x.array[:2]])]
    hindstep.solve(problem, end=1, observers=observers, log=None, **settings)
    return np.array(seen).T


@pytest.mark.parametrize("settings", STEPS)
def test_equations_in_another_order_than_their_unknowns(settings):
    """a′ = −a and b′ = −3b, each tested with the other's function."""
    u, rate, v = pair()
    mass = (rate[0] * v[1] + rate[1] * v[0]) * ufl.dx
    residual = (u[0] * v[1] + 3 * u[1] * v[0]) * ufl.dx
    t, a, b = states(hindstep.Problem(u, residual, mass=mass, initial=ufl.as_vector([1.0, 2.0])), **settings)
    assert a == pytest.approx(np.exp(-t), abs=1e-5)
    assert b == pytest.approx(2 * np.exp(-3 * t), abs=1e-5)


@pytest.mark.parametrize("settings", STEPS)
def test_a_constraint_in_the_row_of_the_other_unknown(settings):
    """a′ = −b and b = 2a, where the initial b is only a guess."""
    u, rate, v = pair()
    residual = (u[1] * v[1] + (u[1] - 2 * u[0]) * v[0]) * ufl.dx
    problem = hindstep.Problem(u, residual, mass=rate[0] * v[1] * ufl.dx, initial=ufl.as_vector([1.0, 7.0]))
    t, a, b = states(problem, **settings)
    assert a == pytest.approx(np.exp(-2 * t), abs=1e-5)
    assert b == pytest.approx(2 * np.exp(-2 * t), abs=1e-4)


@pytest.mark.parametrize(
    "inertia", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["Stokes", "Navier-Stokes"]
)
@pytest.mark.parametrize("settings", STEPS)
def test_a_channel_flow_has_its_pressure_from_the_first_state_on(settings, inertia):
    """The velocity is cos(t)·(y(1 − y), 0), and the pressure 2cos(t)·(1 − x)."""
    domain = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    elements = [basix.ufl.element("P", "triangle", 2, shape=(2,)), basix.ufl.element("P", "triangle", 1)]
    space = fem.functionspace(domain, basix.ufl.mixed_element(elements))
    w, t = fem.Function(space), fem.Constant(domain, 0.0)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(space)
    x, y = ufl.SpatialCoordinate(domain)
    exact = ufl.cos(t) * ufl.as_vector([y * (1 - y), 0, 2 * (1 - x)])
    residual = ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
    residual += ufl.sin(t) * y * (1 - y) * v[0] + (ufl.dot(ufl.grad(u) * u, v) if inertia else 0)

    def is_closed(x):
        return np.isclose(x[0] * x[1] * (1 - x[1]), 0)

    problem = hindstep.Problem(
        w,
        residual * ufl.dx,
        time=t,
        bcs=[hindstep.Dirichlet(exact[0], is_closed, field=0), hindstep.Dirichlet(0.0, is_closed, field=1)],
        mass=ufl.dot(ufl.TrialFunctions(space)[0], v) * ufl.dx,
        initial=exact + ufl.as_vector([0, 0, 50]),
    )
    error, errors = fem.form(ufl.inner(w - exact, w - exact) * ufl.dx), []
    observers = [lambda state: errors.append(fem.assemble_scalar(error) ** 0.5)]
    hindstep.solve(problem, end=0.5, observers=observers, log=None, **settings)
    assert max(errors) < 1e-5


@pytest.mark.parametrize("capacity", ["t", "t^2", "max(t - 0.2, 0) * (1 + u^2)"])
def test_adaptive_steps_control_a_field_whose_capacity_starts_at_zero(capacity):
    field = {"capacity": capacity, "reaction": "-u", "exact": "sin(20*t)", "source": "manufactured"}
    time = {"end": 1, "adaptive": {"rtol": 1e-6}}
    assert final(case("cooled-slab", fields__u=field, boundary=[], time=time)) == pytest.approx(
        np.sin(20), abs=2e-5
    )


@pytest.mark.parametrize(
    "zero", [0, 0.0, "0.0", "-0", "c", "c * x", "c * t", "1 - 1", "where(x < 0.5, 0, c)"]
)
def test_imex_keeps_a_constraint_implicit_however_its_zero_is_spelt(zero):
    """u′ = −w and w = u."""
    fields = {"u": {"reaction": "-w", "initial": 1}, "w": {"capacity": zero, "reaction": "u - w + c"}}
    changes = {
        "fields": fields,
        "parameters": {"c": 0},
        "boundary": [],
        "probe": [],
        "flux": [],
        "integral": [],
    }
    values = final(case("cooled-slab", **changes), end=1, step=0.01, scheme="imex")
    assert values == pytest.approx(np.exp(-1), abs=1e-6)


def test_a_case_is_consistent_before_its_first_step():
    fields = {"u": {"initial": 4}, "w": {"capacity": 0, "reaction": "u - w^2", "initial": 1}}
    built = case("cooled-slab", fields=fields, boundary=[], probe=[], flux=[], integral=[])
    built.integrator(log=None)
    assert built.problem.u.sub(1).collapse().x.array == pytest.approx(2)
