"""Nonlinear terms, systems and phase fields."""

import numpy as np
import pytest
import scipy.sparse.linalg
import ufl
from dolfinx import fem

import hindstep
from hindstep.theory import definiteness_constant
from problems import case, final, largest_error, nonlinear_orders, on_ranks, quadratic


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_orders_implicit_and_imex(ranks):
    rates = on_ranks(ranks, nonlinear_orders)
    assert len(rates) == 16
    assert rates == pytest.approx({name: int(name[-1]) for name in rates}, abs=0.25)


def test_imex_assembles_and_factorises_once():
    work = largest_error(*quadratic("allen-cahn"), step=0.02, order=4, scheme="imex")[1].work
    assert (work["matrix_assemblies"], work["factorizations"], work["newton_iterations"]) == (1, 1, 0)


def test_newton_keeps_its_jacobian_while_it_serves():
    work = largest_error(*quadratic("allen-cahn"), step=0.01, order=4)[1].work
    assert work["factorizations"] <= 5
    assert work["newton_iterations"] <= 200


def test_cahn_hilliard_keeps_its_mass_and_its_modified_energy_falls():
    """E + G(∇c)/(mτ), with G in the discrete H⁻¹ norm, just under the limit τ ≤ 4σ₃κ/(mL²)."""
    mobility, kappa, concavity = 5, 2, 0.8
    step = 0.99 * 4 * definiteness_constant(3) * kappa / (mobility * concavity**2)
    spinodal = case("cahn-hilliard", mesh__upper=[60, 60], mesh__cells=15)
    u = spinodal.problem.u
    space, dofs = u.function_space.sub(0).collapse()
    p, q, c, dx = ufl.TrialFunction(space), ufl.TestFunction(space), u[0], ufl.dx(degree=5)
    mass, stiffness = (
        fem.assemble_matrix(fem.form(each * dx)).to_scipy()
        for each in (p * q, ufl.dot(ufl.grad(p), ufl.grad(q)))
    )
    invert = scipy.sparse.linalg.factorized(stiffness.tocsc()[1:, 1:])
    energy = fem.form((5 * (c - 0.3) ** 2 * (0.7 - c) ** 2 + kappa / 2 * ufl.grad(c) ** 2) * dx)
    levels, energies = [], []

    def record(state):
        levels.append(u.x.array[np.ravel(dofs)].copy())
        energies.append(fem.assemble_scalar(energy))

    def square(v):
        return (mass @ v)[1:] @ invert((mass @ v)[1:])

    spinodal.integrator(end=60 * step, step=step, order=3, observers=[record], log=None).run()
    changes = np.diff(levels, axis=0)
    modified = [
        energies[n + 1]
        + (square(changes[n]) + square(7 / 4 * changes[n] - changes[n - 1])) / (6 * mobility * step)
        for n in range(1, len(changes))
    ]
    amounts = (mass @ np.transpose(levels)).sum(axis=0)
    assert np.ptp(amounts) < 1e-12 * amounts[0]
    assert np.diff(modified).max() <= 0
    assert energies[-1] < 0.6 * energies[0]


def test_radiation_reaches_the_steady_state_that_balances_it():
    """With u(0) = 1 and the flux −u⁴ at x = 1, the end value solves 1 − u = u⁴."""
    boundary = [
        {"region": "left", "type": "dirichlet", "value": 1},
        {"region": "right", "type": "neumann", "value": "-u^4"},
    ]
    rod = case("cooled-slab", mesh={"shape": "interval", "cells": 4}, boundary=boundary)
    assert final(rod, end=20, step=0.25).min() == pytest.approx(0.7244919590005157, abs=1e-9)


def test_a_wave_goes_round_a_periodic_box():
    wave = "exp(-8*pi^2*0.01*t) * sin(2*pi*(x - t)) * cos(2*pi*(y - t/2))"
    field = {"degree": 3, "diffusion": 0.01, "velocity": [1, 0.5], "initial": wave}
    box = case(
        "gray-scott", mesh__cells=12, fields={"u": field}, time={"end": 0.7, "step": 0.005, "order": 4}
    )
    x, y, _ = box.problem.u.function_space.tabulate_dof_coordinates().T
    truth = np.exp(-8 * np.pi**2 * 0.007) * np.sin(2 * np.pi * (x - 0.7)) * np.cos(2 * np.pi * (y - 0.35))
    assert abs(final(box) - truth).max() < 5e-4


