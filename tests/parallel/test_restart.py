"""A run that is stopped and goes on, on other ranks, is the unbroken run."""

import json
import shutil
import tomllib

import h5py
import numpy as np
import pytest

from jobs import ROD, assert_same_results, batch, contents, frames, run, run_line, write_case
from support import EXAMPLES, history, summary

PLATE = """
mesh = { shape = "rectangle", cells = 3 }
time = { end = 1, step = 0.0625, order = 4 }
solver = { method = "direct" }
certificate = { energy = true }
series.outside = { file = "outside.csv", interpolation = "cubic" }
output = [{ type = "xdmf", every = 3 }]
probe = [{ name = "corner", point = [0.3333333333333333, 0.6666666666666666] }]
flux = [{ name = "heating", region = "left" }]
boundary = [{ region = "left", type = "dirichlet", value = "outside(t) * y" }]

[fields.u]
degree = 3
diffusion = 0.1
reaction = "x * u"
initial = "x * y"
"""
PAIR = """
mesh = { shape = "interval", cells = 6 }
time = { end = 1, step = 0.0625 }
solver = { method = "direct" }
fields.a = { degree = 2, reaction = "-a * b", initial = "1 + x" }
fields.b = { diffusion = 0.1, reaction = "a - b", initial = "x" }
"""
TIMED = ["output[0]={type='xdmf', interval=0.07}", "output[1]={type='table', times=[0, 0.33, 0.5, 0.77, 1]}"]
# The case, its settings, and the two steps to stop after.
RUNS = {
    "degree 3, a refined mesh, fluxes, a series and the energy": (PLATE, ["mesh.refine=1"], 6, 10),
    "two nonlinear fields": (PAIR, [], 5, 9),
    "adaptive steps": (ROD, ["time.adaptive.rtol=1e-3"], 8, 15),
    "stops at and just after a jump": (ROD, ["time.step=0.0625", "time.jumps=[0.25, 0.625]"], 4, 11),
    "timed outputs, and a rank without a cell": (ROD, [*TIMED, "mesh.cells=2"], 5, 7),
    "the same steps to a later end": (
        ROD,
        ["output[0]={type='xdmf', every=2}"],
        "time.end=0.4",
        "time.end=0.8",
    ),
}


@pytest.fixture(scope="module")
def relay(tmp_path_factory):
    """Each run unbroken on one rank, and in three legs on 1, 3 and 2 ranks."""
    folders, legs = {}, ([], [], [])
    for name, (text, settings, *stops) in RUNS.items():
        folder = folders[name] = tmp_path_factory.mktemp("relay")
        case = write_case(folder, text)
        (folder / "outside.csv").write_text("t,T\n0,0\n0.4,1\n0.7,0.5\n1,2\n")
        run(case, folder / "unbroken", *settings)
        for leg, stop in zip(legs, (*stops, None), strict=True):
            more = ["--restart"] * (leg is not legs[0]) + [stop] * isinstance(stop, str)
            leg.append(run_line(case, folder / "relay", *settings, *more) + [stop] * isinstance(stop, int))
    results = [batch(leg, ranks=ranks) for leg, ranks in zip(legs, (1, 3, 2), strict=True)]
    return {name: (folders[name], [leg[index] for leg in results]) for index, name in enumerate(RUNS)}


def test_restarts_on_other_ranks_give_the_unbroken_run(relay):
    # One test, so that parallel test workers do not each make the fixture.
    for name, (folder, legs) in relay.items():
        assert [[code for code, *_ in leg] for leg in legs] == [[0], [0, 0, 0], [0, 0]], (name, legs)
        assert all("going on from step" in leg[0][1] for leg in legs[1:]), name
        if isinstance(RUNS[name][2], int):
            assert all("stopped at" in leg[0][1] and "SIGUSR1" in leg[0][1] for leg in legs[:2]), name
        assert summary(folder / "relay")["ranks"] == 2
        assert_same_results(folder / "relay", folder / "unbroken")
    certificate = summary(next(iter(relay.values()))[0] / "relay")["certificate"]
    assert certificate["verdict"] == "holds" and certificate["energy_residual"] < 1e-11


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path)


@pytest.mark.parametrize(
    "settings",
    [
        ["time.order=1", *TIMED],
        ["time.order=6", "certificate.energy=true"],
        ["time.scheme=imex"],
        ["time.adaptive.rtol=1e-3", "time.jumps=[0.5]"],
    ],
)
def test_stopping_after_every_step_changes_nothing(case, tmp_path, settings):
    run(case, tmp_path / "unbroken", *settings)
    line = [case, tmp_path / "out", *settings, "--wall-time", "0.000001s"]
    assert "(wall time); go on with --restart" in run(*line)
    while summary(tmp_path / "out")["status"] == "stopped":
        run(*line, "--restart")
    assert_same_results(tmp_path / "out", tmp_path / "unbroken")


