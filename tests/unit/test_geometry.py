"""Layers, regions by a condition, ghost cells and joined parts. As a program, it describes meshes."""

import json
import os
import sys
from pathlib import Path

import dolfinx
import meshio
import numpy as np
import pytest
from mpi4py import MPI

import jobs
from hindstep._case.geometry import make_domain
from hindstep._case.schema import CaseFile
from hindstep._errors import InputError
from hindstep._mesh.cells import REFERENCE_CELLS, vtk_to_basix
from hindstep._mesh.converted import write
from hindstep._mesh.files import read_whole
from hindstep._mesh.shapes import build_shape
from support import ROOT, history, python

CONTACT = [{"between": ["a", "b"], "resistance": 1}]
HALVES = {"a": "x < half", "b": "x > half", "wall": {"between": ["a", "b"]}}
COATED = [
    {"name": "a", "thickness": 1e-6, "cells": 3, "growth": 2.0},
    {"name": "b", "thickness": 2.0, "cells": 40},
    {"name": "a", "thickness": 1e-6, "cells": 1},
]


def domain_of(comm=MPI.COMM_SELF, **tables):
    case = {"fields": {"u": {}}, "time": {}, "parameters": {"half": 0.5, "late": "2*t"}} | tables
    return make_domain(CaseFile.model_validate(case), Path, comm)


def measures(domain):
    regions = {name: domain.locate(region) for name, region in domain.regions.items()}
    return {name: domain.measure(region) for name, region in (regions | {"": domain.exterior()}).items()}


def test_layers_are_graded_and_refined_in_place():
    mesh = {"shape": "interval", "lower": -1e-6, "layers": COATED}
    coarse, fine = (domain_of(mesh=mesh | {"refine": refine}) for refine in (0, 1))
    x = np.sort(coarse.mesh.geometry.x[:, 0])
    np.testing.assert_allclose(x[:5], [-1e-6, -6e-6 / 7, -4e-6 / 7, 0, 0.05], rtol=1e-14)
    np.testing.assert_allclose(np.sort(fine.mesh.geometry.x[:, 0])[1::2], (x[1:] + x[:-1]) / 2, rtol=1e-14)
    assert measures(fine) == pytest.approx({"a": 2e-6, "b": 2, "left": 1, "right": 1, "": 2}, rel=1e-9)
    for name, position in ("left", -1e-6), ("right", 2 + 1e-6):
        assert dolfinx.mesh.compute_midpoints(fine.mesh, 0, fine.select(name, [0]).entities)[0, 0] == position


def test_regions_are_cut_from_cells_sides_and_each_other():
    regions = HALVES | {
        "chip": {"on": "b", "where": "y > 0.75"},
        "pad": {"on": "left", "where": "y < 0.25"},
        "both": {"on": ["a", "chip"]},
        "rim": {"between": ["chip", "b"]},
        "low": {"between": ["a", "b"], "where": "y < half"},
        "skin": {"on": "boundary", "where": "x < half"},
    }
    mesh = {"shape": "rectangle", "cells": 4}
    found = measures(domain_of(mesh=mesh, regions=regions))
    expected = {"wall": 1, "chip": 1 / 8, "pad": 1 / 4, "both": 5 / 8, "rim": 1 / 2, "low": 1 / 2, "skin": 2}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    for inside in {"coordinates": "axisymmetric"}, {"periodic": ["y"]}:
        assert measures(domain_of(mesh=mesh | inside, regions=regions))["skin"] == pytest.approx(1)


def test_the_digest_covers_the_regions_that_a_case_adds():
    tables = ({}, {"a": "x < 0.5"}, {"b": "x < 0.5"}, {"a": "x < 0.75"}, {"a": "x < 0.501"})
    plain, *digests = (domain_of(mesh={"shape": "interval"}, regions=each).digest for each in tables)
    assert plain == build_shape(MPI.COMM_SELF, "interval").digest
    assert len({plain, *digests}) == 4 and digests[0] == digests[3]


