"""A case that runs again from Python, against the series solution of a quenched plate."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import hindstep
import jobs
import support

CASE = support.EXAMPLES / "fit.toml"


def exact(times, k, h):
    """The temperature at the sensor of fit.toml."""
    biot = h * 0.02 / k
    roots = [
        brentq(lambda z: z * np.sin(z) - biot * np.cos(z), n * np.pi, (n + 0.5) * np.pi) for n in range(60)
    ]
    z = np.array(roots)
    weights = 4 * np.sin(z) / (2 * z + np.sin(2 * z)) * np.cos(0.8 * z)
    return 40 + 810 * np.exp(-np.outer(times, z**2) * k / 3.8e6 / 0.02**2) @ weights


def test_the_data_are_the_series_with_seeded_noise():
    times, values = np.loadtxt(support.EXAMPLES / "fit.csv", delimiter=",", skiprows=1, unpack=True)
    noise = np.random.RandomState(0).normal(0, 0.5, len(times))
    assert values == pytest.approx(exact(times, 25, 1200) + noise, abs=0.005)


def test_the_copied_example_finds_both_parameters(tmp_path):
    assert "python" in jobs.call(["example", "fit", "-o", tmp_path])[1]
    printed = support.python(tmp_path / "fit.py").stdout
    assert "warning" not in printed
    for name, truth in (("k", 25), ("h", 1200)):
        value, error = map(float, re.search(rf"^{name} = (\S+) ± (\S+)", printed, re.M).groups())
        assert abs(value - truth) < 3 * error < 0.02 * truth


def test_times_between_steps_keep_the_order_and_their_own_sequence():
    case = hindstep.load_case(CASE, {"mesh.cells": np.int64(80), "time.order": 4})
    times = [77.7, 20.3, 120, 20.3, 41.1]
    errors = []
    for step in (1, 0.5):
        history = case.run({"k": np.float32(25), "h": np.array(1200), "time.step": step}, times=times)
        assert history.time.tolist() == times
        errors.append(abs(history.probes["sensor"]["T"] - exact(times, 25, 1200)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.5)


def test_a_run_gives_the_history_of_the_command_and_keeps_the_case(tmp_path, monkeypatch, capfd):
    more = ["flux=[{name='loss'}]", "integral=[{name='mean', mean=true}]"]
    jobs.run(CASE, tmp_path / "out", "parameters.h=900", *more)
    monkeypatch.chdir(tmp_path)
    case = hindstep.load_case(
        CASE, {"flux": [{"name": "loss"}], "integral": [{"name": "mean", "mean": True}]}
    )
    case.problem.u.x.array[:] = 7
    before = case.run()
    history = case.run({"h": 900})
    np.testing.assert_equal(dict(history), support.history(tmp_path / "out"))
    assert history.fluxes["loss"] is history["loss"] and history.integrals["mean"] is history["mean"]
    assert history.summary["probes"] == support.summary(tmp_path / "out")["probes"]
    np.testing.assert_equal(dict(case.run()), dict(before))
    assert (case.problem.u.x.array == 7).all()
    assert [path.name for path in tmp_path.iterdir()] == ["out"] and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("changes", "times", "words"),
    [
        ({"hh": 1}, None, "Did you mean 'h'"),
        ({"k": -1}, None, "negative"),
        ({"k": np.nan}, None, "finite"),
        ([1, 2], None, "by name"),
        ({}, [1, 121], "after the end"),
        ({}, [-1], "before the start"),
        ({}, [], "at least one"),
        ({"time": {"steady": True}}, [0], "steady state"),
        ({}, [[1, 2], [3]], "list of numbers"),
    ],
)
def test_bad_input_is_refused(changes, times, words):
    with pytest.raises(hindstep.InputError, match=words):
        hindstep.load_case(CASE).run(changes, times=times)


def test_a_failed_solve_raises():
    with pytest.raises(hindstep.SolveError, match="not finite"):
        hindstep.load_case(CASE).run({"boundary[0].value": "sqrt(20 - t)"})


def test_times_after_the_condition_that_ends_a_run_have_no_value():
    history = hindstep.load_case(CASE).run(
        {"k": 25, "h": 1200, "time.until": "sensor.T < 500"}, times=[100, 20]
    )
    assert exact([history.summary["time"]], 25, 1200) == pytest.approx(500, abs=0.05)
    assert history["sensor.T"] == pytest.approx([np.nan, *exact([20], 25, 1200)], abs=0.05, nan_ok=True)