def blowing_up():
    """u′ = u² from 1, which ends at t = 1."""
    return case("cooled-slab", mesh__cells=2, boundary=[], fields__u__reaction="u^2")


def test_a_newton_failure_names_the_step_and_the_remedy():
    with pytest.raises(hindstep.SolveError, match=r"step \d+ at t = [01]\.\d+: Newton.*smaller step"):
        final(blowing_up(), end=2, step=0.05)


def test_adaptive_steps_retry_where_newton_fails():
    adaptive = hindstep.Adaptive(rtol=1e-7, atol=0)
    result = blowing_up().integrator(end=0.99, step=0.9, order=1 + 3, adaptive=adaptive, log=None).run()
    assert result.work["rejected_steps"] > 0
    assert result.u.x.array == pytest.approx(100, rel=1e-4)


def test_adaptive_steps_do_not_pass_a_blow_up():
    with pytest.raises(hindstep.SolveError, match=r"at t = (0\.99|1)"):
        final(blowing_up(), end=2, adaptive=hindstep.Adaptive(rtol=1e-4))


def test_the_start_survives_a_diffusion_that_changes_a_hundredfold_within_it():
    field = {
        "degree": 2,
        "diffusion": "0.01 + 50*t^2",
        "source": "manufactured",
        "exact": "(1 + t^3) * x * (1 - x)",
    }
    rod = case("manufactured", mesh={"shape": "interval", "cells": 20}, fields__u=field)
    x = rod.problem.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert final(rod, end=0.4, step=0.1, order=4) == pytest.approx(1.064 * x * (1 - x), abs=1e-6)


def test_newton_notices_a_kink_after_steps_in_which_it_had_nothing_to_do():
    field = {"reaction": "-1000 * max(u - 1, 0)", "source": "2 * cos(t)", "initial": 0}
    clamp = case("cooled-slab", mesh__cells=2, boundary=[], fields__u=field, time__end=1, time__order=2)
    quick, exact = (
        [s.u.x.array[0] for s in clamp.integrator(solver=each, log=None)] for each in ("auto", "direct")
    )
    assert quick == pytest.approx(exact, abs=1e-6)


def test_a_field_in_large_units_does_not_hide_another_from_newton():
    """c′ = −50c³ from 1 gives c = 1/√(1 + 100t)."""
    fields = {
        "T": {"capacity": 4e9, "source": "4e9 * cos(30*t)", "initial": 300},
        "c": {"reaction": "-50 * c^3", "initial": 1},
    }
    pair = case("cooled-slab", mesh__cells=2, boundary=[], fields=fields, time__step=0.002, time__order=2)
    quick, exact = (final(pair, solver=each).min() for each in ("auto", "direct"))
    assert quick == pytest.approx(exact, rel=1e-5)
    assert exact == pytest.approx(51**-0.5, rel=1e-3)


@pytest.mark.parametrize("adaptive", [None, hindstep.Adaptive(rtol=1e-4)])
def test_a_step_into_undefined_values_is_not_taken_for_solved(adaptive):
    """u′ = −√u from 1 is (1 − t/2)² until t = 2, where the steps cross zero."""
    draining, seen = case("cooled-slab", mesh__cells=2, boundary=[], fields__u__reaction="-sqrt(u)"), []
    with pytest.raises(hindstep.SolveError, match="not finite"):
        for state in draining.integrator(end=3, step=0.07, order=3, adaptive=adaptive, log=None):
            seen.append(state.u.x.array.max() - max(1 - state.time / 2, 0) ** 2)
    assert np.abs(seen).max() < 0.07**2 / 4  # what the solution loses in its last step


def test_imex_keeps_the_chemical_potential_implicit():
    spinodal = case("cahn-hilliard", mesh__upper=[60, 60], mesh__cells=15, time__end=2, time__step=0.025)
    assert final(spinodal, scheme="imex") == pytest.approx(final(spinodal), abs=1e-6)


@pytest.mark.parametrize(("step", "warns"), [(0.01, True), (0.0005, False)])
def test_a_step_that_cannot_follow_the_growth_is_pointed_out(step, warns):
    field, said = {"reaction": "1000 * (u - u^3)", "initial": 0.1}, []
    bistable = case("cooled-slab", mesh__cells=2, boundary=[], fields__u=field)
    bistable.integrator(end=0.1, step=step, order=1, log=said.append).run()
    assert any("grows faster" in line for line in said) == warns
