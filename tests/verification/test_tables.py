"""Cases with tables of a field or of position, against closed forms."""

import numpy as np
import pytest

import jobs
import support
from hindstep import SolveError, load_case

# The field stays uniform, and stores source·t.
BLOCK = """
[mesh]
shape = "interval"
cells = 2

[series.c]
points = [[0, 1], [10, 3], [30, 3]]

[fields.T]
capacity = "c(T)"
source = 50

[time]
end = 1
step = 0.05
order = 2
"""

# Heat flows through steel into wool, which gets far colder than the table of the steel goes.
WALL = """
[mesh]
shape = "interval"
layers = [{ name = "steel", thickness = 1, cells = 20 }, { name = "wool", thickness = 1, cells = 2 }]

[series.k]
points = [[500, 10], [1000, 20]]

[fields.T]
diffusion = { steel = "k(T)", wool = 4.5 }
initial = "1000 - 250 * x^2"

[[boundary]]
region = "left"
type = "dirichlet"
value = 1000

[[boundary]]
region = "right"
type = "dirichlet"
value = 0

[time]
end = 20
step = 0.5
order = 1

[[flux]]
name = "in"
region = "left"
"""

# With a table of s², the exact solution is in the space of the elements.
WAVE = """
[mesh]
shape = "interval"
cells = 4

[series.f]
points = [[-1, 1], [0, 0], [0.25, 0.0625], [1, 1]]
interpolation = "cubic"

[parameters]
v = 0.5

[fields.u]
degree = 2
exact = "f(x - v*t)"
source = "manufactured"

[[boundary]]
type = "dirichlet"
value = "f(x - v*t)"

[time]
end = 1
step = 0.1
"""


def run(folder, text, *settings, expect=0):
    """The summary, or the message of a run that is expected to fail."""
    said = jobs.run(jobs.write_case(folder, text), folder / "out", "--overwrite", *settings, expect=expect)
    return " ".join(said.split()) if expect else support.summary(folder / "out")


@pytest.mark.parametrize(
    ("settings", "final"),
    [
        ([], 20),
        (["series.c.points=[[30, 3], [0, 1], [10, 3]]"], 20),
        (["series.c.points=[[0, 1], [10, 3]]", "series.c.outside=hold"], 20),
        (["series.c.points=[[0, 1], [10, 3]]", "series.c.outside=extend", "fields.T.source=60"], 20),
        (["series.c.interpolation=previous", "fields.T.source=40"], 20),
        (["series.c.points=[[0, 1e-21], [1e22, 3e-21], [3e22, 3e-21]]", "fields.T.diffusion=1e-21"], 2e22),
        (["series.c.points=[[0, 1], [5, 1], [5.00001, 2e6], [5.00002, 1], [99, 1]]"], 30.00001),
    ],
)
def test_a_tabulated_capacity_stores_its_integral(tmp_path, settings, final):
    assert run(tmp_path, BLOCK, *settings)["fields"]["T"]["max"] == pytest.approx(final, rel=1e-8)


def test_a_table_is_read_from_a_file_by_its_argument(tmp_path):
    (tmp_path / "c.csv").write_text("k;c;T (°C)\n7;1;0\n7;3;10\n7;3;30\n", encoding="utf-8")
    summary = run(tmp_path, BLOCK, "series.c={file='c.csv', argument='T', column='c'}")
    assert summary["fields"]["T"]["max"] == pytest.approx(20, rel=1e-8)


def test_newtons_trials_may_leave_a_table_of_amounts(tmp_path):
    # From the gentle first piece, the first correction goes far beyond the last row.
    text = BLOCK.replace('capacity = "c(T)"', 'storage = "H"') + '[parameters]\nH = "c(T)"\n'
    summary = run(tmp_path, text, "series.c.points=[[0, 0], [1, 1e-3], [2, 100.001]]", "time.step=0.5")
    assert summary["fields"]["T"]["max"] == pytest.approx(1.49999, rel=1e-9)
    said = run(tmp_path, text, "series.c.interpolation=previous", expect=2)
    assert "fields.T.storage: it jumps at the rows of series.c" in said


@pytest.mark.parametrize(("source", "time", "reached"), [(100, 0.85, "31.6666667"), (-50, 0.05, "-2.5")])
def test_leaving_a_table_fails_the_run_and_keeps_its_results(tmp_path, source, time, reached):
    said = run(tmp_path, BLOCK, f"fields.T.source={source}", expect=1)
    assert f"series.c: at t = {time}, its argument reaches {reached}, but its rows cover 0 to 30" in said
    assert support.summary(tmp_path / "out")["status"] == "failed"
    assert support.history(tmp_path / "out")["time"][-1] == pytest.approx(time - 0.05)
    with pytest.raises(SolveError, match="outside"):
        load_case(tmp_path / "case.toml", {"fields.T.source": source}).integrator(log=None).run()


