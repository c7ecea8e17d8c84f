"""The entry point: every failure ends as a message and an exit code, on all ranks."""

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


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a batch log may have an ASCII locale
            stream.reconfigure(errors="replace")
    commands = parser.build()
    args = commands.parse_args(arguments)
    if args.command is None:
        commands.print_help()
        return 0
    args.started = monotonic()
    try:
        with StopRequest() if args.command == "run" else nullcontext() as args.stop:
            command = _imported(f"hindstep._cli.{args.command}")
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would make a closed pipe fatal
            return command.execute(args)
    except HindstepError as error:
        _complain(str(error))
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:
        _complain(f"{error}. Hindstep needs FEniCSx 0.11 with PETSc; its README says how to install them.")
        return _abort(1)
    except BrokenPipeError:
        return _abort(141)
    except KeyboardInterrupt:
        _complain("interrupted.")
        return _abort(130)
    except MemoryError:
        print("error: out of memory. Use a coarser mesh, an iterative solver or more nodes.", file=sys.stderr)
        return _abort(1)
    except Exception:
        traceback.print_exc()
        return _abort(1)


def _imported(name: str) -> ModuleType:
    """Imports make many objects and no garbage; not searching them saves a tenth of a small run."""
    if name not in sys.modules:
        gc.disable()
        try:
            import_module(name)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[name]


def _complain(message: str) -> None:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi.COMM_WORLD.rank == 0 if mpi else parser.is_first_rank():
        with suppress(OSError):  # the log may be on the disk that is full
            print(f"error: {message}", file=sys.stderr, flush=True)


def _abort(code: int) -> int:
    """What only one rank may have met would leave the others waiting."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(code)
    return code
