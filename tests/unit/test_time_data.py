"""Jumps and pulses are found from the expressions alone, and fixed steps are told what they miss."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from hindstep import Dirichlet, InputError
from hindstep._analysis.time_data import TimeData
from hindstep._checks.missed_data import MissedData
from hindstep._expressions.scope import Scope
from hindstep._model.constants import Number, Signal
from hindstep._model.model import Model
from hindstep._series.series import Series
from hindstep._stepping.controls import Controls, Rules
from hindstep._stepping.grid import segments
from hindstep._stepping.plan import Plan

MESH = mesh.create_unit_square(MPI.COMM_SELF, 6, 6)
SPACE = fem.functionspace(MESH, ("Lagrange", 1))
DENSE = np.linspace(0, 100, 100_001)
NOISE = np.random.default_rng(1).normal(size=len(DENSE))
STEPS_PER_OCTAVE = 12  # the limit is graded towards a feature, where it could hide a wider one
SPIKE = 1.0 * (np.arange(len(DENSE)) == 61_234)


def model(source="0", load="0", fixed="0", diffusion="1", series=None):
    u, v, t = fem.Function(SPACE), ufl.TestFunction(SPACE), Number(MESH, 0)
    read = Scope(MESH, {"t": t, "u": u}, {}, {"rate": lambda argument: Signal(MESH, series, argument, t)})
    inside = read(diffusion) * ufl.dot(ufl.grad(u), ufl.grad(v)) - read(source) * v
    residual = inside * ufl.dx - read(load) * v * ufl.ds
    return Model(u, residual, time=t, bcs=[Dirichlet(read(fixed))], initial=read(300))


def data(source, start=0.0, end=100.0, **others):
    return TimeData(model(source, **others), start, end)


def longest_steps(found, span=(0.0, 100.0)):
    """The times of a run whose error controller would take any step."""
    times = [span[0]]
    while times[-1] < span[1]:
        times.append(times[-1] + found.longest_step(span, times[-1], span[1] - span[0]))
        assert len(times) < 20_000
    return np.array(times)


def warnings(step, order=2, jumps=(), end=100.0, **terms):
    each, told = model(**terms), []
    plan = Plan(
        start=0.0,
        end=end,
        step=step,
        order=order,
        starter="runge-kutta",
        scheme="implicit",
        adaptive=None,
        jumps=jumps,
    )
    run = SimpleNamespace(model=each, plan=plan, time_data=TimeData(each, 0.0, end))
    run.controls = Controls(Rules(), each, plan)
    run.warn = lambda kind, subject, message: told.append(message)
    MissedData().start(run, None)
    return " ".join(told)


CRESTS = np.pi / 2 + 2 * np.pi * np.arange(16)


@pytest.mark.parametrize(
    ("source", "times"),
    [
        ("sin(t) * x", []),
        ("60 < t < 60 + 1e-9", [60, 60 + 1e-9]),
        ("(t - 60)^2 < 1e-12", [60 - 1e-6, 60 + 1e-6]),
        ("sin(t) > 0.999999", np.add.outer(CRESTS, np.array([-1, 1]) * math.acos(0.999999)).ravel()),
        ("mod(t, 10) < 1e-4", [*np.add.outer(np.arange(0, 100, 10), [0, 1e-4]).ravel(), 100]),
        ("where(x < 0.5 and t > 60, u, 0)", [60]),
        ("abs(t - 3) + max(t, 7)*x + sign(t - 9) + min(2*t, 22)", [3, 7, 9, 11]),
        ("floor(t * 1000)", np.arange(1, 100_001) / 1000),
    ],
)
def test_switching_times_are_found(source, times):
    cuts = [piece.start for piece in segments(-1, 101, data(source).jumps())[1:]]
    np.testing.assert_allclose(cuts, times, rtol=0, atol=2e-13)


def test_too_many_jumps_are_refused():
    with pytest.raises(InputError, match="by its mean"):
        data("floor(1e9 * t)").jumps()


def test_only_a_real_jump_counts_at_the_start():
    found = [
        0 in data(text).jumps_at_ends() for text in ("sin(pi*t) > 0", "t >= 0", "max(t, 0)", "mod(t, 3)")
    ]
    assert found == [True, False, False, False]


def test_a_series_breaks_where_it_matters():
    def jumps(times, values, interpolation="linear", call="rate(t)"):
        series = Series(np.array(times, float), np.array(values, float), interpolation)
        return [piece.start for piece in segments(0, 100, data(call, series=series).jumps())[1:]]

    assert jumps(DENSE, SPIKE) == pytest.approx([61.233, 61.234, 61.235])
    assert jumps(DENSE, np.sin(DENSE)) == jumps(DENSE, NOISE) == []
    assert jumps([0, 10, 20, 30, 100], [0, 1, 2, 0, 0]) == [20, 30]
    assert jumps([0, 6, 7, 50], [1, 1, 2, 2], "previous", "rate(mod(t, 50))") == [7, 50, 57]


def test_near_jumps_are_one_and_the_data_avoid_them_all():
    first, second = segments(0, 1, [0.3, 0.1 + 0.2, 0.3 - 1e-15, 0])
    assert first.end == second.start == 0.3
    assert 0 < first.data_time(0) < first.data_time(0.3) < 0.3 - 1e-15
    assert second.data_time(0.3) > 0.1 + 0.2
    assert second.data_time(1) == 1
    assert [piece.end for piece in segments(0, 1e3, [1e-13, 2e-13])] == [1e-13, 2e-13, 1e3]


@pytest.mark.parametrize("width", [3, 1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("centre", [50, 61.2345])
@pytest.mark.parametrize(
    "shape",
    [
        "exp(-{s}^2)",
        "300 + sin(t/30) + 0.1*exp(-{s}^2)",
        "exp(-{s}^2 - ((x - 0.3)/0.001)^2)",
        "exp(-{s}^2 * u/300)",
        "tanh({s} + 1) - tanh({s} - 1)",
        "1/(1 + {s}^2)",
    ],
)
def test_a_pulse_gets_a_few_steps(shape, centre, width):
    found = data(shape.format(s=f"((t - {centre})/{width})"))
    times = longest_steps(found)
    assert np.count_nonzero(abs(times - centre) < 1.5 * width) >= 2
    assert len(times) < STEPS_PER_OCTAVE * math.log2(100 / width)
    if "sin" not in shape:
        assert abs(found.peaks((0.0, 100.0))[0].time - centre) < width


def test_a_pulse_is_found_at_a_late_start():
    times = longest_steps(data("exp(-((t - 1e9 - 60)/0.01)^2)", 1e9, 1e9 + 100), (1e9, 1e9 + 100))
    assert np.count_nonzero(abs(times - 1e9 - 60) < 0.01) >= 2
    assert len(times) < STEPS_PER_OCTAVE * math.log2(100 / 0.01)


@pytest.mark.parametrize(
    ("source", "values", "most"),
    [
        ("t^3 + exp(-t/50)", None, 1),
        ("sin(2*pi*t)", None, 1000),
        ("1/(t - 60.1) + sqrt(t - 5)", None, 200),
        ("1/sqrt(t)", None, STEPS_PER_OCTAVE * 52),
        ("rate(t)", NOISE, 20),
        ("rate(t)", np.sin(DENSE / 20), 20),
    ],
)
def test_other_data_hardly_limit_the_step(source, values, most):
    series = None if values is None else Series(DENSE, values, "linear")
    assert len(longest_steps(data(source, series=series))) - 1 <= most


def test_a_pulse_in_a_noisy_series_is_found():
    series = Series(DENSE, 0.01 * NOISE + np.exp(-(((DENSE - 60) / 0.05) ** 2)), "linear")
    times = longest_steps(data("rate(t)", series=series))
    assert np.count_nonzero(abs(times - 60) < 0.05) >= 2
    assert len(times) < 100


PULSE = "exp(-((t - 60.5)/0.1)^2)"


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"source": "60.2 < t < 60.8"}, "source of u wrong by 100%"),
        ({"source": f"{PULSE} * (x < 0.001)"}, "source of u wrong by 100%"),
        ({"load": f"5 * (300 + {PULSE} - u)"}, "boundary load of u wrong by 100%"),
        ({"fixed": f"300 + {PULSE}"}, "excursion"),
        ({"diffusion": f"1 + {PULSE}"}, "excursion"),
        ({"source": f"-u * {PULSE}"}, "excursion"),
    ],
)
def test_fixed_steps_are_told_what_they_miss(terms, words):
    message = warnings(1.0, **terms)
    assert words in message
    assert "between t = 60 and 61" in message
    assert warnings(1e-3, **terms) == ""


def test_the_error_is_that_of_the_runs_own_formula():
    # Backward Euler gets the integral of t wrong by 1/N, and BDF-2 gets it right.
    assert "wrong by 2%" in warnings(2.0, order=1, source="t")
    assert warnings(0.5, order=1, source="t") == warnings(20.0, order=2, source="t") == ""
    assert warnings(1.0, jumps=[60.2, 60.8], source="60.2 < t < 60.8") == ""


def test_ten_million_steps_are_checked_too():
    assert "wrong by 100%" in warnings(1e-5, source="60.000002 < t < 60.000008")
    assert warnings(1e-5, source="exp(-((x - t/100)^2 + y^2)/0.01) * (t > 20)", fixed="sin(t)") == ""
