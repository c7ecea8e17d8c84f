"""What PETSc's log counts for one step of Hindstep, on its busiest rank."""

import json
import tempfile
from itertools import islice
from pathlib import Path

import hindstep  # isort: skip (before MPI starts, so that more ranks than cores do not starve)
import tomli_w
from mpi4py import MPI
from petsc4py import PETSc

from hindstep_case import tables
from setting import Setting

setting, comm = Setting.given(), MPI.COMM_WORLD
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "case.toml"
    path.write_text(tomli_w.dumps(tables(setting)))
    integrator = hindstep.load_case(path).integrator(observers=[hindstep.Certificate()], log=None)

PETSc.Log.begin()
event, skipped = PETSc.Log.Event("steps"), len(list(islice(integrator, 20)))
event.begin()
steps = integrator.run().steps - skipped
event.end()
keys = ("flops", "numMessages", "messageLength")
counts = [comm.allreduce(event.getPerfInfo()[key], MPI.MAX) / steps for key in keys]
if comm.rank == 0:
    print(json.dumps(counts))
