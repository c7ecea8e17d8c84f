"""Cumulative fluxes and integrals, and the peaks of extremes."""

import math

import numpy as np
import pytest
from pytest import approx

import support
from joined import BOX, refusal, solved

MEMBRANE = """
[mesh]
shape = "interval"
layers = [{ name = "a", thickness = 0.5, cells = 25 }, { name = "b", thickness = 0.5, cells = 25 }]

[fields.u]
degree = 2

[[boundary]]
region = "left"
type = "dirichlet"
value = 1

[[boundary]]
region = "right"
type = "dirichlet"
value = 0

[time]
end = 1
step = 0.01

[[flux]]
name = "entered"
region = "left"
cumulative = true

[[flux]]
name = "gone"
region = "right"
cumulative = true

[[flux]]
name = "middle"
between = ["a", "b"]
cumulative = true
"""

HILL = """
[mesh]
shape = "interval"
layers = [{ name = "a", thickness = 0.5, cells = 4 }, { name = "b", thickness = 0.5, cells = 4 }]

[fields.u]
diffusion = 0
source = "x * cos(t) * exp(t / 100) + x * sin(t) * exp(t / 100) / 100"
initial = 300

[time]
end = 9
step = 0.09
order = 5

[[extreme]]
name = "a"
region = "a"

[[extreme]]
name = "slope"
expression = "dx(u)"
region = "right"

[[integral]]
name = "dose"
expression = "u - 300"
cumulative = true
"""


def columns(folder):
    return {name: np.array(column) for name, column in support.history(folder / "out").items()}


@pytest.mark.parametrize(
    "settings", [["time.order=1", "time.step=1e-3"], ["time.order=5"], ["time.adaptive={}"]]
)
def test_the_amounts_that_pass_a_membrane_include_the_shock(tmp_path, settings):
    fluxes = solved(tmp_path, MEMBRANE, *settings)["fluxes"]
    decay = 2 / math.pi**2 * math.exp(-(math.pi**2))
    assert fluxes["entered"] == approx(1 + 1 / 3 - decay, abs=2e-6)
    assert fluxes["gone"] == approx(-(1 - 1 / 6 + decay), abs=2e-6)
    assert fluxes["middle"] == approx(1 - 1 / 24, abs=2e-6)
    table = columns(tmp_path)
    assert table["u.integral"] == approx(table["entered"] + table["gone"], abs=1e-9)
    assert table["u.integral"] == approx(table["u.stored"], abs=1e-9)


@pytest.mark.parametrize(
    ("amount", "settings"),
    [
        (
            "u",
            [
                "boundary[0].value=where(t < 0.4, 1, 3)",
                "time.jumps=[0.4]",
                "output[0]={type='table', interval=0.013}",
            ],
        ),
        ("u", ["boundary[1]={region='right', type='robin', coefficient=50}", "fields.u.reaction=-3 * u"]),
        ("u", ["interface[0]={between=['a', 'b'], partition='2 + t'}", "time.adaptive={}"]),
        (
            "u + 5 * min(max((u - 0.3) / 0.01, 0), 1)",
            ["fields.u={lumped=true, storage='amount'}", "time.order=2"],
        ),
        (
            "u",
            [
                "switches.valve={initial=1, on='u.integral < 0.2', off='u.integral > 0.3'}",
                "boundary[0].value=valve",
                "time.end=0.5",
            ],
        ),
    ],
)
def test_the_cumulative_fluxes_balance_the_amount_in_every_row(tmp_path, amount, settings):
    solved(
        tmp_path,
        MEMBRANE,
        f"parameters.amount={amount}",
        "integral[0]={name='held', expression='amount'}",
        *settings,
    )
    table = columns(tmp_path)
    inflow = table["entered"] + table["gone"] + table["u.produced"]
    assert table["u.stored"] == approx(inflow, abs=1e-7)
    if "lumped" not in str(settings):  # the integral is not lumped
        assert table["held"] == approx(inflow, abs=1e-7)
    assert table["entered"][0] > 0


def test_what_crosses_a_partition_in_the_first_instant_is_counted(tmp_path):
    solved(
        tmp_path,
        BOX,
        "flux[0]={name='crossed', between=['a', 'b'], cumulative=true}",
        "integral[1]={name='in_a', region='a'}",
    )
    table = columns(tmp_path)
    assert table["in_a"] + table["crossed"] == approx([0.5] * 201, abs=1e-9)
    assert table["crossed"][0] > 1e-3 and table["crossed"][-1] == approx(0.5 - 0.125)


@pytest.mark.parametrize(
    "settings",
    [
        ["fields.u.storage=u + 5 * min(max((u - 0.3) / 0.01, 0), 1)", "time.step=0.05"],
        ["fields.u.capacity=1 + 500 * (0.3 < u < 0.31)", "time.adaptive.rtol=0.1"],
    ],
)
def test_the_flux_between_two_regions_counts_latent_heat(tmp_path, settings):
    # In the end the left half has melted, and holds 2.5 of latent heat.
    in_a = "integral[0]={name='in_a', region='a'}"
    summary = solved(
        tmp_path, MEMBRANE, "fields.u={lumped=true}", "time.order=2", in_a, "time.end=3", *settings
    )
    assert summary["fluxes"]["entered"] - summary["fluxes"]["middle"] == approx(
        summary["integrals"]["in_a"] + 2.5
    )


def test_a_thermostats_overshoot_is_found_right_after_the_change(tmp_path):
    fields = "fields={u={diffusion=0, reaction='v'}, v={diffusion=0, source='-20 * stop', initial=1}}"
    outputs = ["extreme=[{name='top', expression='u'}]", "integral=[]", "switches.stop.on=u.max > 0.5"]
    top = solved(tmp_path, HILL, fields, *outputs, "time.end=2")["extremes"]["top"]
    assert (top["peak"], top["peak_time"]) == approx((0.525, 0.55))


def test_peaks_between_the_steps_are_found(tmp_path):
    extremes = solved(tmp_path, HILL)["extremes"]
    first = math.pi / 2 + math.atan(0.01)

    def height(time):
        return math.sin(time) * math.exp(time / 100)

    for name, level, factor in (("a", 300, 0.5), ("slope", 0, 1)):
        for key, time in (("peak", first + 2 * math.pi), ("trough", first + math.pi)):
            assert extremes[name][key] - level == approx(factor * height(time), abs=2e-5)
            assert extremes[name][f"{key}_time"] == approx(time, abs=1e-4)
    assert extremes["a"]["max"] - 300 == approx(height(9) / 2, abs=2e-5)


@pytest.mark.parametrize("order", [2, 4])
def test_a_cumulative_integral_has_the_order_of_the_method(tmp_path, order):
    errors = []
    for step in (0.045, 0.0225):
        solved(tmp_path, HILL, f"time.order={order}", f"time.step={step}")
        table = columns(tmp_path)
        t = table["time"]
        errors.append(
            abs(table["dose"] - (np.exp(t / 100) * (np.sin(t) / 100 - np.cos(t)) + 1) / 2.0002).max()
        )
    assert math.log2(errors[0] / errors[1]) == approx(order, abs=0.25)


def test_a_clash_of_columns_is_refused(tmp_path):
    assert "two columns 'u.min'" in refusal(tmp_path, HILL, "extreme[0].name=u")