@pytest.mark.parametrize(
    ("mesh", "tables", "words"),
    [
        ({"layers": COATED, "upper": 1.0}, {}, "mesh.upper: .* Remove"),
        ({"layers": COATED, "cells": 3}, {}, "mesh.cells: .* Remove"),
        ({"layers": COATED, "shape": "box"}, {}, "mesh.layers: only"),
        ({"layers": [COATED[1] | {"growth": 1e200}]}, {}, r"layers\[0\]: the thinnest cell of 'b'"),
        ({"layers": [COATED[1] | {"cells": 10**12}]}, {}, "mesh.layers: .* limit"),
        ({"coordinates": "spherical", "lower": -1.0}, {}, "mesh.coordinates"),
        ({"coordinates": "spherical", "shape": "rectangle"}, {}, "mesh.coordinates"),
        ({}, {"regions": {"a": "x > 5"}}, r"regions.a: it is empty.*\[0, 1\]"),
        ({}, {"regions": {"a": "x > late"}}, "cannot depend on t"),
        ({}, {"regions": {"a": "u > 0"}}, "cannot depend on u"),
        ({}, {"regions": {"a": "x - 0.5"}}, "not a condition"),
        ({}, {"regions": {"left": "x > 0"}}, "'left' already"),
        ({}, {"regions": {"boundary": "x > 0"}}, "'boundary' already"),
        ({}, {"regions": HALVES | {"b": "x > 0.9"}}, "regions.wall: .* share no facet"),
        ({}, {"output": [{"type": "plot", "cut": "x = 0.5"}]}, r"output\[0\].cut: only a 3D"),
        ({"shape": "box", "cells": 1}, {"output": [{"type": "plot", "cut": "z = 2"}]}, "misses the mesh"),
    ],
)
def test_bad_geometry_is_refused_by_its_key(mesh, tables, words):
    with pytest.raises(InputError, match=words):
        domain_of(mesh={"shape": "interval"} | mesh, **tables)


def parts(path, cell_type, boxes, *, unit=1.0):
    """Write boxes (lower, upper, cells) that share no nodes, with rounded coordinates. Box i has tag i."""
    cell = REFERENCE_CELLS[cell_type]
    shape = ("interval", "rectangle", "box")[cell.dimension - 1]
    points, blocks = np.zeros((0, 3)), []
    for box in boxes:
        lower, upper, counts = (each[: cell.dimension] for each in box)
        mesh = build_shape(
            MPI.COMM_SELF, shape, lower=lower, upper=upper, cells=counts, cell_type=cell.name
        ).mesh
        weights = type(cell)(cell.name).shape_functions(cell.element.points)
        nodes = (weights @ mesh.geometry.x[mesh.geometry.dofmaps[0]]).reshape(-1, 3).round(12)
        nodes, numbers = np.unique(nodes, axis=0, return_inverse=True)
        blocks.append(len(points) + numbers.reshape(-1, len(weights))[:, np.argsort(vtk_to_basix(cell))])
        points = np.vstack([points, nodes])
    points[:, : cell.dimension] += np.random.default_rng(0).uniform(
        -1e-7, 1e-7, (len(points), cell.dimension)
    )
    tags = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    meshio.write_points_cells(
        path, unit * points, [(cell_type, np.vstack(blocks))], cell_data={"part": [tags]}
    )
    return str(path)


def slab(start, end, cells=2, bottom=0.0):
    return [start, bottom, 0], [end, bottom + 1, 1], [2, cells, 2]


@pytest.mark.parametrize("cell_type", REFERENCE_CELLS)
def test_only_the_parts_that_an_interface_names_are_joined(tmp_path, cell_type):
    file = parts(tmp_path / "a.vtu", cell_type, [slab(0, 0.5), slab(0.5, 1), slab(1, 1.5)], unit=1e-6)
    mesh = {"file": file, "scale": 1e6, "refine": 1}
    regions = HALVES | {"b": {"on": 1}, "half": {"on": "wall", "where": "x > 0"}}
    apart = measures(domain_of(mesh=mesh))
    joined = measures(domain_of(mesh=mesh, regions=regions, interface=CONTACT))
    assert (joined["wall"], apart[""] - joined[""], joined["b"]) == pytest.approx((1, 2, 0.5), rel=1e-5)
    with pytest.raises(InputError, match="joined only by an"):
        domain_of(mesh=mesh, regions=regions, flux=[{"name": "q", "between": ["a", "b"]}])


