"""The command `hindstep sweep`, against single runs."""

import csv
import json
import signal

import pytest
import ufl
from mpi4py import MPI

import jobs
import support
from hindstep._case import built
from hindstep._errors import InputError
from hindstep._model import compiler
from hindstep._studies.sweep.grid import Grid

# Its points complete, are refused, and fail in a step.
MIXED = ["eps=0.1,-1,0.3", "fields.u.source=1 + t,-sqrt(0.55 - t)", "mesh.cells=8,5"]


@pytest.fixture
def rod(tmp_path):
    return jobs.write_case(tmp_path)


def line(case, output, over, *more):
    return ["sweep", str(case), "-o", str(output), *(f"--over={each}" for each in over), *more]


def sweep(case, over, *more, expect=0):
    code, out, err = jobs.call(line(case, case.parent / "out", over, *more))
    assert code == expect and "Traceback" not in err, out + err
    return err if expect else out


def rows(folder):
    with (folder / "sweep.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_like_a_run(row, case, output, *settings):
    jobs.run(case, output, "--overwrite", *settings)
    with (output / "history.csv").open(newline="") as file:
        *_, last = csv.DictReader(file)
    assert {name: row[name] for name in last} == last
    assert row["warnings"].split() == [warning["kind"] for warning in support.summary(output)["warnings"]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5, -1e-3,true", [5, -0.001, True]),
        ('max(a, b),[1, 2],{a=1, b=\'),\'},"x,\\"y"', ["max(a, b)", [1, 2], {"a": 1, "b": "),"}, 'x,"y']),
        ("0:0.4:5,7", [0.0, 0.1, 0.2, 0.3, 0.4, 7]),
        ("30:10:3", [30, 20, 10]),
        ("1e20:1e22:3:log", [1e20, 1e21, 1e22]),
        ("4:32:4:log", [4, 8, 16, 32]),
    ],
)
def test_values(text, values):
    assert repr([each.value for each in Grid([f"a={text}"], str).axes["a"]]) == repr(values)


@pytest.mark.parametrize(
    "text", ["", "1,,2", "f(1,2", "0:0.1:1", "0:1:2.5", "0:1e999:3", "0:1:3:log", "0:1:1000000000000"]
)
def test_bad_values_are_refused(text):
    with pytest.raises(InputError, match="--over a: "):
        Grid([f"a={text}"], str)


def test_each_point_is_its_run_and_failures_are_marked(rod, tmp_path):
    assert "4 of 12 points completed" in sweep(rod, MIXED).splitlines()[-1]
    table = rows(tmp_path / "out")
    assert [row["status"] == "completed" for row in table] == [1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0]
    assert [row["parameters.eps"] for row in table[::4]] == ["0.1", "-1", "0.3"]
    assert "not finite" in table[2]["message"] and "negative" in table[4]["message"]
    assert (table[2]["fields.u.source"], table[2]["centre.u"]) == ("'-sqrt(0.55 - t)", "")
    assert_like_a_run(table[9], rod, tmp_path / "run", "parameters.eps=0.3", "mesh.cells=5")
    assert json.loads((tmp_path / "out/sweep.json").read_text())["schema"] == 1


def test_the_table_is_the_same_on_any_ranks(rod, tmp_path):
    sweep(rod, MIXED)
    lines = [line(rod, tmp_path / "three", MIXED), line(rod, tmp_path / "few", ["eps=0.1"])]
    results = jobs.batch([*lines, line(rod, tmp_path / "bad", ["epz=1,2"])], ranks=3)
    assert [[code for code, _, _ in ranks] for ranks in results] == [[0] * 3, [0] * 3, [2] * 3]
    assert rows(tmp_path / "three") == rows(tmp_path / "out")
    assert rows(tmp_path / "few")[0]["centre.u"] == rows(tmp_path / "out")[0]["centre.u"]


