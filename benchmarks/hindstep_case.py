"""Hindstep as its users run it: a plain case file through `hindstep run`, with the default settings."""

import json
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import tomli_w

from setting import Setting, answer


def tables(setting: Setting) -> dict[str, Any]:
    axes = "xyz"[: setting.dimension]
    field: dict[str, Any] = {"degree": setting.degree, "diffusion": setting.diffusion}
    time: dict[str, Any] = {"end": setting.end, "step": setting.step, "order": setting.order}
    case = {"mesh": {"shape": ["rectangle", "box"][setting.dimension - 2], "cells": setting.cells}}
    if setting.tolerance:
        time["adaptive"] = {"rtol": setting.tolerance, "atol": setting.tolerance}
    if setting.kind == "allen-cahn":
        initial = f"tanh((0.06 - (x - 0.5)^2/2 - (y - 0.5)^2) / sqrt({setting.diffusion}))"
        time["scheme"] = setting.method or "implicit"
        return case | {"fields": {"u": field | {"reaction": "u - u^3", "initial": initial}}, "time": time}
    time["starter"] = setting.method or "runge-kutta"
    exact = "cos(2*pi*t) * " + " * ".join(f"sin(pi*{axis})" for axis in axes)
    if setting.kind == "gaussian":
        exact = "exp(-150 * ((x - 0.4 - 0.2*t)^2 + " + " + ".join(f"({a} - 0.5)^2" for a in axes[1:]) + "))"
    reaction = "(1 + x) * cos(t) * u" if setting.kind == "moving" else "(1 + x) * u"
    field |= {"reaction": reaction, "source": "manufactured", "exact": exact}
    return case | {"fields": {"u": field}, "boundary": [{"type": "dirichlet", "value": 0}], "time": time}


def last_frame_error(folder: Path, setting: Setting) -> float:
    import h5py
    import numpy as np

    from discretisation import Discretisation, fem

    u = fem.Function(Discretisation(setting).space)
    with (
        h5py.File(folder / "solution-data/mesh.h5") as mesh,
        h5py.File(max(folder.glob("*/frames-*"))) as data,
    ):
        frames = (folder / "solution.xdmf").read_text().count("<Time ")
        points, values = mesh["points"][:], data[f"field0/{frames - 1}"][:]
    own = u.function_space.tabulate_dof_coordinates()
    u.x.array[np.lexsort(own.round(9).T)] = values[np.lexsort(points.round(9).T)]
    return Discretisation(setting).error(u)


def measure(setting: Setting) -> None:
    from mpi4py import MPI

    from hindstep._cli.main import main

    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(comm.bcast(scratch))
        if comm.rank == 0:
            (folder / "case.toml").write_text(tomli_w.dumps(tables(setting)))
        with redirect_stdout(sys.stderr):
            if main(["run", str(folder / "case.toml"), "--output", str(folder / "out")]):
                sys.exit(1)
        if comm.rank == 0:
            summary = json.loads((folder / "out/summary.json").read_text())
            seconds = summary["seconds"]
            answer(
                error=summary["fields"]["u"].get("l2_error") or last_frame_error(folder / "out", setting),
                seconds=sum(seconds.values()) - seconds["output"],
                step_seconds=seconds["stepping"] / (summary["steps"] + 1 - setting.order),
                summary=summary,
            )


if __name__ == "__main__":
    measure(Setting.given())