def test_a_joined_mesh_loses_its_notes_and_keeps_a_face_that_is_listed_twice(tmp_path):
    points = [[x, y, 0] for x in (0, 0.5, 0.5, 1) for y in (0, 1)]
    cells = [("quad", [[0, 2, 3, 1], [4, 6, 7, 5]]), ("line", [[2, 3], [4, 5]])]
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells, cell_data={"part": [[1, 2], [7, 7]]})
    mesh = {"file": str(tmp_path / "a.vtu")}
    apart, joined = domain_of(mesh=mesh), domain_of(mesh=mesh, regions=HALVES, interface=CONTACT)
    assert "without being joined" in apart.notes[0] and (measures(apart)["7"], apart.is_convex()) == (
        2,
        False,
    )
    assert (joined.notes, measures(joined)["7"], joined.is_convex()) == ([], 1, True)


@pytest.mark.parametrize("cell_type", ["triangle6", "quad", "tetra"])
@pytest.mark.parametrize(
    "boxes",
    [
        [slab(0, 0.5), slab(0.5, 1, cells=3)],
        [slab(0, 0.5), slab(0.5, 1, cells=4)],
        [slab(0, 0.5), slab(0.5, 1), slab(0, 0.5, bottom=2), slab(0.5, 1, cells=3, bottom=2)],
    ],
)
def test_faces_that_touch_and_do_not_match_are_refused(tmp_path, cell_type, boxes):
    mesh = {"file": parts(tmp_path / "a.vtu", cell_type, boxes)}
    with pytest.raises(
        InputError, match=r"interface\[0\].between: 'a' and 'b' touch near \(0.5, .* Mesh the"
    ):
        domain_of(mesh=mesh, regions=HALVES, interface=CONTACT)


CONTACT_CASE = """
mesh.file = "a.vtu"
regions = { a = "x < 0.5", b = "x > 0.5", cold = { on = "boundary", where = "x < 1e-3" } }
fields.u = { reaction = "-u", initial = { a = "x", b = "5 + y" } }
fields.w = { region = "b", degree = 2, initial = "1 + x*y" }
interface = [{ field = "u", between = ["a", "b"], resistance = 2 }]
boundary = [{ field = "u", region = "cold", type = "neumann", value = 0 }]
integral = [{ name = "in_a", expression = "u", region = "a" }]
time = { end = 0.1, step = 0.05 }
"""


def test_joined_parts_exchange_heat_and_a_finer_run_starts_with_their_jump(tmp_path):
    parts(tmp_path / "a.vtu", "quad", [slab(0, 0.5), slab(0.5, 1)])
    case = jobs.write_case(tmp_path, CONTACT_CASE)
    starts = [f"fields.{name}.initial={{file='first/solution.xdmf'}}" for name in "uw"]
    lines = [
        jobs.run_line(case, tmp_path / "first"),
        jobs.run_line(case, tmp_path / "on", "mesh.refine=1", *starts),
    ]
    assert {code for ranks in jobs.batch(lines, ranks=2) for code, _, _ in ranks} == {0}
    first, on = history(tmp_path / "first"), history(tmp_path / "on")
    assert first["in_a"][-1] > 2 * first["in_a"][0]  # with an open seam it would decay
    for column in "in_a", "u.integral", "u.min", "u.max", "w.integral":
        assert on[column][0] == pytest.approx(first[column][-1], rel=1e-12)


