"""Steady states, against closed forms: from poor guesses, where they are many, and where there is none."""

import csv
import math
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq

from hindstep import load_case
from jobs import batch, call, completed, contents, frames, run, run_line, write_case
from support import history, summary

ROD = """
mesh = { shape = "interval", cells = 40 }
time.steady = true
probe = [{ name = "middle", point = [0.5] }]
fields.u.degree = 2
"""


def walls(kind, left, right):
    sides = (
        f'{{region="{side}", type="{kind}", value={value!r}}}'
        for side, value in (("left", left), ("right", right))
    )
    return f"boundary=[{', '.join(sides)}]"


COLD_WALLS = walls("dirichlet", 0, 0)
RADIATOR = [walls("neumann", 1e5, "-5.67e-8 * u^4"), "mesh.upper=0.01", "fields.u.diffusion=20", "probe=[]"]
TRAPS = """
mesh = { shape = "interval", cells = 20 }
time.steady = true
fields.c = { diffusion = 1e-9, initial = "2e22 * x", reaction = "10 * w - 1e-20 * c * (1e22 - w)" }
fields.w = { diffusion = 0, reaction = "1e-20 * c * (1e22 - w) - 10 * w" }
"""


@pytest.fixture
def solved(tmp_path):
    return partial(completed, tmp_path, text=ROD)


def middle(result):
    return result["probes"]["middle"]["u"]


def test_a_linear_state_takes_one_factorisation_and_fills_the_usual_folder(solved, tmp_path):
    settings = [walls("dirichlet", 300, 301), "fields.u.source=2", "flux=[{name='wall', region='left'}]"]
    result = solved(*settings)
    assert middle(result) == pytest.approx(300.75, abs=1e-9)
    assert result["fluxes"] == pytest.approx({"wall": -2, "u.storage_rate": 0, "u.production": 2}, abs=1e-8)
    assert result["work"]["factorizations"] == 1
    assert result["certificate"]["verdict"] == "not applicable"
    out = tmp_path / "out"
    assert history(out)["middle.u"] == [middle(result)]
    times, values = frames(out)
    assert list(times) == [0] and values.min() == 300

    before = contents(out)
    run(tmp_path / "case.toml", out, "--restart", *settings)
    assert summary(out)["fluxes"] == pytest.approx(result["fluxes"])
    assert summary(out)["work"]["linear_solves"] == result["work"]["linear_solves"]
    assert all(
        before[path] == data for path, data in contents(out).items() if path.suffix in (".csv", ".xdmf")
    )


@pytest.mark.parametrize("capacity", [3.6e6, 0])
def test_a_radiator_warms_from_zero_kelvin(solved, capacity):
    field = solved(*RADIATOR, f"fields.u.capacity={capacity}")["fields"]["u"]
    cold_face = (1e5 / 5.67e-8) ** 0.25
    assert (field["min"], field["max"]) == pytest.approx((cold_face, cold_face + 50), rel=1e-12)


def test_a_conductivity_over_decades_and_one_that_is_undefined_at_the_guess(solved):
    hot_walls = walls("dirichlet", 300, 1000)
    assert middle(solved(hot_walls, "fields.u.diffusion=400 / u")) == pytest.approx(math.sqrt(3e5), rel=1e-7)
    # The integral of the conductivity is linear in x. The mesh does not resolve the cold wall's layer.
    expected = 100 * math.log((math.exp(3) + math.exp(10)) / 2)
    assert middle(solved(hot_walls, "fields.u.diffusion=exp(u / 100)")) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("strength", "guess"), [(1, 0), (3.51, 0), (1, 4.1)])
def test_bratu_gives_its_lower_branch_also_from_beside_the_upper_one(solved, strength, guess):
    theta = brentq(lambda theta: theta - math.sqrt(2 * strength) * math.cosh(theta / 4), 0, 4.79)
    result = solved(
        COLD_WALLS, f"fields.u.reaction={strength} * exp(u)", f"fields.u.initial={guess} * sin(pi*x)"
    )
    assert middle(result) == pytest.approx(2 * math.log(math.cosh(theta / 4)), rel=1e-5)


@pytest.mark.parametrize(
    ("guess", "state", "warnings"), [(0.24, 0, []), (0.26, 1, []), (0.25, 0.25, ["unstable"])]
)
def test_of_several_states_the_guess_chooses(solved, guess, state, warnings):
    settings = ["fields.u.reaction=u * (1 - u) * (u - 0.25)", f"fields.u.initial={guess}"]
    assert middle(solved(*settings, warnings=warnings)) == pytest.approx(state, abs=1e-12)


@pytest.mark.parametrize(("rate", "warnings"), [(9, []), (11, ["unstable"])])
def test_a_linear_state_beyond_the_first_eigenvalue_is_unstable(solved, rate, warnings):
    result = solved(COLD_WALLS, "fields.u.source=1", f"fields.u.reaction={rate} * u", warnings=warnings)
    assert middle(result) == pytest.approx((1 / math.cos(math.sqrt(rate) / 2) - 1) / rate, rel=1e-5)