def test_a_table_is_judged_only_in_its_region_on_any_number_of_ranks(tmp_path):
    # The integral of k from 800 to 1000 is 3600, and so is 4.5 × 800.
    case = jobs.write_case(tmp_path, WALL)
    lines = [
        jobs.run_line(case, tmp_path / "two"),
        jobs.run_line(case, tmp_path / "left", "fields.T.diffusion.wool=100"),
    ]
    right, left = jobs.batch(lines, ranks=2)
    assert [code for code, _, _ in right + left] == [0, 0, 1, 1]
    assert "series.k: at t = 0.5" in left[0][2]
    jobs.run(case, tmp_path / "one")
    for name in ("one", "two"):
        assert support.summary(tmp_path / name)["fluxes"]["in"] == pytest.approx(3600, rel=1e-8)


def test_the_undershoot_after_a_shock_does_not_count(tmp_path):
    # The wall starts at the table's first row, and the first steps dip far below that next to the hot face.
    shock = ["fields.T.initial=500", "boundary[1].value=500", "time.step=1e-6", "time.end=1e-5"]
    assert run(tmp_path, WALL, *shock)["fields"]["T"]["min"] < 450
    jobs.run(tmp_path / "case.toml", tmp_path / "out", "--restart", *shock, "time.end=2e-5")
    assert "series.k: at t = 0," in run(tmp_path, WALL, *shock, "fields.T.initial=490", expect=1)


@pytest.mark.slow
def test_a_growing_capacity_takes_a_field_out_of_its_table(tmp_path):
    text = BLOCK.replace('capacity = "c(T)"\nsource = 50', 'storage = "(1 + t) * T"\ndiffusion = "c(T)"')
    said = run(tmp_path, text, "fields.T.initial=1", "series.c.points=[[0.81, 1], [1, 3]]", expect=1)
    assert "series.c: at t = 0.25, its argument reaches 0.8," in said


def test_a_steady_state_is_judged_and_its_first_guess_is_not(tmp_path):
    steady = ["time={steady=true}", "fields.T.initial=0"]
    assert run(tmp_path, WALL, *steady)["fluxes"]["in"] == pytest.approx(3600, rel=1e-8)
    said = run(tmp_path, WALL, *steady, "fields.T.diffusion.wool=100", expect=1)
    assert "series.k: in the steady state" in said


@pytest.mark.parametrize(
    "formula",
    ["where(T < 10, c(T), 3)", pytest.param("(T < 10) * c(T) + 3 * (T >= 10)", marks=pytest.mark.slow)],
)
def test_a_branch_that_is_not_taken_is_not_judged(tmp_path, formula):
    text = BLOCK.replace('"c(T)"', f'"{formula}"')
    summary = run(tmp_path, text, "series.c.points=[[0, 1], [10, 3]]")
    assert summary["fields"]["T"]["max"] == pytest.approx(20, rel=1e-8)


def test_a_boundary_call_is_judged_on_its_facets(tmp_path):
    # The steady field is 1000 − 900x, as 900 leaves at T = 100.
    text = WALL.replace('type = "dirichlet"\nvalue = 0', 'type = "neumann"\nvalue = "-k(T)"')
    settings = ["fields.T.diffusion=2", "series.k.points=[[0, 0], [200, 1800]]", "time.end=40"]
    assert run(tmp_path, text, *settings)["fluxes"]["in"] == pytest.approx(900, rel=1e-8)
    assert "series.k: at t" in run(tmp_path, text, *settings, "series.k.points[1]=[200, 200]", expect=1)


@pytest.mark.parametrize("key", ["conductance", pytest.param("partition", marks=pytest.mark.slow)])
def test_a_table_at_an_interface_is_judged_there(tmp_path, key):
    # Each layer has the resistance 1. The ratio is 1/4 at 800, and the conductance 1/2 at the mean of 500.
    text = WALL + f'[[interface]]\nbetween = ["steel", "wool"]\n{key} = "k(T)"\n'
    flux, points = (
        (250, [[400, 0.4], [600, 0.6]]) if key == "conductance" else (200, [[700, 0.2], [900, 0.3]])
    )
    steady = ["fields.T.diffusion=1", "time={steady=true}"]
    summary = run(tmp_path, text, *steady, f"series.k.points={points}")
    assert summary["fluxes"]["in"] == pytest.approx(flux, rel=1e-8)
    said = run(tmp_path, text, *steady, "series.k.points=[[0, 1], [100, 1]]", expect=1)
    assert "series.k: in the steady state, its argument reaches 500," in said


