"""ParaView itself reads the output. Run by ./run paraview."""

import json
import os
import shutil
import subprocess
import time

import numpy as np
import pytest

from support import command, hindstep, summary

pytestmark = pytest.mark.paraview

CASE = """
[mesh]
shape = "{shape}"
cells = 3

[fields.u]
degree = 2
source = "manufactured"
exact = "(1 + t) * (1/3 + x^2 + x*y)"

[[boundary]]
type = "dirichlet"
value = "exact"

[time]
end = 1
step = 0.01

[[output]]
type = "xdmf"
interval = 0.137
"""

# For each line on stdin, this opens the file with each reader and prints what it found.
READ = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

readers = []  # they stay open, as in a window that is left open
for line in sys.__stdin__:
    found = {}
    for name, key in dict(XDMFReader="FileNames", Xdmf3ReaderS="FileName", Xdmf3ReaderT="FileName").items():
        if hasattr(simple, name):
            readers.append(reader := getattr(simple, name)(**{key: [line.strip()]}))
            reader.UpdatePipelineInformation()
            found[name] = {"times": list(reader.TimestepValues), "frames": []}
            for time in found[name]["times"][-12:]:
                reader.UpdatePipeline(time)
                grid = servermanager.Fetch(reader)
                points, u = map(vtk_to_numpy, (grid.GetPoints().GetData(), grid.GetPointData().GetArray("u")))
                found[name]["frames"].append([time, points.tolist(), u.tolist(), grid.GetCellType(0)])
    print("found", json.dumps(found), file=sys.__stdout__, flush=True)
"""
QUADRATIC_CELL = {"rectangle": 22, "box": 24}  # VTK's numbers


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    script = tmp_path_factory.mktemp("paraview") / "read.py"
    script.write_text(READ)
    # ParaView is not in the project's lock file, so that it cannot keep the project from installing.
    fetch = (
        [] if shutil.which("pvpython") else [os.environ.get("PIXI_EXE", "pixi"), "exec", "--spec", "paraview"]
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*fetch, "pvpython", script], env=dict(os.environ), **pipes) as paraview:

        def ask(path):
            print(path, file=paraview.stdin, flush=True)
            found = json.loads(next(line for line in paraview.stdout if line.startswith("found "))[6:])
            assert "XDMFReader" in found
            print("readers:", *found)
            return found.values()

        yield ask
    assert paraview.returncode == 0


def check(found, shape):
    assert found["frames"]
    for t, points, u, cell in found["frames"]:
        x, y, _ = np.transpose(points)
        assert (len(u), cell) == (7 ** (2 if shape == "rectangle" else 3), QUADRATIC_CELL[shape])
        np.testing.assert_allclose(u, (1 + t) * (1 / 3 + x**2 + x * y), rtol=1e-10)


@pytest.mark.parametrize("shape", QUADRATIC_CELL)
def test_times_and_values_of_a_run_on_two_ranks(tmp_path, read, shape):
    (tmp_path / "case.toml").write_text(CASE.format(shape=shape))
    hindstep("run", tmp_path / "case.toml", "-o", tmp_path / "out", ranks=2)
    for found in read(tmp_path / "out/solution.xdmf"):
        assert found["times"] == pytest.approx([*(0.137 * np.arange(8)), 1], abs=1e-14)
        check(found, shape)


def test_while_the_job_runs(tmp_path, read):
    (tmp_path / "case.toml").write_text(CASE.format(shape="rectangle").replace("0.137", "1.37"))
    arguments = ["run", tmp_path / "case.toml", "-o", tmp_path / "out", "--set", "time.end=1e5"]
    path, seen = tmp_path / "out/solution.xdmf", 1
    with subprocess.Popen(command("-m", "hindstep", *arguments, ranks=2), env=dict(os.environ)) as job:
        try:
            for _ in range(3):
                while job.poll() is None and not (path.exists() and path.read_text().count("<Time") > seen):
                    time.sleep(0.05)
                for found in read(path):
                    assert len(found["times"]) >= seen
                    seen = len(found["times"])
                    assert found["times"] == pytest.approx(1.37 * np.arange(seen), rel=1e-14)
                    check(found, "rectangle")
            assert job.poll() is None
        finally:
            job.terminate()
    assert summary(tmp_path / "out")["status"] == "stopped"
    for found in read(path):
        assert len(found["times"]) == int(summary(tmp_path / "out")["time"] / 1.37 + 1e-9) + 1
        check(found, "rectangle")