def test_what_was_written_after_the_checkpoint_is_not_doubled(case, tmp_path):
    out, every = tmp_path / "out", "output[0]={type='xdmf', every=1}"
    run(case, tmp_path / "unbroken", every)
    run(case, out, every, "--wall-time", "0.000001s")
    early = (out / "checkpoint.h5").read_bytes()
    run(case, out, every, "--restart")
    (out / "checkpoint.h5").write_bytes(early)
    assert "going on from step 3," in run(case, out, every, "--restart")
    assert_same_results(out, tmp_path / "unbroken")


def test_a_finished_run_stays_as_it_is(case, tmp_path):
    out = tmp_path / "out"
    run(case, out, "flux[0].name=all")
    shutil.copytree(out, tmp_path / "before")
    run(case, out, "flux[0].name=all", "--restart")
    assert_same_results(out, tmp_path / "before", tolerance=0)
    for key in ("fields", "probes", "fluxes", "solver"):
        assert summary(out)[key] == summary(tmp_path / "before")[key]


def test_an_end_between_the_steps_keeps_the_order(case, tmp_path):
    # With nothing fixed and u(0) = 1, u' = 1 + t − u/2 gives u = 2t − 2 + 3 exp(−t/2).
    errors, uniform = [], ["boundary=[]", "fields.u.initial=1"]
    for steps in (20, 40):
        out, end = tmp_path / str(steps), 2 + 0.5 / steps
        run(case, out, *uniform, f"time.step={1 / steps}")
        assert "the step is now" in run(
            case, out, *uniform, f"time.step={1 / steps}", f"time.end={end}", "--restart"
        )
        rows = history(out)
        times = np.array(rows["time"])
        assert rows["step"] == list(range(2 * steps + 2)) and times[-1] == frames(out)[0][-1] == end
        assert summary(out)["certificate"]["verdict"] == "holds"
        errors.append(abs(rows["centre.u"] - (2 * times - 2 + 3 * np.exp(-times / 2))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


@pytest.fixture
def stopped(case, tmp_path):
    run(case, tmp_path / "out", "--wall-time", "0.000001s")
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("mesh.cells=9", "mesh.cells was 8 and is 9"),
        ("mesh.upper=1.5", "mesh.digest"),
        ("parameters.eps=0.2", "parameters.eps was 0.1 and is 0.2"),
        ("fields.u.source=1 - t", "fields.u.source was '1 + t' and is '1 - t'"),
        ("fields.u.capacity=2", "fields.u.capacity was the default and is 2"),
        ("fields.u.degree=2", "fields.u.degree"),
        ("boundary[0].region=right", "boundary[0].region"),
        ("boundary=[]", "boundary[0].type"),
        ("time.step=0.05", "time.step"),
        ("time.order=2", "time.order"),
        ("time.jumps=[0.3]", "time.jumps"),
        ("probe[0].point=[0.25]", "probe[0].point"),
        ("time.end=0.2", "end: the checkpoint is at t = 0.3"),
    ],
)
def test_a_change_is_refused_by_name(case, stopped, setting, words):
    before = contents(stopped)
    assert words in run(case, stopped, setting, "--restart", expect=2)
    assert contents(stopped) == before


def test_another_spelling_is_no_change(case, stopped, tmp_path):
    run(case, tmp_path / "unbroken")
    spellings = [
        *("fields.u.capacity='1.0'", "fields.u.degree=1", "fields.u.source=(1.0+t)", "parameters.eps='1e-1'"),
        *("boundary[0].value='0'", "boundary[0].field=u", "boundary[0].region=['left']", "mesh.upper=1"),
        *("boundary[0].type=Dirichlet", "time.start=0", "title=Again", "solver.method=direct"),
    ]
    run(case, stopped, *spellings, "--restart")
    assert_same_results(stopped, tmp_path / "unbroken")


def _from_the_future(path):
    with h5py.File(path, "r+") as file:
        file["record"][()] = json.dumps(json.loads(file["record"][()]) | {"format": 99})


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("checkpoint.h5", lambda path: path.write_bytes(path.read_bytes()[:-9]), "not a whole checkpoint"),
        ("checkpoint.h5", _from_the_future, "format 99"),
        ("checkpoint.h5", lambda path: path.unlink(), "no checkpoint.h5"),
        ("history.csv", lambda path: path.unlink(), "history.csv is missing"),
        ("solution.xdmf", lambda path: path.unlink(), "solution.xdmf is missing"),
        ("solution-data", shutil.rmtree, "mesh.h5 is missing"),
        ("solution-data/mesh.h5", lambda path: path.unlink(), "mesh.h5 is missing"),
        ("solution-data/frames-0000.h5", lambda path: path.unlink(), "frames-0000.h5 is missing"),
        ("solution-data/frames-0000.h5", lambda path: path.write_bytes(path.read_bytes()[:-9]), "damaged"),
    ],
)
def test_a_damaged_folder_is_refused_and_left_alone(case, stopped, name, damage, words):
    early = (stopped / "checkpoint.h5").read_bytes()
    run(case, stopped, "--restart")
    (stopped / "checkpoint.h5").write_bytes(early)  # as after a kill, there are rows and frames past it
    (stopped / "summary.json").unlink()
    damage(stopped / name)
    before = contents(stopped)
    assert words in run(case, stopped, "--restart", expect=2)
    assert contents(stopped) == before