def test_a_face_stays_on_the_part_that_it_was_meshed_with(tmp_path):
    points = [[x, y, 0] for x in (0, 0.5, 0.5, 1) for y in (0, 1)]
    cells = [("quad", [[0, 2, 3, 1], [4, 6, 7, 5]]), ("line", [[2, 3], [4, 5]])]
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells, cell_data={"part": [[1, 2], [7, 8]]})
    case = """
        mesh = { file = "a.vtu", refine = 1 }
        fields.u = {}
        interface = [{ between = [1, 2], resistance = 2 }]
        source = [{ region = 7, total = 3 }]
        boundary = [{ region = 8, type = "dirichlet", value = 300 }]
        integral = [{ name = "mean", region = 7, mean = true }]
        extreme = [{ name = "hot", region = 7 }, { name = "cold", region = 8 }]
        flux = [{ name = "out", region = 8 }]
        time.steady = true
    """
    (ranks,) = jobs.batch([jobs.run_line(jobs.write_case(tmp_path, case), tmp_path / "out")], ranks=2)
    assert {code for code, _, _ in ranks} == {0}, ranks
    columns = history(tmp_path / "out")
    found = [columns[name][-1] for name in ("mean", "hot.min", "cold.max", "out")]
    assert found == pytest.approx([306, 306, 300, -3], abs=1e-9)


def describe(comm, tables):
    try:
        domain = domain_of(comm, **tables)
    except InputError as error:
        return {"exact": str(error), "measures": {}}
    topology = domain.mesh.topology
    a, b = (domain.select(name, [topology.dim]) for name in "ab")
    cell_map = topology.index_map(topology.dim)
    assert len(a.entities) + len(b.entities) == cell_map.size_local + cell_map.num_ghosts
    wall = domain.facets_between(a, b)
    if "interface" in tables:  # the owner of a facet holds both of its cells
        topology.create_connectivity(wall.dimension, topology.dim)
        cell_counts = np.diff(topology.connectivity(wall.dimension, topology.dim).offsets)
        assert (
            cell_counts[wall.entities[wall.entities < topology.index_map(wall.dimension).size_local]] == 2
        ).all()
    else:
        assert cell_map.num_ghosts == 0
    return {"exact": domain.digest, "measures": measures(domain) | {"between": domain.measure(wall)}}


def test_three_ranks_agree_with_one_with_ghost_cells_and_without(tmp_path):
    file = parts(tmp_path / "a.vtu", "tetra10", [slab(0, 0.5), slab(0.5, 1)])
    write(read_whole(Path(file)), tmp_path / "a.xdmf", tmp_path / "a.h5", "a.h5")
    shapes = [("interval", 2), ("interval", 100), ("rectangle", 2), ("box", 4), ("disk", 8)]
    cases = [{"mesh": {"shape": shape, "cells": cells}, "regions": HALVES} for shape, cells in shapes]
    cases.append({"mesh": {"shape": "interval", "layers": COATED, "refine": 1}})
    cases += [case | {"interface": CONTACT} for case in cases]
    mismatch = parts(tmp_path / "b.vtu", "quad", [slab(0, 0.5), slab(0.5, 1, cells=3)])
    for mesh in {"file": file, "refine": 1}, {"file": str(tmp_path / "a.xdmf")}, {"file": mismatch}:
        cases.append({"mesh": mesh, "regions": HALVES, "interface": CONTACT})
    environment = os.environ | {"PYTHONPATH": f"{ROOT / 'app'}{os.pathsep}{ROOT / 'tests'}"}
    done = python("-m", "mpi4py", __file__, json.dumps(cases), ranks=3, env=environment)
    for case, found in zip(cases, json.loads(done.stdout), strict=True):
        expected = describe(MPI.COMM_SELF, case)
        assert found["exact"] == expected["exact"]
        assert found["measures"] == pytest.approx(expected["measures"], rel=1e-12)
        assert found["measures"] or case["mesh"]["file"] == mismatch


if __name__ == "__main__":
    descriptions = [describe(MPI.COMM_WORLD, tables) for tables in json.loads(sys.argv[1])]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(descriptions))
