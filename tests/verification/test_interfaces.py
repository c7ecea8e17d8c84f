"""Contacts, partitions and fields in one region, against closed forms."""

import csv
import math

import numpy as np
import pytest
from pytest import approx

import jobs
import support
from joined import BOX, CHIP, CONFINED, CONTACT, COUPLED, JUNCTION, RING, refusal, solved


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_a_contact_keeps_the_order_the_one_assembly_and_the_certificate(tmp_path, order):
    runs = [
        solved(tmp_path, CONTACT, f"time.order={order}", f"time.step={step}") for step in (1 / 80, 1 / 160)
    ]
    flux = math.pi / 2 * math.exp(-(math.pi**2) / 4) * math.sin(math.pi / 4)
    for errors in (
        [run["fields"]["u"]["l2_error"] for run in runs],
        [run["fluxes"]["joint"] - flux for run in runs],
    ):
        assert math.log2(errors[0] / errors[1]) == approx(order, abs=0.25)
    assert runs[0]["work"]["matrix_assemblies"] == runs[0]["work"]["factorizations"] == 1
    assert runs[0]["certificate"]["verdict"] == "holds" and not runs[0]["warnings"]


@pytest.mark.parametrize("ratio", [5, 1.001, 1e-6, 1e6])
def test_a_start_that_violates_a_partition_keeps_its_amount(tmp_path, ratio):
    summary = solved(tmp_path, BOX, f"interface[0].partition={ratio}")
    history = support.history(tmp_path / "out")
    assert history["amount"] == approx([2] * 201, rel=1e-9)
    assert history["p.u"] == approx(np.array(history["q.u"]) / ratio, rel=1e-9)
    assert summary["probes"]["p"]["u"] == approx(4 / (1 + 3 * ratio), rel=1e-8)
    assert summary["work"]["matrix_assemblies"] == 1 and not summary["warnings"]
    # The norm of the certificate has the weight capacity over solubility.
    assert summary["certificate"]["verdict"] == "holds"
    assert summary["certificate"]["norm"] == approx(math.sqrt(8 / (1 + 3 * ratio)), rel=1e-8)


@pytest.mark.parametrize(
    ("settings", "first", "second"),
    [
        (["interface[0].partition=1 + 4 * (t > 2)", "time.adaptive.rtol=1e-6"], 1 / 4, 5 / 4),
        (["interface[0].partition=5 - 4 * exp(-t)"], 1 / 4, 5 / 4),
        (["interface[0].partition=4 * u"], (193**0.5 - 1) / 24, (193**0.5 - 1) ** 2 / 144),
        (["interface[0].conductance=10"], 1 / 4, 5 / 4),
        (
            [
                "interface[0]={between=['a', 'b'], resistance=0}",
                "fields.u.initial={a=1.75, b=0.75}",
                "fields.u.lumped=true",
            ],
            1,
            1,
        ),
    ],
)
def test_an_interface_may_change_and_still_conserves(tmp_path, settings, first, second):
    summary = solved(tmp_path, BOX, *settings)
    assert (summary["probes"]["p"]["u"], summary["probes"]["q"]["u"]) == approx((first, second), rel=1e-6)
    assert support.history(tmp_path / "out")["amount"] == approx([2] * (summary["steps"] + 1), rel=1e-7)
    assert not summary["warnings"]


def test_a_moving_partition_keeps_the_order(tmp_path):
    settings = [
        "interface[0].partition=2 + sin(3 * t)",
        "fields.u={degree=2, source='manufactured', exact={a='w', b='(2 + sin(3 * t)) * w'}}",
        "parameters.w=exp(-t) + (x - 0.5)^2",
        "boundary[0]={type='neumann', value='exact'}",
        "time.end=1",
        "time.order=4",
    ]
    errors = [
        solved(tmp_path, BOX, *settings, f"time.step={1 / n}")["fields"]["u"]["l2_error"] for n in (80, 160)
    ]
    assert math.log2(errors[0] / errors[1]) == approx(4, abs=0.25)


