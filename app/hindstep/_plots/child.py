"""Pictures are drawn in a child process, because VTK crashes where it finds no OpenGL."""

import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

_LAUNCHER_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "HYDI_",
    "HYDRA_",
    "MPI_LOCAL",
    "MPIR_",
    "I_MPI_",
    "PALS_",
    "SLURM_",
)
_EGL_VENDORS_VARIABLE = "__EGL_VENDOR_LIBRARY_DIRS"
_SYSTEM_EGL_VENDORS = "/etc/glvnd/egl_vendor.d:/usr/share/glvnd/egl_vendor.d"
_TERMINAL_COLOUR_CODE = r"\x1b\[[0-9;]*m"


@dataclass
class Outcome:
    """Holds the file names of the pictures that were drawn, and a message for each failure."""

    pictures: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def draw(
    folder: Path, target: Path, *, animation: bool, cut: str | None = None, timeout: float | None = None
) -> Outcome:
    """Draw the run in `folder` into `target` in a child process, which is killed after `timeout` seconds.

    `cut` takes the place of the case's own.
    """
    # -P keeps the Python files of the current folder from being imported.
    command = [sys.executable, "-P", "-m", __package__, str(folder), str(target)]
    if animation:
        command.append("--animation")
    if cut is not None:
        command.append(f"--cut={cut}")
    with subprocess.Popen(
        command,
        env=_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
    ) as child:
        try:
            stdout, stderr = child.communicate(timeout=timeout)
            failure = _failure_message(child.returncode, stderr)
        except subprocess.TimeoutExpired:
            child.kill()
            stdout, _ = child.communicate()
            failure = f"drawing took more than {timeout:g} s."
    outcome = _parse_reports(stdout)
    if failure:
        outcome.problems.append(failure)
    return outcome


def _parse_reports(stdout: str) -> Outcome:
    """Return what the child has reported in lines of JSON, ignoring whatever else it has printed."""
    # Both keys, "picture" and "problem", start with p.
    reports = [json.loads(line) for line in stdout.splitlines() if line.startswith('{"p')]
    return Outcome(
        pictures=[report["picture"] for report in reports if "picture" in report],
        problems=[report["problem"] for report in reports if "problem" in report],
    )


def _environment() -> dict[str, str]:
    """Return the child's environment, in which EGL also finds conda-forge's mesalib.

    It lacks the launcher's variables, by which an MPI library would take the child for a rank.
    """
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)
    }
    mesalib_vendors = Path(sys.base_prefix, "share/glvnd/egl_vendor.d")
    if mesalib_vendors.is_dir():
        environment.setdefault(_EGL_VENDORS_VARIABLE, f"{_SYSTEM_EGL_VENDORS}:{mesalib_vendors}")
    return environment


def _failure_message(return_code: int, stderr: str) -> str | None:
    """Return why the child failed, or None if it did not. A negative return code stands for a signal."""
    if return_code == 0:
        return None
    if return_code > 0:
        plain_stderr = re.sub(_TERMINAL_COLOUR_CODE, "", stderr).strip()
        last_line = plain_stderr.rpartition("\n")[2]
        reason = last_line or f"exit code {return_code}"
        return f"drawing failed: {reason}"
    signal_number = -return_code
    cause = signal.strsignal(signal_number)
    if signal_number in (signal.SIGSEGV, signal.SIGABRT) and re.search("OpenGL|EGL|OSMesa|GLX", stderr):
        return (
            f"the fields cannot be drawn, as VTK found no working OpenGL ({cause}). Install conda-forge's "
            "mesalib or the system's EGL or OSMesa library, or draw them on another machine."
        )
    return f"the drawing process was ended by a signal ({cause})."
