"""Drawing in a process of its own, because VTK crashes where it finds no OpenGL."""

import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "HYDI_", "HYDRA_", "MPI_LOCAL", "MPIR_", "I_MPI_", "PALS_", "SLURM_")
_EGL_VENDORS = "__EGL_VENDOR_LIBRARY_DIRS"


@dataclass
class Outcome:
    pictures: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def draw(folder: Path, target: Path, *, animation: bool, seconds: float | None = None) -> Outcome:
    # -P keeps the Python files of the current folder from being imported.
    command = [sys.executable, "-P", "-m", __package__, str(folder), str(target)]
    with subprocess.Popen(
        command + ["--animation"] * animation,
        env=_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
    ) as child:
        try:
            out, err = child.communicate(timeout=seconds)
            failure = _failure(child.returncode, err)
        except subprocess.TimeoutExpired:
            child.kill()
            out, failure = child.communicate()[0], f"drawing took more than {seconds:g} s."
    reports = [json.loads(line) for line in out.splitlines() if line.startswith('{"p')]
    return Outcome(
        [each["picture"] for each in reports if "picture" in each],
        [each["problem"] for each in reports if "problem" in each] + ([failure] if failure else []),
    )


def _environment() -> dict[str, str]:
    """Without the launcher's variables, by which an MPI library would take the child for a rank."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER)}
    if (mesa := Path(sys.base_prefix, "share/glvnd/egl_vendor.d")).is_dir():  # conda-forge's mesalib
        environment.setdefault(_EGL_VENDORS, f"/etc/glvnd/egl_vendor.d:/usr/share/glvnd/egl_vendor.d:{mesa}")
    return environment


def _failure(code: int, stderr: str) -> str | None:
    if code == 0:
        return None
    if code > 0:
        last = re.sub(r"\x1b\[[0-9;]*m", "", stderr).strip().rpartition("\n")[2]
        return f"drawing failed: {last or f'exit code {code}'}"
    cause = signal.strsignal(-code)
    if -code in (signal.SIGSEGV, signal.SIGABRT) and re.search("OpenGL|EGL|OSMesa|GLX", stderr):
        return (
            f"the fields cannot be drawn, as VTK found no working OpenGL ({cause}). Install conda-forge's "
            "mesalib or the system's EGL or OSMesa library, or draw them on another machine."
        )
    return f"the drawing process was ended by a signal ({cause})."
