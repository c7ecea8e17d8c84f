"""Which PETSc options a case may give: none that runs code or writes a file."""

import re
from collections.abc import Mapping
from typing import Any

from hindstep._errors import InputError, located

_NUMBER = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_VIEWER = re.compile(r"view|monitor|converged_r")
_WRITER = re.compile(r"(^|_)(dump|save|file|filename)(_|$)")
_TERMINAL = re.compile(r"|true|false|ascii|(ascii)?:(stdout|stderr)?(:\w*)?")


def check_petsc_options(options: Mapping[str, Any]) -> None:
    for key, value in options.items():
        with located(f"solver.petsc_options.{key}"):
            _check(key, str(value).lower() if isinstance(value, bool) else str(value))


def _check(key: str, text: str) -> None:
    if not re.fullmatch(r"-*[A-Za-z]\w{0,200}", key, re.ASCII):
        raise InputError("an option's name has letters, digits and _, as in ksp_type. Correct it.")
    key = key.lstrip("-").lower()
    if "python" in f"{key} {text}".lower():
        raise InputError("a case file runs no code. Give this option through the Python API.")
    if _WRITER.search(key) or ((_VIEWER.search(key) or ":" in text) and not _TERMINAL.fullmatch(text)):
        raise InputError(
            'it would write a file, over any of that name. Give "" to print to the terminal, '
            "or give this option through the Python API."
        )
    if key.endswith(("_rtol", "_atol", "_max_it")) and not re.fullmatch(_NUMBER, text):
        raise InputError(f"give a number that is not negative, not {text!r}.")