@pytest.mark.parametrize("kind", ["integral", "extreme"])
def test_a_table_in_an_output_is_judged(tmp_path, kind):
    settings = ["fields.T.capacity=1", kind + "=[{name='c', expression='c(T)'}]"]
    assert "series.c: at t = 0.65" in run(tmp_path, BLOCK, *settings, expect=1)


def test_a_convergence_study_does_not_leave_a_table(tmp_path):
    case = jobs.write_case(tmp_path, BLOCK)
    code, out, err = jobs.call(
        ["converge", case, "--output", tmp_path / "out", "--set", "fields.T.source=100"]
    )
    assert code and "series.c: at t" in out + err


def test_a_travelling_profile_is_exact_until_it_leaves_its_table(tmp_path):
    assert run(tmp_path, WAVE)["fields"]["u"]["integral"] == pytest.approx(1 / 12, rel=1e-10)
    said = run(tmp_path, WAVE, "parameters.v=1.2", expect=1)
    assert "series.f: at t = 0.9, its argument reaches -1.0" in said


@pytest.mark.parametrize("key", [pytest.param("source", marks=pytest.mark.slow), "initial"])
def test_a_profile_that_is_too_short_is_bad_input(tmp_path, key):
    settings = ["fields.T.capacity=1", f"fields.T.{key}=c(x)", "series.c.points=[[0, 1], [0.6, 3]]"]
    said = run(tmp_path, BLOCK, *settings, expect=2)
    assert "case.toml: series.c: its argument reaches" in said and "cover 0 to 0.6" in said
    assert not (tmp_path / "out" / "summary.json").exists()


@pytest.mark.parametrize(("outside", "integral"), [("hold", 1.75), ("extend", 2)])
def test_a_series_in_time_goes_on_beyond_its_rows(tmp_path, outside, integral):
    settings = ["fields.T.capacity=1", "fields.T.source=c(t)", "series.c.points=[[0, 1], [0.5, 2]]"]
    summary = run(tmp_path, BLOCK, *settings, f"series.c.outside={outside}", "time.adaptive={}")
    assert summary["fields"]["T"]["max"] == pytest.approx(integral, rel=1e-10)
    assert "series.c.outside" in run(tmp_path, BLOCK, *settings, expect=2)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_a_smooth_table_keeps_the_order(tmp_path, order):
    # u′ = −f(u) with a table of u², so that u = 1/(1 + t).
    knots = np.linspace(0, 2, 1000)
    table = {"points": np.column_stack([knots, knots**2]), "interpolation": "cubic"}
    field = {"reaction": "-c(T)", "initial": 1}
    case = load_case(jobs.write_case(tmp_path, BLOCK), {"series.c": table, "fields.T": field})
    errors = [
        abs(case.integrator(order=order, step=step, log=None).run().u.x.array - 0.5).max()
        for step in (1 / 50, 1 / 100)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_a_restart_compares_a_table_whole(tmp_path):
    case, out = jobs.write_case(tmp_path, BLOCK), tmp_path / "out"
    jobs.run(case, out, "time.end=0.2")
    for change in ("series.c.points[3]=[40, 3]", "series.c.points[2]=[30, 4]", "series.c.outside=hold"):
        assert "series.c.digest" in jobs.run(case, out, "--restart", change, expect=2)
    jobs.run(case, out, "--restart")
    assert support.summary(out)["fields"]["T"]["max"] == pytest.approx(20, rel=1e-8)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("{}", "either file, or points"),
        ("{file='c.csv', points=[[0, 1], [1, 2]]}", "either file, or points"),
        ("{file='c.csv', time=1, argument=1}", "only one of them"),
        ("{points=[[0, 1], [1, 2]], column=2}", "column says how to read a file"),
        ("{points=[[0, 1], [1, 2], [0, 3]]}", "the pairs 1 and 3 both have the argument 0"),
        ("{points=[[0, 1], [1e-300, 1e300]]}", "slopes overflow"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, table, words):
    said = run(tmp_path, BLOCK, f"series.c={table}", expect=2)
    assert "case.toml: series.c: " in said and words in said