def test_three_partitions_meet_at_a_point(tmp_path):
    summary = solved(tmp_path, JUNCTION)
    assert summary["fields"]["u"]["l2_error"] < 1e-11
    fluxes = summary["fluxes"]
    assert (fluxes["ab"], fluxes["cb"]) == approx((-0.5, 1))
    assert fluxes["all"] == approx(0, abs=1e-10)
    assert summary["certificate"]["verdict"] == "holds"


def test_a_partition_follows_a_temperature_that_jumps_too(tmp_path):
    summary = solved(tmp_path, COUPLED)
    # The mean of T at the contact is 300, so the three resistances are alike, and its first side is at 305.
    assert summary["fluxes"]["heat"] == approx(1e4, rel=1e-8)
    assert summary["fluxes"]["atoms"] == approx(1e22 / (1e6 + 1e6 / math.exp(600 / 305)), rel=1e-8)


def test_a_gap_radiates_from_one_side_to_the_other(tmp_path):
    gap = "5.67e-8 * (first(T)^2 + second(T)^2) * (first(T) + second(T))"
    summary = solved(tmp_path, COUPLED, f"interface[0].conductance={gap}", "boundary[0].value=1500")
    flux = summary["fluxes"]["heat"]
    assert flux == approx(5.67e-8 * ((1500 - flux / 1e3) ** 4 - (285 + flux / 1e3) ** 4), rel=1e-8)


def test_a_chip_heats_a_block_through_a_contact(tmp_path):
    summary = solved(tmp_path, CHIP)
    flux = 2 / 1e-4
    assert summary["fluxes"]["joint"] == approx(2)
    assert summary["extremes"]["sink"]["max"] - 300 == approx(flux * 0.003 / 200)
    assert summary["fields"]["T"]["max"] - 300 == approx(flux * (0.003 / 200 + 1e-4 + 0.001 / 200))


def test_a_field_lives_in_its_region_alone(tmp_path):
    means = "integral=[{name='body', mean=true}, {name='face', region='face', expression='1 / w', mean=true}]"
    summary = solved(tmp_path, CONFINED, means)
    assert summary["integrals"] == approx({"body": 301, "face": 1 / 302})
    assert (summary["fields"]["w"]["min"], summary["fields"]["w"]["max"]) == approx((300, 302))
    assert summary["fields"]["w"]["integral"] == approx(150.5)
    assert summary["probes"]["face"]["w"] == approx(302)
    assert (summary["fluxes"]["fed"], summary["fluxes"]["right"]) == approx((8, -8))
    assert not summary["warnings"]


def test_a_partition_may_cross_a_periodic_side(tmp_path):
    field = solved(tmp_path, RING)["fields"]["u"]
    assert (field["min"], field["max"], field["integral"]) == approx((0.5, 1.5, 1))


