"""Stored amounts on two ranks, of which one may own no cells."""

import json
import sys
from math import erf, pi, sqrt
from pathlib import Path

import pytest
from mpi4py import MPI

CASE = """
[mesh]
shape = "interval"
cells = 1
coordinates = "axisymmetric"

[fields.a]
capacity = "2*(1 + x)*a"
lumped = true
initial = "1 + x"

[fields.b]
capacity = "exp(-(b - where(x < 2, 1, 5))^2)"

[fields.c]
storage = "c^2 + where(c > 0, c, 0)"

[time]
end = 1
step = 0.1
"""


def test_totals_are_right_on_two_ranks(tmp_path):
    import jobs  # not on the path of this file as a script
    import support

    totals = json.loads(support.python(__file__, str(jobs.write_case(tmp_path, CASE)), ranks=2).stdout)
    lumped_capacity = 2 * pi * (1 / 6 + 2 / 3)
    assert totals[0] == pytest.approx([3 * lumped_capacity, pi * sqrt(pi) / 2 * erf(1), 4 * pi], rel=1e-13)
    assert totals[1][1:] == pytest.approx(totals[0][1:], rel=1e-13)


def gains(path, cells):
    """What each field stores between the values 1 and 2."""
    from hindstep._algebra.assembly import Assembler
    from hindstep._algebra.layout import Layout
    from hindstep._algebra.storage import storage_for
    from hindstep._case.built import build_case

    model = build_case(path, {"mesh.cells": cells}, MPI.COMM_WORLD).model
    layout = Layout(model)
    storage = storage_for(Assembler(model, layout), model.moving)
    u, before, after = layout.vector(), layout.vector(), layout.vector()
    for value, out in ((1, before), (2, after)):
        u.set(value)
        storage.write_amounts(0.0, u, out)
    return [layout.comm.allreduce(float((after.array - before.array)[dofs].sum())) for dofs in layout.fields]


if __name__ == "__main__":
    results = [gains(Path(sys.argv[1]), cells) for cells in (1, 7)]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
