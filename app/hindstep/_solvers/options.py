"""Give options to one PETSc object without leaving them in the global database."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

from petsc4py import PETSc

_prefix_numbers = count()


def new_prefix() -> str:
    """Return an options prefix that no other PETSc object in this process has."""
    return f"hindstep{next(_prefix_numbers)}_"


@contextmanager
def options_set(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Keep the options in PETSc's database, under `prefix`, within the block. The value "" sets a flag."""
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = None if value == "" else value
    try:
        yield
    finally:
        for key in options:
            database.delValue(key)


def is_used(prefix: str, key: str) -> bool:
    """Return whether PETSc has read the option `key` under `prefix`."""
    return PETSc.Options().used(prefix + key)  # `used` ignores a database's own prefix


def petsc_message(error: PETSc.Error) -> str:
    """Return the message of a PETSc error on one line, without its call stack."""
    lines = [line for line in str(error).splitlines() if "() at " not in line]
    messages = [line.partition("] ")[2] for line in lines]  # they start with the rank, as in "[0] "
    return " ".join(filter(None, messages)) or str(error)


def reason_name(reasons: type, value: int) -> str:
    """Return the name of a value in an enumeration such as `KSP.ConvergedReason`, or else its digits."""
    return next((name for name in dir(reasons) if getattr(reasons, name) == value), str(value))
