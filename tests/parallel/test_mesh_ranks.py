"""Meshes on several ranks. Run as a program, this file describes a batch of meshes in one launch."""

import hashlib
import json
import os
import sys

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

from hindstep._errors import InputError
from hindstep._mesh.converted import write
from hindstep._mesh.files import read_domain, read_whole
from hindstep._mesh.shapes import build_shape
from support import PUBLIC_MESHES, ROOT, python


def describe(comm, options):
    try:
        domain = (build_shape if "shape" in options else read_domain)(comm, **options)
    except InputError as error:
        return {"refusals": comm.allgather(str(error))}
    mesh, topology = domain.mesh, domain.mesh.topology
    originals = np.concatenate(comm.allgather(np.asarray(topology.original_cell_index)))
    nodes = np.concatenate(comm.allgather(mesh.geometry.x[mesh.geometry.dofmaps[0]]))[np.argsort(originals)]
    regions = {}
    for key, region in {
        "": domain.exterior(),
        **{k: domain.locate(g) for k, g in domain.regions.items()},
    }.items():
        entities = topology.index_map(region.dimension)
        marked, present = (
            entities.local_to_global(local)
            for local in (
                region.entities,
                np.arange(entities.size_local + entities.num_ghosts, dtype=np.int32),
            )
        )
        everywhere = np.concatenate(comm.allgather(marked))
        assert set(marked) == set(np.intersect1d(present, everywhere)), "ghosts disagree"
        topology.create_connectivity(region.dimension, topology.dim)
        owned = region.entities[region.entities < entities.size_local]
        moment = comm.allreduce(float(dolfinx.mesh.compute_midpoints(mesh, region.dimension, owned).sum()))
        regions[key] = {"dimension": region.dimension, "measure": domain.measure(region), "moment": moment}
    exact = {"digest": domain.digest, "notes": domain.notes, "convex": domain.is_convex()}
    exact |= {
        "nodes": hashlib.sha256(nodes.tobytes()).hexdigest(),
        "dimension": topology.dim,
        "cells": len(nodes),
    }
    return {"exact": exact, "measure": domain.measure(), "regions": regions}


EXPECTED = json.loads((PUBLIC_MESHES / "expected.json").read_text()) if PUBLIC_MESHES.is_dir() else {}
OURS = {
    "two cells": {"shape": "interval", "cells": 2},
    "interval": {"shape": "interval", "cells": 100},
    "two triangles": {"shape": "rectangle", "cells": 1},
    "rectangle": {"shape": "rectangle", "cells": [7, 5], "refine": 1},
    "quadrilaterals": {"shape": "rectangle", "cells": 9, "cell_type": "quadrilateral"},
    "box": {"shape": "box", "cells": [3, 4, 5]},
    "one hexahedron": {"shape": "box", "cells": 1, "cell_type": "hexahedron"},
    "hexahedra": {"shape": "box", "cells": 5, "cell_type": "hexahedron"},
    "disk": {"shape": "disk", "cells": 8},
    "ball": {"shape": "ball", "cells": 2, "refine": 1},
} | {
    f"{name} {refine}": {"path": str(ROOT / "meshes" / f"{name}.msh"), "refine": refine}
    for name in ("plate", "layers")
    for refine in (0, 1)
}


def on_ranks(ranks, batch):
    # mpi4py's launcher ends all ranks if one fails.
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    return json.loads(
        python("-m", "mpi4py", __file__, json.dumps(batch), ranks=ranks, env=environment).stdout
    )


def assert_same(one, other):
    assert one["exact"] == other["exact"]
    assert one["measure"] == pytest.approx(other["measure"], rel=1e-12)
    assert one["regions"].keys() == other["regions"].keys()
    for key, region in one["regions"].items():
        assert region == pytest.approx(other["regions"][key], rel=1e-10, abs=1e-10)


def test_numbering_and_regions_do_not_depend_on_the_ranks(tmp_path):
    write(
        read_whole(ROOT / "meshes" / "plate.msh"), tmp_path / "plate.xdmf", tmp_path / "plate.h5", "plate.h5"
    )
    (tmp_path / "cut.xdmf").write_text((tmp_path / "plate.xdmf").read_text().replace("plate.h5", "cut.h5"))
    (tmp_path / "cut.h5").write_bytes((tmp_path / "plate.h5").read_bytes()[:9000])
    batch = OURS | {name: {"path": str(tmp_path / name)} for name in ("plate.xdmf", "cut.xdmf", "absent.msh")}
    serial = {name: describe(MPI.COMM_SELF, options) for name, options in batch.items()}
    for ranks in 3, 4:
        parallel = on_ranks(ranks, batch)
        for name in OURS:
            assert_same(serial[name], parallel[name])
        assert_same(serial["plate 0"], parallel["plate.xdmf"])
        for name in "cut.xdmf", "absent.msh":
            assert [name in message for message in parallel[name]["refusals"]] == [True] * ranks


@pytest.mark.skipif(not EXPECTED, reason="the public meshes are absent")
@pytest.mark.slow
def test_public_meshes():
    batch = {name: {"path": str(PUBLIC_MESHES / name)} for name in EXPECTED}
    batch["mesh_domains.xdmf"]["facets"] = str(PUBLIC_MESHES / "mesh_boundaries.xdmf")
    refined = ["gmsh-hex-20node.msh", "mixedtriquad.msh", "abaqus_tet.inp", "surfacesphere_bin.msh"]
    batch |= {f"{name} refined": batch[name] | {"refine": 1} for name in refined}
    for name, found in on_ranks(2, batch).items():
        expected = EXPECTED[name.removesuffix(" refined")]
        if "refusals" in found:
            assert expected["may_refuse"], found
            assert all("tetrahedron" in message and "prism" in message for message in found["refusals"])
            continue
        assert_same(describe(MPI.COMM_SELF, batch[name]), found)
        assert found["exact"]["dimension"] == expected["dimension"]
        assert found["measure"] == pytest.approx(expected["measure"], rel=1e-10, abs=0)
        if name in EXPECTED and not expected["may_refuse"]:
            assert found["exact"]["cells"] == expected["cells"]
        if "convex" in expected["note"]:
            assert found["exact"]["convex"]
        for key, region in expected["regions"].items():
            assert {item: found["regions"][key][item] for item in region} == pytest.approx(region, rel=1e-10)


if __name__ == "__main__":
    batch = {name: describe(MPI.COMM_WORLD, options) for name, options in json.loads(sys.argv[1]).items()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(batch))