def test_a_closed_box_keeps_its_amount(solved):
    field = solved(walls("neumann", 1, -1), "fields.u.initial=300")["fields"]["u"]
    assert (field["min"], field["max"]) == pytest.approx((299.5, 300.5), abs=1e-10)


def test_traps_share_the_amount_of_a_closed_box(solved):
    fields = solved(text=TRAPS)["fields"]
    mobile = (math.sqrt(41) - 1) / 20  # c + w = 1 and w = 10·c·(1 − w), in units of 1e22
    for name, expected in (("c", mobile), ("w", 1 - mobile)):
        assert [fields[name]["min"], fields[name]["max"]] == pytest.approx([1e22 * expected] * 2, rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ([walls("neumann", 1, -0.99999), "fields.u.initial=300"], "there is no steady state"),
        (
            [walls("neumann", 1, 0), "fields.u.initial=300", "mesh.upper=1e-6", "probe=[]"],
            "there is no steady state",
        ),
        ([COLD_WALLS, "fields.u.reaction=3.52 * exp(u)", "mesh.cells=10"], "u runs away"),
        ([walls("neumann", 1, -1), "fields.u.capacity=0"], "nothing sets the level"),
    ],
)
def test_without_a_steady_state_the_run_fails(tmp_path, settings, words):
    assert words in run(write_case(tmp_path, ROD), tmp_path / "out", *settings, expect=1)
    assert summary(tmp_path / "out")["status"] == "failed"


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("time.end=1", "time.end"),
        ("time.step=1", "time.step"),
        ("time.adaptive.rtol=1e-3", "time.adaptive"),
        ("time.until=u.max > 1", "time.until"),
        ("switches.heater.on=t > 1", "switches.heater"),
        ("integral=[{name='sum', cumulative=true}]", "integral[0].cumulative"),
    ],
)
def test_the_keys_of_time_are_refused(tmp_path, setting, key):
    message = run(write_case(tmp_path, ROD), tmp_path / "out", setting, expect=2)
    assert key in message and "remove time.steady" in message


def test_converge_refines_the_mesh_and_not_the_time(tmp_path):
    exact = 'fields.u.source = "manufactured"\nfields.u.exact = "sin(pi*x)"\n'
    case = write_case(tmp_path, ROD + exact + 'boundary = [{ type = "dirichlet", value = 0 }]')
    line = ["converge", case, "--output", tmp_path / "out", "--set", "mesh.cells=4"]
    code, _, message = call(line)
    assert code == 2 and "--in space" in message
    assert call([*line, "--in", "space"])[0] == 0
    *_, finest = csv.DictReader((tmp_path / "out" / "convergence.csv").read_text().splitlines())
    assert float(finest["rate"]) == pytest.approx(3, abs=0.05)


def test_a_run_starts_from_the_steady_state_with_the_other_fields_held(tmp_path):
    text = """
    mesh = { shape = "interval", cells = 20 }
    time = { end = 0.1, step = 0.002 }
    fields.u = { degree = 2, initial = "steady", source = "where(t <= 0, w, 0)" }
    fields.w = { initial = 2, reaction = "-w" }
    boundary = [{ field = "u", type = "dirichlet", value = 0 }]
    probe = [{ name = "middle", point = [0.5] }]
    """
    run(write_case(tmp_path, text), tmp_path / "out")
    columns = history(tmp_path / "out")
    odd = np.pi * np.arange(1, 20, 2)
    decayed = np.sum(8 / odd**3 * np.sin(odd / 2) * np.exp(-0.1 * odd**2))
    assert (columns["middle.u"][0], columns["middle.w"][0]) == pytest.approx((0.25, 2), abs=1e-12)
    assert columns["middle.u"][-1] == pytest.approx(decayed, abs=1e-6)
    assert summary(tmp_path / "out")["warnings"] == []
    u = load_case(tmp_path / "case.toml").integrator().run().u.sub(0).collapse()
    assert u.x.array.max() == pytest.approx(decayed, abs=1e-6)


def test_three_ranks_agree_with_one_also_if_one_has_no_cells(tmp_path):
    case = write_case(tmp_path, ROD)
    variants = [RADIATOR, [walls("neumann", 1, -1), "fields.u.initial=300"]]
    variants = [[*settings, f"mesh.cells={cells}"] for settings in variants for cells in (2, 9)]
    lines = [run_line(case, tmp_path / f"many{index}", *each) for index, each in enumerate(variants)]
    *_, failed = batch([*lines, run_line(case, tmp_path / "none", walls("neumann", 1, 0))], ranks=3)
    assert [code for code, _, _ in failed] == [1, 1, 1]
    for index, settings in enumerate(variants):
        run(case, tmp_path / f"one{index}", *settings)
        one, many = (summary(tmp_path / f"{ranks}{index}")["fields"]["u"] for ranks in ("one", "many"))
        assert many == pytest.approx(one, rel=1e-11)
