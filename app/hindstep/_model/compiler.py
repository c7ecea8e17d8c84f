"""Form compilation with a cache that a killed run cannot block."""

import fcntl
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx.naming import compute_signature
from mpi4py import MPI

from hindstep._errors import SolveError, collectively

T = TypeVar("T")

# Without errno, the C compiler may inline and hoist the calls to the maths library.
_FLAGS = ["-O2", "-g0", "-fno-math-errno"]


def compile_form(form: ufl.Form) -> fem.Form:
    form = _with_shared_markers(form)
    comm = form.ufl_domain().ufl_cargo().comm
    return _guarded(comm, form.signature(), lambda options: fem.form(form, jit_options=options))


def compile_expression(expression: ufl.core.expr.Expr, points: np.ndarray, comm: MPI.Comm) -> fem.Expression:
    return _guarded(
        comm,
        compute_signature([(expression, points)], ""),
        lambda options: fem.Expression(expression, points, comm=comm, jit_options=options),
    )


def _with_shared_markers(form: ufl.Form) -> ufl.Form:
    """dolfinx reads the markers of a kind of integral from the first one, which may have none."""
    markers: dict[str, Any] = defaultdict(lambda: None)
    for integral in form.integrals():
        if integral.subdomain_data() is not None:
            markers[integral.integral_type()] = integral.subdomain_data()
    return ufl.Form(
        [
            each.reconstruct(subdomain_data=markers[each.integral_type()])
            if each.subdomain_data() is None
            else each
            for each in form.integrals()
        ]
    )


def _guarded(comm: MPI.Comm, signature: str, build: Callable[[dict[str, Any]], T]) -> T:
    """Give each form a folder and a lock, so that unfinished files there can only be a dead run's."""
    folder = Path(jit.get_options()["cache_dir"]) / "hindstep" / comm.bcast(signature[:32])
    with ExitStack() as held:
        with collectively(comm):
            if comm.rank == 0:
                _claim(folder, held)
        try:
            return build({"cache_dir": folder, "cffi_extra_compile_args": _FLAGS, "timeout": 120})
        except Exception as error:
            raise SolveError(
                f"a form could not be compiled in {folder}: {str(error)[-300:]}. "
                "Check that a C compiler is on PATH and that the disk has room."
            ) from error


def _claim(folder: Path, held: ExitStack) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = held.enter_context((folder / "lock").open("w"))
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
    except OSError as error:
        raise SolveError(
            f"cannot write the form cache {folder}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a folder that you can write."
        ) from None