def test_only_the_same_case_starts_again(case, tmp_path):
    out, failing = tmp_path / "out", "solver.petsc_options={pc_type='jacobi', ksp_type='preonly'}"
    run(case, out, failing, expect=1)
    before = contents(out)
    assert "parameters.eps was 0.1" in run(case, out, "parameters.eps=0.2", "--restart", expect=2)
    assert contents(out) == before
    assert "starting again" in run(case, out, "--restart")


def test_a_failed_run_without_its_checkpoint_is_kept(case, stopped):
    run(case, stopped, "solver.petsc_options={pc_type='jacobi', ksp_type='preonly'}", "--restart", expect=1)
    (stopped / "checkpoint.h5").unlink()
    before = contents(stopped)
    assert "no checkpoint.h5" in run(case, stopped, "--restart", expect=2)
    assert contents(stopped) == before


def test_the_order_of_regions_is_part_of_the_problem(tmp_path):
    layers = EXAMPLES / "two-layers.toml"
    table = tomllib.loads(layers.read_text("utf-8"))["fields"]["u"]["diffusion"]
    swapped = ", ".join(f"{name} = {table[name]!r}" for name in reversed(table))
    run(layers, tmp_path, "--wall-time", "0.000001s")
    message = run(layers, tmp_path, f"fields.u.diffusion={{{swapped}}}", "--restart", expect=2)
    assert "the order of the regions in fields.u.diffusion" in message


def test_a_later_end_may_bring_more_samples_and_jumps(case, tmp_path):
    out, samples = tmp_path / "out", tmp_path / "heat.csv"
    settings = [
        "series.heat.file=heat.csv",
        "fields.u.source=heat(2 * t)",
        "output[0]={type='xdmf', every=5}",
    ]
    longer = [*settings, "time.end=2", "time.jumps=[1.5]"]
    samples.write_text("0,1\n1,3\n2,2\n")
    run(case, out, *settings)
    run(case, out, *settings, "--restart")  # it reads no sample, and must not forget which were read
    for changed in ("1.5,0\n2,2", "2,2.5"):
        samples.write_text(f"0,1\n1,3\n{changed}\n4,0\n")
        assert "series.heat" in run(case, out, *longer, "--restart", expect=2)
    samples.write_text("0,1\n1,3\n2,2\n4,0\n")
    run(case, out, *longer, "--restart")
    run(case, tmp_path / "unbroken", *longer)
    assert_same_results(out, tmp_path / "unbroken")


def test_a_moved_project_runs_again(tmp_path):
    (project := tmp_path / "here").mkdir()
    (project / "heat.csv").write_text("0,1\n1,2\n")
    settings = ["series.heat.file=heat.csv", "fields.u.source=heat(t)", "mesh={shape='interval'}"]
    run(write_case(project), project / "results" / "first", *settings)
    first = project.rename(tmp_path / "there") / "results" / "first"
    run(first / "resolved.toml", tmp_path / "second")
    assert_same_results(tmp_path / "second", first, tolerance=0)
    resolved = tomllib.loads((first / "resolved.toml").read_text("utf-8"))
    assert (resolved["mesh"]["cells"], resolved["solver"]["quadrature_degree"]) == (32, 3)


def test_there_must_be_a_run_to_restart(case, tmp_path):
    assert "holds no run" in run(case, tmp_path / "typo", "--restart", expect=2)
    assert not (tmp_path / "typo").exists()


def test_the_resolved_case_runs_again_from_anywhere(case, tmp_path):
    (tmp_path / "heat.csv").write_text("0,1\n1,2\n")
    settings = ["series.heat.file=heat.csv", "fields.u.source=heat(t)", "time.order=4", *TIMED]
    run(case, tmp_path / "first", *settings)
    run(tmp_path / "first" / "resolved.toml", tmp_path / "second")
    assert_same_results(tmp_path / "second", tmp_path / "first", tolerance=0)
    assert "going on" in run(tmp_path / "first" / "resolved.toml", tmp_path / "first", "--restart")
    (tmp_path / "heat.csv").write_text("0,1\n1,3\n")
    assert "series.heat" in run(case, tmp_path / "first", *settings, "--restart", expect=2)