def test_the_frames_have_both_sides_of_a_jump(tmp_path):
    solved(tmp_path, COUPLED)
    _, (values,) = jobs.frames(tmp_path / "out")
    temperatures = values[: len(values) // 2]
    assert len(temperatures) == 22
    assert np.isclose(temperatures, 305).sum() == np.isclose(temperatures, 295).sum() == 1


def test_a_study_in_space_carries_a_jump_from_mesh_to_mesh(tmp_path):
    case = jobs.write_case(tmp_path, CONTACT)
    settings = ["--set", "fields.u.degree=2", "--against", "successive"]
    code, out, err = jobs.call(["converge", case, "--in", "space", "--output", tmp_path / "out", *settings])
    assert code == 0, out + err
    with (tmp_path / "out" / "convergence.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert float(last["rate"]) == approx(3, abs=0.25)


@pytest.mark.parametrize(("side", "expected"), [("'a'", 6), ("'b'", 0), ("['a', 'b']", 3)])
def test_a_load_on_one_face_must_cross_the_contact(tmp_path, side, expected):
    summary = solved(
        tmp_path,
        BOX,
        "interface[0]={between=['a', 'b'], resistance=2}",
        f"regions.face={{between=['a', 'b'], side={side}}}",
        "source[0]={region='face', total=3}",
        "boundary[0]={type='dirichlet', region='right', value=300}",
        "time={steady=true}",
    )
    assert [summary["probes"][name]["u"] for name in "pq"] == approx([301.5 + expected, 301.5], abs=1e-9)


@pytest.mark.parametrize("joint", ["partition=2", "partition=2, resistance=1"])
@pytest.mark.parametrize("between", ["['a', 'b']", "['b', 'a']"])
def test_a_stream_carries_its_amount_across_an_interface(tmp_path, between, joint):
    summary = solved(
        tmp_path,
        BOX,
        f"interface[0]={{between={between}, {joint}}}",
        "fields.u.velocity=[3]",
        "boundary[0]={type='robin', region='left', coefficient=3, value=900}",  # the inflow is 900
        "flux[0]={name='across', between=['a', 'b'], advective=true}",
        "flux[1]={name='out', region='right', advective=true}",
        "time={steady=true}",
    )
    assert (summary["fluxes"]["across"], summary["fluxes"]["out"]) == approx((900, -900), rel=1e-9)
    assert summary["probes"]["q"]["u"] == approx(300, rel=1e-9)


def test_a_probe_on_an_interface_says_which_side_it_reads(tmp_path):
    case = jobs.write_case(tmp_path, BOX)
    said = jobs.run(
        case, tmp_path / "out", "probe[1]={name='q', point=0.5}", "interface[0].between=['b', 'a']"
    )
    assert "probe[1].region" in said
    assert support.summary(tmp_path / "out")["probes"]["q"]["u"] == approx(0.5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["interface[0].between=['a', 'a']"], ["interface[0].between", "overlap"]),
        (["interface[0].between=['a']"], ["interface[0].between", "two regions"]),
        (["interface[0].between=['a', 'left']"], ["interface[0].between", "dimension"]),
        (["regions.c=x < 0.2", "interface[0].between=['c', 'b']"], ["interface[0].between", "do not touch"]),
        (["interface[1]={between=['b', 'a'], resistance=1}"], ["interface[1].between", "interface[0]"]),
        (["interface[0]={between=['a', 'b']}"], ["interface[0]", "resistance"]),
        (["interface[0].resistance=1", "interface[0].conductance=1"], ["interface[0].conductance", "one of"]),
        (["interface[0].partition=0"], ["interface[0].partition", "positive"]),
        (["interface[0].conductance=1 - t"], ["interface[0].conductance", "negative", "t ="]),
        (["interface[0].resistance=-1"], ["interface[0].resistance", "negative"]),
        (["mesh.periodic=['x']"], ["interface[0].between", "periodic side"]),
        (["fields.u.region=a"], ["interface[0].between", "both sides"]),
        (["fields.u.region=left"], ["fields.u.region", "dimension"]),
        (["fields.v={}"], ["interface[0].field", "several fields"]),
        (["regions.f={on='left', side='b'}"], ["regions.f", "side", "no cell"]),
        (["regions.f={on='a', side='a'}"], ["regions.f", "side", "facets"]),
        (
            ["regions.f.between=['a', 'b']", "boundary[0]={type='dirichlet', region='f', value=1}"],
            ["boundary[0].region", "partition"],
        ),
        *(
            (
                ["interface=[]", "fields.u.region=b", f"boundary[0]={{region='left', value=1, {kind}}}"],
                ["boundary[0].region", "does not live"],
            )
            for kind in ("type='dirichlet'", "type='robin', coefficient=1")
        ),
        (["time.until=p.u == 2"], ["time.until", ">="]),
        (["time.until=u > 2"], ["time.until", "u.max"]),
        (["probe[0].point=0.75"], ["probe[0].point", "outside its region"]),
        (
            ["regions.c=x < 0.2", "flux[0]={name='f', between=['c', 'b']}"],
            ["flux[0].between", "do not touch"],
        ),
    ],
)
def test_bad_interfaces_are_refused(tmp_path, settings, words):
    message = refusal(tmp_path, BOX, *settings)
    assert all(word in message for word in ["case.toml", *words]), message
