"""This is the entry point, where every failure ends as a message and an exit code, on all ranks."""

import argparse
import gc
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from time import monotonic
from types import ModuleType

from hindstep._cli import parser
from hindstep._cli.signals import StopRequest
from hindstep._errors import HindstepError, InputError

_EXIT_FAILURE = 1
_EXIT_BAD_INPUT = 2
# A shell reports 128 + N for a process that signal N has ended.
_EXIT_INTERRUPTED = 128 + signal.SIGINT
_EXIT_BROKEN_PIPE = 128 + signal.SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments` (by default, the process's) name, and return the exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a batch log may have an ASCII locale
            stream.reconfigure(errors="replace")
    argument_parser = parser.build()
    args = argument_parser.parse_args(arguments)
    if args.command is None:
        argument_parser.print_help()
        return 0
    args.started = monotonic()
    try:
        return _execute(args)
    except HindstepError as error:
        _print_error(str(error))
        return _EXIT_BAD_INPUT if isinstance(error, InputError) else _EXIT_FAILURE
    except ModuleNotFoundError as error:
        _print_error(f"{error}. Hindstep needs FEniCSx 0.11 with PETSc; its README says how to install them.")
        return _abort_if_parallel(_EXIT_FAILURE)
    except BrokenPipeError:
        return _abort_if_parallel(_EXIT_BROKEN_PIPE)
    except KeyboardInterrupt:
        _print_error("interrupted.")
        return _abort_if_parallel(_EXIT_INTERRUPTED)
    except MemoryError:
        print("error: out of memory. Use a coarser mesh, an iterative solver or more nodes.", file=sys.stderr)
        return _abort_if_parallel(_EXIT_FAILURE)
    except Exception:
        traceback.print_exc()
        return _abort_if_parallel(_EXIT_FAILURE)


def _execute(args: argparse.Namespace) -> int:
    """Import the module that is named after the command, and return the exit code of its `execute`.

    `args.stop` is set to a StopRequest for the commands `run` and `sweep`, and to None for the others.
    """
    stop_context = StopRequest() if args.command in ("run", "sweep") else nullcontext()
    with stop_context as stop_request:
        args.stop = stop_request
        command = _import_without_gc(f"hindstep._cli.{args.command}")
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would make a closed pipe fatal
        return command.execute(args)


def _import_without_gc(name: str) -> ModuleType:
    """Import and return a module, and keep the garbage collector away from the objects made so far.

    Imports make many objects and no garbage; not searching them saves a tenth of a small run.
    """
    if name not in sys.modules:
        gc.disable()
        try:
            import_module(name)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[name]


def _print_error(message: str) -> None:
    """Print the message on the first rank only, without importing MPI for that."""
    mpi = sys.modules.get("mpi4py.MPI")
    is_first_rank = (mpi.COMM_WORLD.rank == 0) if mpi else parser.is_first_rank()
    if is_first_rank:
        with suppress(OSError):  # the log may be on the disk that is full
            print(f"error: {message}", file=sys.stderr, flush=True)


def _abort_if_parallel(code: int) -> int:
    """Abort all ranks with the exit code if there are several; otherwise return the code.

    A failure that only one rank may have met would leave the others waiting.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(code)
    return code
