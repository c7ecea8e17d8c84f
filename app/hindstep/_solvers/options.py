"""Giving options to one PETSc object without leaving them in the global database."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

from petsc4py import PETSc

_numbers = count()


def new_prefix() -> str:
    return f"hindstep{next(_numbers)}_"


@contextmanager
def options_set(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = None if value == "" else value
    try:
        yield
    finally:
        for key in options:
            database.delValue(key)


def is_used(prefix: str, key: str) -> bool:
    return PETSc.Options().used(prefix + key)  # `used` ignores a database's own prefix


def petsc_message(error: PETSc.Error) -> str:
    """PETSc's own words, without its call stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines() if "() at " not in line]
    return " ".join(filter(None, lines)) or str(error)


def reason_name(reasons: type, value: int) -> str:
    return next((name for name in dir(reasons) if getattr(reasons, name) == value), str(value))
