"""Cases in SI units with closed forms: large offsets, events, latent heat, traps and roots."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

import hindstep
import jobs
from support import history, summary

ROD = """
[mesh]
shape = "interval"
cells = 4

[fields.u]

[time]
end = 1
step = 0.01
"""


@pytest.fixture
def solve(tmp_path):
    """Run ROD with other keys, and return the nodes, the final values there, and the result."""

    def solved(*, allowed=(), **keys):
        case = hindstep.load_case(jobs.write_case(tmp_path, ROD), keys)
        result = case.integrator(log=None).run()
        assert {warning["kind"] for warning in result.warnings} <= set(allowed)
        space = result.u.function_space
        x = None if space.num_sub_spaces else space.tabulate_dof_coordinates()[:, 0]
        return x, result.u.x.array.copy(), result

    return solved


def wall(value, **more):
    return [{"region": "left", "type": "dirichlet", "value": value} | more]


@pytest.mark.parametrize("diffusion", [400, "400 * (1 + (u - 300)^2)"], ids=["linear", "nonlinear"])
@pytest.mark.parametrize("time", [{"step": 0.5}, {"adaptive": {}}], ids=["fixed", "adaptive"])
def test_a_thin_film_gains_just_the_heat_that_it_is_given(solve, diffusion, time):
    field = {"capacity": 3.4e6, "diffusion": diffusion, "source": 3.4e4, "initial": 300}
    mesh = {"shape": "interval", "upper": 1e-6, "cells": 40}
    _, u, _ = solve(mesh=mesh, fields={"u": field}, time={"end": 100} | time)
    assert u == pytest.approx(301, abs=1e-7)


def test_a_step_that_rounding_spoils_is_pointed_out(solve):
    field = {"capacity": 3.4e6, "diffusion": 400, "source": 34, "initial": 300}
    film = {"mesh": {"shape": "interval", "upper": 1e-8, "cells": 40}, "fields": {"u": field}}
    _, _, result = solve(time={"end": 1e5, "step": 1e4}, allowed=["rounding", "bounds"], **film)
    assert "rounding" in [warning["kind"] for warning in result.warnings]
    _, u, _ = solve(time={"end": 1, "step": 0.1}, **film)
    assert u == pytest.approx(300 + 1e-5, abs=1e-10)


def test_a_power_of_a_difference_is_not_multiplied_out(solve):
    _, u, _ = solve(fields={"u": {"initial": 1000.5, "reaction": "-(u - 1000)^3 * (u - 1000)^4"}})
    assert u == pytest.approx(1000 + (0.5**-6 + 6) ** (-1 / 6), abs=1e-8)


def test_a_tolerance_under_the_rounding_of_an_offset_is_pointed_out(solve):
    field = {"initial": 1e9, "source": "0.1 * cos(t)"}
    _, _, result = solve(fields={"u": field}, time={"end": 1, "adaptive": {}}, allowed=["tolerance"])
    assert "rounding blurs" in result.warnings[0]["message"]


def test_an_atol_serves_only_the_field_that_it_names(solve):
    fields = {"n": {"initial": 1e22, "reaction": "-n"}, "T": {"initial": 300, "source": "cos(20 * t)"}}
    _, u, _ = solve(fields=fields, time={"end": 1, "adaptive": {"atol": {"n": 1e20}}})
    assert u.min() == pytest.approx(300 + np.sin(20) / 20, abs=5e-6)
    with pytest.raises(hindstep.InputError, match="atol"):
        solve(fields=fields, time={"end": 1, "adaptive": {"atol": {"m": 1e20}}})


@pytest.mark.parametrize(
    ("source", "gain"),
    [
        ("1e3 * (mod(t, 400) < 1e-3)", 3),
        ("exp(-((t - 617) / 0.1)^2)", 0.1 * np.sqrt(np.pi)),
        ("max(0, 1 - ((t - 333) / 0.06)^2)^3", 0.06 * 32 / 35),
        ("floor(t / 250) / 1500", 1),
    ],
)
def test_adaptive_steps_find_events(solve, source, gain):
    _, u, _ = solve(fields={"u": {"initial": 300, "source": source}}, time={"end": 1000, "adaptive": {}})
    assert u - 300 == pytest.approx(gain, rel=1e-4)


def test_a_pulse_that_would_begin_at_the_end_adds_nothing(solve):
    _, u, _ = solve(
        fields={"u": {"source": "mod(t, 1) < 0.5"}}, time={"end": 1, "step": 0.01, "jumps": [0.5]}
    )
    assert u == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize(("rate", "step"), [(1, 1e-3), (1 / 0.37, 0.2), (18.33, 0.1), (20, 0.1), (30, 1e-3)])
@pytest.mark.parametrize("initial", [0, 1e-9])
def test_a_step_too_long_for_a_growth_loosens_no_tolerance(solve, rate, step, initial):
    field = {"initial": initial, "reaction": f"{rate} * u", "source": 1e-9}
    _, u, _ = solve(fields={"u": field}, time={"end": 1, "step": step, "adaptive": {}})
    assert u == pytest.approx(initial * np.exp(rate) + 1e-9 * np.expm1(rate) / rate, rel=3e-4)


def test_an_autocatalysis_ignites_on_time(solve):
    """u′ = u²(1 − u) reaches 1/2 at t = 1/u₀ − 2 + ln(1/u₀ − 1), and has the rate 1/8 there."""
    field = {"initial": 1e-3, "reaction": "u^2 * (1 - u)"}
    _, u, _ = solve(fields={"u": field}, time={"end": 998 + np.log(999), "adaptive": {"rtol": 1e-7}})
    assert u == pytest.approx(0.5, abs=10 * 1e-7 * 1000 / 8)


@pytest.mark.parametrize("when", [0, 0.5])
def test_a_dirichlet_value_may_jump(solve, when):
    x, u, _ = solve(
        mesh={"shape": "interval", "cells": 40},
        fields={"u": {"degree": 2, "initial": 300}},
        boundary=wall(f"300 + (t > {when})"),
        time={"end": when + 0.01, "adaptive": {}},
        allowed=["bounds"],
    )
    assert u - 300 == pytest.approx(1 - erf(x / 0.2), abs=1e-4)


@pytest.mark.parametrize("width", [1, 1e-6])
@pytest.mark.parametrize("time", [{"step": 7}, {"adaptive": {}}], ids=["fixed", "adaptive"])
def test_melting_takes_all_the_latent_heat(solve, width, time):
    field = {"capacity": f"2e6 + 3e8 / {width} * (273 < u < 273 + {width})", "initial": 263, "source": 1e6}
    _, u, _ = solve(fields={"u": field}, time={"end": 350} | time)
    # Within the peak, the last bit of u stands for this many kelvins after it, in each of 50 steps.
    rounding = 50 * np.spacing(273.0) * 3e8 / width / 2e6
    assert u == pytest.approx(263 + (3.5e8 - 3e8) / 2e6, abs=1e-6 + rounding)


def test_a_freezing_front_moves_as_in_stefans_solution(solve):
    x, u, _ = solve(
        mesh={"shape": "interval", "upper": 0.02, "cells": 100},
        fields={
            "u": {"storage": "2e6*u + 3e8*min(max((u - 273)/0.01, 0), 1)", "diffusion": 2, "initial": 273.01}
        },
        boundary=wall(253),
        time={"end": 400, "step": 4, "order": 2},
        allowed=["bounds"],
    )
    root = brentq(lambda s: s * np.exp(s**2) * erf(s) * np.sqrt(np.pi) - 2e6 * 20 / 3e8, 0.01, 1)
    frozen = x < 0.008
    assert u[frozen] == pytest.approx(253 + 20 * erf(x[frozen] / 0.04) / erf(root), abs=0.1)


@pytest.mark.parametrize("time", [{"step": 0.05}, {"adaptive": {}}], ids=["fixed", "adaptive"])
def test_strong_traps_fill_and_no_more(solve, time):
    trapping = "(1e-14 * c * (1e22 - s) - 1e-3 * s)"
    fields = {"c": {"initial": 3e22, "reaction": f"-{trapping}"}, "s": {"diffusion": 0, "reaction": trapping}}
    _, u, _ = solve(fields=fields, time={"end": 1} | time, allowed=["bounds"])
    assert (u.min(), u.max()) == pytest.approx((1e22, 2e22), rel=1e-7)


@pytest.mark.parametrize("time", [{"step": 0.1, "jumps": [1]}, {"adaptive": {}}], ids=["fixed", "adaptive"])
def test_an_amount_is_kept_where_its_storage_jumps_in_time(solve, time):
    _, u, _ = solve(fields={"u": {"storage": "(1 + (t > 1)) * u", "initial": 1e20}}, time={"end": 2} | time)
    assert u == pytest.approx(0.5e20, rel=1e-9)


def test_a_capacity_that_starts_at_zero_is_no_constraint(solve):
    field = {"capacity": "u^3", "source": 1, "diffusion": 1e-3}
    mesh = {"shape": "interval", "cells": 20}
    x, u, _ = solve(mesh=mesh, fields={"u": field}, boundary=wall(0), allowed=["bounds"])
    assert u[x > 0.7] == pytest.approx(4**0.25, rel=1e-3)


def test_advection_is_not_taken_for_growth(solve):
    field = {"velocity": [1], "diffusion": 1e-3, "reaction": "-0.01 * u^2", "initial": 1}
    _, u, _ = solve(fields={"u": field}, time={"end": 10, "step": 1, "order": 2})
    assert u == pytest.approx(1 / 1.1, rel=1e-3)


def test_a_restart_with_a_later_end_foresees_a_pulse(tmp_path):
    case = jobs.write_case(tmp_path, ROD)
    settings = ["fields.u.source=exp(-((t - 5) / 0.1)^2)", "time.adaptive={}"]
    jobs.run(case, tmp_path / "out", *settings)
    jobs.run(case, tmp_path / "out", *settings, "--restart", "time.end=10")
    assert summary(tmp_path / "out")["fields"]["u"]["max"] == pytest.approx(0.1 * np.sqrt(np.pi), rel=1e-4)
    assert summary(tmp_path / "out")["steps"] < 1000
    jobs.run(case, tmp_path / "fixed", settings[0], "time.end=10")
    assert summary(tmp_path / "fixed")["certificate"]["verdict"] == "holds"


@pytest.mark.parametrize("time", [{"step": 30}, {"adaptive": {}}], ids=["fixed", "adaptive"])
def test_a_titration_keeps_to_its_positive_root(solve, time):
    balance = "1e-8 / H + 0.18 / (0.018 + H) - Na - H"
    fields = {
        "Na": {"source": 0.01},
        "H": {"capacity": 0, "diffusion": 0, "initial": 0.4, "reaction": balance},
    }
    _, u, _ = solve(fields=fields, time={"end": 1500} | time)
    assert u.min() == pytest.approx(1e-8 / 5, rel=1e-4)


def test_a_field_without_capacity_is_right_between_the_steps(tmp_path):
    fields = {"a": {"source": 1}, "b": {"capacity": 0, "diffusion": 0, "reaction": "sin(20 * a) - b"}}
    case = hindstep.load_case(jobs.write_case(tmp_path, ROD), {"fields": fields, "time.adaptive": {}})
    dofs = np.ravel(case.problem.u.function_space.sub(1).collapse()[1])
    integrator = case.integrator(log=None)
    for state in integrator:
        middle = state.time - state.step_size / 2
        assert integrator.interpolate(middle).x.array[dofs] == pytest.approx(np.sin(20 * middle), abs=3e-5)


def test_a_decay_keeps_its_digits_far_down(solve):
    _, u, _ = solve(fields={"u": {"initial": 1e24, "reaction": "-u"}}, time={"end": 18, "adaptive": {}})
    assert u == pytest.approx(1e24 * np.exp(-18), rel=1e-3)


def test_the_far_tail_of_a_flash_is_not_followed(solve):
    fields = {"a": {"source": "1e27 * exp(-((t - 1e-4) / 5e-9)^2)"}, "b": {"source": "1e-16 * a^2"}}
    _, u, result = solve(fields=fields, time={"end": 1e-3, "adaptive": {}})
    made = 5e18 * np.sqrt(np.pi)
    assert (u.min(), u.max()) == pytest.approx((1e-16 * made**2 * 9e-4, made), rel=1e-4)
    assert result.steps < 2000


def test_a_saturated_sink_stops_at_zero(solve):
    field = {"initial": 1, "reaction": "-u / (1e-7 + u)"}
    _, u, _ = solve(fields={"u": field}, time={"end": 2, "adaptive": {}})
    assert u == pytest.approx(0, abs=1e-7)


def test_a_short_pulse_long_after_the_start(solve):
    """The surface of a half-space rises by 2q·√(t/(πkc)) under the flux q."""
    _, u, _ = solve(
        mesh={"shape": "interval", "upper": 1e-5, "cells": 200},
        fields={"u": {"degree": 2, "capacity": 2.6e6, "diffusion": 170, "initial": 300}},
        boundary=[{"region": "left", "type": "neumann", "value": "2e11 * (t > 60)"}],
        time={"end": 60 + 1e-8, "adaptive": {}},
    )
    assert u.max() - 300 == pytest.approx(4e11 * np.sqrt(1e-8 / (np.pi * 170 * 2.6e6)), rel=1e-4)


def test_a_half_order_reaction_runs_out(solve):
    for end, left in [(1, 0.25e-6), (3, 0)]:
        field = {"initial": 1e-6, "reaction": "-1e-3 * sqrt(max(u, 0))"}
        _, u, _ = solve(fields={"u": field}, time={"end": end, "adaptive": {}})
        assert u == pytest.approx(left, abs=1e-10)


def test_a_field_that_nothing_holds_is_refused(solve):
    with pytest.raises(hindstep.InputError, match="no boundary condition or reaction sets its level"):
        solve(fields={"u": {"capacity": 0, "source": 1}})


def test_strict_fails_a_run_that_warns_and_keeps_its_results(tmp_path):
    case = jobs.write_case(tmp_path, ROD)
    pulse = "fields.u.source=0.503 < t < 0.506"
    assert jobs.run(case, tmp_path / "lenient", pulse).count("time integral") == 1
    jobs.run(case, tmp_path / "strict", pulse, "--strict", expect=1)
    for name in ("lenient", "strict"):
        assert [warning["kind"] for warning in summary(tmp_path / name)["warnings"]] == ["unresolved"]
    jobs.run(case, tmp_path / "found", pulse, "time.adaptive.rtol=1e-6", "--strict")
    assert history(tmp_path / "found")["u.max"][-1] == pytest.approx(0.003)
