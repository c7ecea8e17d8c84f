"""Loads by their total, upwinding and spherical coordinates, against closed forms."""

import math

import pytest
from pytest import approx

import jobs
from joined import STREAM, TORCH, refusal, solved

BALL = """
[mesh]
shape = "interval"
upper = 1e-6
cells = 16
coordinates = "spherical"

[fields.T]
degree = 2
diffusion = 50

[[source]]
total = 1e-3

[[boundary]]
type = "dirichlet"
value = 300

[time]
steady = true

[[flux]]
name = "skin"
"""


def test_a_moving_point_and_a_foil_give_their_totals_at_their_places(tmp_path):
    summary = solved(tmp_path, TORCH)
    assert summary["fields"]["T"]["integral"] == approx(3 + 2, rel=1e-9)
    assert summary["integrals"]["moment"] == approx(3 * 0.5 + 2 * 0.5, rel=1e-9)
    assert summary["certificate"]["verdict"] == "holds"
    # So coarse a mesh goes below zero beside the point.
    assert summary["fields"]["T"]["min"] < 0 and [each["kind"] for each in summary["warnings"]] == ["bounds"]


def test_adaptive_steps_see_a_point_that_jumps(tmp_path):
    settings = ["source[0].point=['where(0.3 < t < 0.301, 0.9, 0.1)', 0.5]", "time.adaptive.rtol=1e-4"]
    assert solved(tmp_path, TORCH, *settings)["integrals"]["moment"] == approx(3 * 0.1008 + 1, rel=1e-9)


def test_a_point_may_stray_in_a_step_that_is_cut_short_but_in_no_other(tmp_path):
    path = ["source[0].point=['0.1 + t', 0.5]", "time.step=0.25"]
    summary = solved(tmp_path, TORCH, *path, "time.until=t > 0.85")
    assert summary["fields"]["T"]["integral"] == approx(3 * 0.85 + 2 * 0.85**2)
    said = jobs.run(tmp_path / "case.toml", tmp_path / "strays", *path, "time.until=t > 0.95", expect=1)
    assert "source[0].point" in said and "t = 0.95" in said


@pytest.mark.parametrize("steps", ["time.step=1", "time.adaptive={}"])
def test_a_timer_is_met_however_short_its_window(tmp_path, steps):
    timer = "switches.lamp={on='0.3 < mod(t, 1) < 0.301', off='mod(t, 1) >= 0.301'}"
    summary = solved(tmp_path, TORCH, timer, "source=[{total='lamp'}]", "time.end=3", steps)
    assert summary["switches"]["lamp"]["count"] == 6
    assert summary["fields"]["T"]["integral"] == approx(0.003)


def test_adaptive_steps_meet_a_pulse_that_a_switch_has_moved(tmp_path):
    pulse = "source=[{total='abs(t - 0.2 - 0.5 * late) < 1e-4'}]"
    summary = solved(tmp_path, TORCH, "switches.late.on=t > 0.1", pulse, "time.adaptive={}")
    assert summary["fields"]["T"]["integral"] == approx(2e-4)


def test_a_narrow_source_is_judged_although_its_switch_starts_off(tmp_path):
    settings = [
        "switches.laser.on=t > 0.5",
        "fields.T.source=laser * exp(-((x - 0.3)^2 + (y - 0.4)^2) / 1e-4)",
    ]
    assert "unresolved" in [
        each["kind"] for each in solved(tmp_path, TORCH, "source=[]", *settings)["warnings"]
    ]


def test_a_ball_takes_its_total_in_its_volume(tmp_path):
    summary = solved(tmp_path, BALL)
    assert summary["fluxes"]["skin"] == approx(-1e-3)
    assert summary["fields"]["T"]["max"] - 300 == approx(1e-3 / (8 * math.pi * 50 * 1e-6))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["source[0].point=[2, 0.5]"], ["source[0].point", "outside the mesh"]),
        (["source[0].point=['2 * t', 0.5]"], ["source[0].point", "outside the mesh", "t = 1"]),
        (["source[0].point=[0.5]"], ["source[0].point", "2 coordinates"]),
        (["source[0].point=['y', 0.5]"], ["source[0].point", "position"]),
        (["boundary[0]={type='dirichlet', total=1}"], ["boundary[0].total", "neumann"]),
        (
            ["mesh.coordinates=axisymmetric", "source[1].region=left"],
            ["source[1].region", "no volume or area"],
        ),
        (["fields.T.stabilisation=supg"], ["fields.T.stabilisation", "velocity"]),
    ],
)
def test_bad_loads_are_refused(tmp_path, settings, words):
    message = refusal(tmp_path, TORCH, *settings)
    assert all(word in message for word in ["case.toml", *words]), message


def error(folder, *settings):
    return solved(folder, STREAM, *settings)["fields"]["u"]["l2_error"]


@pytest.mark.parametrize("diffusion", [1e-6, 1])
def test_upwinding_keeps_the_order_in_space(tmp_path, diffusion):
    errors = [error(tmp_path, f"mesh.cells={n}", f"fields.u.diffusion={diffusion}") for n in (16, 32)]
    assert math.log2(errors[0] / errors[1]) == approx(3, abs=0.25)


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["fields.u.storage=u + u^2", "fields.u.velocity=['1 + t']"],
        ["fields.u.capacity=1 + u"],
    ],
)
def test_upwinding_keeps_the_order_in_time(tmp_path, settings):
    settings = [*settings, "fields.u.exact=2 + x * x * sin(3 * t)"]
    errors = [error(tmp_path, *settings, f"time.step={1 / n}") for n in (40, 80)]
    assert math.log2(errors[0] / errors[1]) == approx(3, abs=0.25)


def test_upwinding_keeps_a_layer_from_spreading_and_the_stream_balances(tmp_path):
    settings = [
        "mesh={shape='rectangle', upper=[1e-3, 1e-4], cells=[20, 2], cell_type='quadrilateral'}",
        "fields.u={diffusion=0.6, velocity=[4e6, 0], source=4e9, stabilisation='supg'}",
        "boundary[0]={region=['left', 'right'], type='dirichlet', value=300}",
        "time={steady=true}",
        "probe[0]={name='p', point=[5e-4, 0]}",
        "flux=[{name='in', region='left', advective=true}, {name='out', region='right', advective=true}]",
    ]
    summary = solved(tmp_path, STREAM, *settings)
    assert summary["probes"]["p"]["u"] == approx(300.5, abs=1e-6)
    assert summary["fields"]["u"]["min"] > 300 - 1e-9 and summary["fields"]["u"]["max"] < 301
    assert summary["fluxes"]["in"] + summary["fluxes"]["out"] == approx(-4e9 * 1e-7)
    assert summary["fluxes"]["in"] == approx(4e6 * 300 * 1e-4, rel=1e-3)


def test_a_point_load_does_not_hide_an_undershoot(tmp_path):
    settings = ["source[0].point=5.1e-7", "fields.T.capacity=1e6", "time={end=1e-13, step=2e-14}"]
    summary = solved(tmp_path, BALL, "fields.T.initial=300", *settings)
    assert [warning["kind"] for warning in summary["warnings"]] == ["bounds"]
