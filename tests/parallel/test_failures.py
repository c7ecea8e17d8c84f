"""Failures end all ranks together, with one message, and keep what was written."""

import os
import re
import resource

import numpy as np
import pytest

from jobs import (
    BAD_SETTINGS,
    assert_same_results,
    batch,
    contents,
    frames,
    run,
    run_line,
    started,
    write_case,
)
from support import hindstep, history, summary

WEAK = "solver.petsc_options={{pc_type='jacobi', {}}}"
CUBIC = "fields.u.reaction=-5 * u^3"
# The settings, the words of the message, and the steps that were taken.
FAILED_SOLVES = [
    ([WEAK.format("ksp_type='cg', ksp_max_it=1")], "step 1 at t = 0.1: .*DIVERGED", 0),
    ([WEAK.format("ksp_type='preonly'")], "step 1 at t = 0.1: .*residual", 0),
    ([WEAK.format("ksp_type='cg', ksp_max_it=1, ksp_convergence_test='skip'")], "step 1 at .*residual", 0),
    ([CUBIC, "solver.petsc_options.snes_type=ksponly"], r"step \d at .*before it has converged", 0),
    (["fields.u.source=sqrt(0.55 - t)"], "step 6 at t = 0.6: .*fields.u.source is not finite", 5),
    (["fields.u.reaction=1e4 * u", "time.step=1e-4"], r"step \d+ at t = 0.0\d+: .*not finite", None),
]


def assert_failed(folder, message, pattern, steps):
    assert message.count("\n") == 1 and re.search(pattern, message), message
    result = summary(folder)
    assert result["status"] == "failed" and result["error"] in message and steps in (None, result["steps"])
    assert history(folder)["step"] == list(range(result["steps"] + 1))
    assert len(frames(folder)[0]) == result["steps"] // 10 + 1 and np.isfinite(frames(folder)[1]).all()


@pytest.mark.parametrize(("settings", "pattern", "steps"), FAILED_SOLVES)
def test_a_failed_solve_is_never_a_success(tmp_path, settings, pattern, steps):
    message = run(write_case(tmp_path), tmp_path / "out", *settings, expect=1)
    assert_failed(tmp_path / "out", message, pattern, steps)


def test_all_ranks_fail_together_and_one_prints(tmp_path):
    case, out = write_case(tmp_path), tmp_path / "out"
    (tmp_path / "short.csv").write_text("0,1\n0.5,2\n")
    run(case, out)
    before = contents(out)
    bad = [(run_line(case, out, "--overwrite", *settings), words) for settings, words in BAD_SETTINGS]
    bad += [
        (run_line(tmp_path / "none.toml", out), ["no such file"]),
        (run_line(case, case / "below"), ["cannot write"]),
        (run_line(case, out), ["earlier results"]),
        (run_line(case, out, "--restart", "mesh.cells=9"), ["mesh.cells"]),
        (run_line(case, out, "--wall-time", "soon"), ["duration"]),
    ]
    failing = [run_line(case, tmp_path / str(n), *each[0]) for n, each in enumerate(FAILED_SOLVES[:-1])]
    results = batch([line for line, _ in bad] + failing, ranks=2)
    for (line, words), (first, second) in zip(bad, results, strict=False):
        assert (first[0], first[2].count("\n"), second) == (2, 1, [2, "", ""]), (line, first)
        assert [word for word in words if word not in first[2]] == []
    assert contents(out) == before
    for n, (first, second) in enumerate(results[len(bad) :]):
        assert (first[0], second) == (1, [1, "", ""])
        assert_failed(tmp_path / str(n), first[2], *FAILED_SOLVES[n][1:])


def test_the_launcher_passes_the_exit_code_on(tmp_path):
    done = hindstep(*run_line(write_case(tmp_path), tmp_path / "out", "probe[0].point=2"), ranks=2, expect=2)
    assert done.stderr.count("\n") == 1 and "outside the mesh" in done.stderr


@pytest.mark.parametrize(
    ("full", "settings"),
    [
        ("history.csv", ["time.step=0.001", "output[0]={type='xdmf', every=500}"]),
        (
            "solution.xdmf",
            ["time.step=0.002", "output[0]={type='xdmf'}", "output[1]={type='table', every=5}"],
        ),
        ("checkpoint.h5", ["mesh.cells=4000", "output[0]={type='xdmf', times=[0]}"]),
        ("frames-", ["mesh.cells=4000", "output[0]={type='xdmf'}"]),
    ],
)
def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, full, settings):
    case, out = write_case(tmp_path), tmp_path / "out"
    run(case, tmp_path / "unbroken", *settings)
    # The index outgrows the data files only late in a run.
    run(
        case,
        out,
        *settings,
        *(["time.end=0.99"] if full == "solution.xdmf" else ["--wall-time", "0.000001s"]),
    )
    checkpoint, limits = (out / "checkpoint.h5").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (130_000, limits[1]))
    try:
        message = run(case, out, *settings, "--restart", expect=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot write" in message and full in message and "Make room" in message
    assert summary(out)["status"] == "failed" and (out / "checkpoint.h5").read_bytes() == checkpoint
    assert len(frames(out)[0]) and (out / "history.csv").read_text().endswith("\n")
    assert not list(out.glob(".*.part"))
    run(case, out, *settings, "--restart")
    assert_same_results(out, tmp_path / "unbroken")


def test_a_log_that_cannot_be_written_does_not_cost_the_run(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with started(run_line(write_case(tmp_path), tmp_path / "out"), stdout=writer) as process:
        os.close(writer)
        assert (process.communicate(timeout=200)[1], process.returncode) == ("", 0)
    assert summary(tmp_path / "out")["status"] == "completed"
