"""Hindstep installed outside the checkout, and its batch script."""

import os
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np
import pytest

from support import EXAMPLES, ROOT, history, python, summary

SOURCES = ["app", "examples", "meshes", "pyproject.toml", "README.md", "LICENSE", ".gitignore"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=dict(os.environ), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of_the_checkout(folder):
    folder.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


def wheel(folder):
    """Built from the sdist, which must not take in the environment or results beside the source."""
    source = copy_of_the_checkout(folder / "source")
    for stray in (".pixi/envs/default/lib/big.py", "results/demo/history.csv"):
        (source / stray).parent.mkdir(parents=True)
        (source / stray).write_text("1")
    python("-m", "hatchling", "build", "-t", "sdist", "-d", folder, cwd=source)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as sdist:
        tops = {Path(name).parts[1] for name in sdist.getnames()}
        sdist.extractall(folder / "sdist", filter="data")
    assert tops == {*SOURCES, "PKG-INFO"}
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=next((folder / "sdist").iterdir()))
    return next(folder.glob("*.whl"))


def git_url(folder):
    source = copy_of_the_checkout(folder / "source")
    run("git", "init", "-q", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "All", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, pytest.param(git_url, marks=pytest.mark.slow)])
def test_an_installed_copy_runs_an_example_with_its_mesh(tmp_path, package):
    venv, work = tmp_path / "venv", tmp_path / "work"
    python("-m", "venv", "--system-site-packages", "--without-pip", venv)
    options = ["--no-index", "--no-build-isolation", "--no-deps", "--no-compile", "--ignore-installed"]
    run(venv / "bin/python", "-m", "pip", "install", *options, package(tmp_path), cwd=tmp_path)
    shutil.rmtree(tmp_path / "source")
    work.mkdir()
    home = run(venv / "bin/python", "-c", "import hindstep; print(hindstep.__file__)", cwd=work)
    assert Path(home.strip()).is_relative_to(venv)

    listing = run(venv / "bin/hindstep", "example", cwd=work).partition("\n\n")[0]
    assert {line.split()[0] for line in listing.splitlines()} == {p.stem for p in EXAMPLES.glob("*.toml")}
    run(venv / "bin/hindstep", "example", "two-layers", cwd=work)
    assert sorted(each.name for each in work.iterdir()) == ["layers.msh", "two-layers.toml"]
    run(venv / "bin/hindstep", "run", "two-layers.toml", cwd=work)
    series_solution = 0.7847144118
    assert summary(work / "results/two-layers")["probes"]["interface"]["u"] == pytest.approx(
        series_solution, abs=1e-4
    )


@pytest.mark.parametrize(
    ("sent", "requeued"),
    [(signal.SIGUSR1, True), pytest.param(signal.SIGTERM, False, marks=pytest.mark.slow)],
)
def test_the_batch_script_stops_requeues_and_goes_on(tmp_path, sent, requeued):
    """Slurm is played by a signal, and by an scontrol that notes its arguments."""
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> asked\n')
    (tmp_path / "scontrol").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "SLURM_NTASKS": "2", "SLURM_JOB_ID": "7"}}
    script, out = ["bash", ROOT / "docker/slurm.sh", EXAMPLES / "two-layers.toml", "o t"], tmp_path / "o t"

    script.append("--overwrite")
    out.mkdir()
    (out / "resolved.toml").write_text("of an earlier run")

    with subprocess.Popen([*script, "--set", "time.end=500"], **options) as job:
        while job.poll() is None and not (out / "solution.xdmf").exists():
            time.sleep(0.05)
        job.send_signal(sent)
    assert (job.returncode, summary(out)["status"]) == (0, "stopped")

    steps = summary(out)["steps"] + 10
    options["env"]["SLURM_RESTART_COUNT"] = "1"
    log = subprocess.check_output([*script, "--set", f"time.end={steps * 0.005}"], timeout=300, **options)
    assert f"going on from step {steps - 10},".encode() in log
    assert summary(out)["status"] == "completed"
    np.testing.assert_array_equal(history(out)["step"], range(steps + 1))
    assert [each.read_text() for each in tmp_path.glob("asked")] == ["requeue 7\n"] * requeued