def test_warnings_schedules_and_columns_follow_each_point(rod, tmp_path):
    over = ["certificate.enabled=false,true", "output=[],[{type='table', times=[0.2, 0.55]}]"]
    pulse = "fields.u.source=exp(-((t - 0.55)/0.005)^2) * 1000"
    assert "--strict" in sweep(rod, over, "--set", pulse, "--strict", expect=1)
    first, *_, last = rows(tmp_path / "out")
    assert (first["norm"], first["time"], last["time"]) == ("", "1.0", "0.55")
    assert "unresolved" in last["warnings"]
    assert_like_a_run(last, rod, tmp_path / "run", pulse, "output=[{type='table', times=[0.2, 0.55]}]")


def test_a_region_follows_the_parameters_of_its_condition(rod, tmp_path):
    settings = [
        "parameters.edge=2*a",
        "regions.part=x < edge",
        "integral=[{name='size', expression=1, region='part'}]",
    ]
    sweep(rod, ["a=0.125,0.25"], *(f"--set={each}" for each in settings))
    assert [float(row["size"]) for row in rows(tmp_path / "out")] == pytest.approx([0.25, 0.5])


def test_the_mesh_is_built_once_and_nothing_is_compiled_again(rod, monkeypatch):
    sweep(rod, ["eps=0.1"])
    calls = []
    for module, name in ((built, "make_domain"), (compiler, "_compile")):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, f=original: calls.append(f.__name__) or f(*args))
    sweep(rod, ["eps=0.1:1:12"], "--overwrite")
    assert calls == ["make_domain"]


def test_the_order_of_constants_does_not_depend_on_their_digits(rod):
    mesh = built.build_case(rod, {}, MPI.COMM_SELF).domain.mesh
    older, newer = (ufl.Constant(mesh, count=count) for count in (99, 100))
    assert (newer * older).ufl_operands == (older, newer)


@pytest.mark.parametrize(
    ("over", "more", "words"),
    [
        (["time.oder=1,2"], [], "Did you mean 'order'"),
        (["epz=1:2:5000"], [], "Did you mean 'eps'"),
        (["eps=1,2", "parameters.eps=3"], [], "twice"),
        (["eps"], [], "KEY=V1,V2"),
        (["eps=1,2"], ["--set", "probe[0].point=2"], "outside"),
        (["eps=1,2"], ["--set", "integral=[{name='status'}]"], "two columns 'status'"),
    ],
)
def test_a_fault_of_all_points_is_refused_before_any_file_is_made(rod, over, more, words):
    assert words in sweep(rod, over, *more, expect=2)
    assert not (rod.parent / "out").exists()


def test_earlier_results_are_kept_unless_good_input_overwrites_them(rod, tmp_path):
    sweep(rod, ["eps=-1,0.1"])
    before = jobs.contents(tmp_path / "out")
    assert "--overwrite" in sweep(rod, ["eps=1"], expect=2)
    sweep(rod, ["epz=1"], "--overwrite", expect=2)
    assert jobs.contents(tmp_path / "out") == before
    failing = ["--set", "fields.u.source=-sqrt(0.55 - t)"]
    assert "0 of 2 points completed" in sweep(rod, ["eps=1,2"], "--overwrite", *failing, expect=1)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGKILL, 1)])
def test_an_interrupted_sweep_keeps_its_finished_rows(rod, tmp_path, number, ranks):
    out = tmp_path / "out"
    with jobs.started(line(rod, out, ["time.end=1,2,1e7,2e7"]), ranks=ranks) as process:
        jobs.wait_until(lambda: (out / "sweep.csv").exists() and rows(out)[1]["status"] != "pending", process)
        assert "another run" in sweep(rod, ["eps=1"], "--overwrite", expect=2)
        process.send_signal(number)
        _, message = process.communicate(timeout=100)
    assert [row["status"] for row in rows(out)] == ["completed", "completed", "pending", "pending"]
    if number != signal.SIGKILL:
        assert process.returncode == 1 and "stopped by a signal: 2 of 4" in message
