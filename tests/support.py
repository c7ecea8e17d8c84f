"""Running Hindstep as its users do."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

# Tests put more ranks than cores on a machine, where MPICH's busy waiting is 25 times slower.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
PUBLIC_MESHES = ROOT.parent / "shared" / "meshes"


def command(*arguments, ranks=1):
    """The command line of `python ARGUMENTS` on some ranks."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, expect=0, **options):
    # os.environ predates MPI_Init, whose additions would confuse a child's own MPI.
    options.setdefault("env", dict(os.environ))
    done = subprocess.run(
        command(*arguments, ranks=ranks), capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def hindstep(*arguments, **options):
    return python("-m", "hindstep", *arguments, **options)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def history(folder):
    """The columns of history.csv; an empty cell is NaN."""
    with (folder / "history.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [float(row[name] or "nan") for row in rows] for name in rows[0]}
