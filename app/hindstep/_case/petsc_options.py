"""Check the PETSc options of a case, which may neither run code nor write a file."""

import re
from collections.abc import Mapping
from typing import Any

from hindstep._errors import InputError, located

_UNSIGNED_NUMBER = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_VIEWER_OPTION = re.compile(r"view|monitor|converged_r")
_FILE_OPTION = re.compile(r"(^|_)(dump|save|file|filename)(_|$)")
# These values of a viewer, the empty one included, write nowhere but to the terminal.
_TERMINAL_VIEWER = re.compile(r"|true|false|ascii|(ascii)?:(stdout|stderr)?(:\w*)?")


def check_petsc_options(options: Mapping[str, Any]) -> None:
    """Raise an InputError if an option is malformed, would run code or would write a file."""
    for key, value in options.items():
        with located(f"solver.petsc_options.{key}"):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            _check_option(key, text)


def _check_option(key: str, text: str) -> None:
    """Raise an InputError if a case may not set the option `key` to the value `text`."""
    if not re.fullmatch(r"-*[A-Za-z]\w{0,200}", key, re.ASCII):
        raise InputError("an option's name has letters, digits and _, as in ksp_type. Correct it.")
    key = key.lstrip("-").lower()
    if "python" in f"{key} {text}".lower():
        raise InputError("a case file runs no code. Give this option through the Python API.")
    is_viewer = _VIEWER_OPTION.search(key) or ":" in text
    views_into_file = is_viewer and not _TERMINAL_VIEWER.fullmatch(text)
    if _FILE_OPTION.search(key) or views_into_file:
        raise InputError(
            'it would write a file, over any of that name. Give "" to print to the terminal, '
            "or give this option through the Python API."
        )
    if key.endswith(("_rtol", "_atol", "_max_it")) and not re.fullmatch(_UNSIGNED_NUMBER, text):
        raise InputError(f"give a number that is not negative, not {text!r}.")
