"""Built-in shapes and the selection of regions."""

import math

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

from hindstep._errors import InputError
from hindstep._mesh import limits
from hindstep._mesh.ball import ball_arrays
from hindstep._mesh.domain import Domain
from hindstep._mesh.rows import set_keys
from hindstep._mesh.shapes import build_shape


def shape(name, **options):
    return build_shape(MPI.COMM_SELF, name, **options)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_the_sides_of_a_box(cell_type):
    domain = shape("box", lower=[-1, 0, 1], upper=[1, 3, 6], cells=[2, 3, 1], cell_type=cell_type)
    assert domain.measure() == pytest.approx(30)
    assert domain.measure(domain.select("boundary", [2])) == pytest.approx(62)
    sides = {"left": (0, -1, 15), "right": (0, 1, 15), "bottom": (1, 0, 10), "top": (1, 3, 10)}
    for name, (axis, position, area) in (sides | {"back": (2, 1, 6), "front": (2, 6, 6)}).items():
        region = domain.select(name, [2])
        assert domain.measure(region) == pytest.approx(area)
        assert domain.is_exterior(region)
        assert dolfinx.mesh.compute_midpoints(domain.mesh, 2, region.entities)[:, axis] == pytest.approx(
            position
        )


@pytest.mark.parametrize(("lower", "upper"), [(0, 1e-9), (1e6, 1e6 + 1)])
def test_sides_are_found_at_any_scale(lower, upper):
    domain = shape("rectangle", lower=lower, upper=upper, cells=4, refine=1)
    assert len(domain.select("left", [1]).entities) == 8
    assert domain.measure() == pytest.approx((upper - lower) ** 2, rel=1e-9, abs=0)


@pytest.mark.parametrize(("name", "volume", "area"), [("disk", 4, 4), ("ball", 32 / 3, 16)])
def test_round_shapes_converge_with_order_four(name, volume, area):
    domains = [shape(name, radius=2, cells=cells) for cells in (6, 12)]
    errors = [[d.measure() - volume * math.pi, d.measure(d.exterior()) - area * math.pi] for d in domains]
    assert np.log2(np.divide(*errors)) == pytest.approx([4, 4], abs=0.2)


@pytest.mark.parametrize("dimension", [2, 3])
def test_round_shapes_have_good_angles(dimension):
    mesh = ball_arrays(dimension, 1.0, 8)
    corners = mesh.points[mesh.cells[:, : dimension + 1]]
    normals = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    normals = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    i, j = np.triu_indices(dimension + 1, 1)
    angles = np.degrees(np.arccos(-(normals[:, i] * normals[:, j]).sum(axis=2)))
    assert 35 < angles.min() < angles.max() < 125


def test_the_digest_tells_meshes_apart():
    cases = [{}, {"cells": 31}, {"upper": [1, 1 + 1e-12]}, {"cell_type": "quadrilateral"}]
    assert len({shape("rectangle", **options).digest for options in cases}) == len(cases)
    assert shape("rectangle", cells=16, refine=1).digest == shape("rectangle").digest


def test_a_mesh_made_elsewhere_has_a_boundary():
    domain = Domain(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3))
    assert domain.measure(domain.select("boundary", [1])) == pytest.approx(4)


@pytest.mark.parametrize(
    ("key", "dimensions", "message"),
    [
        ("lefy", [1], r"Did you mean 'left'\? Regions: boundary \(dimension 1\), left \(dimension 1\)"),
        ("left", [2], r"has dimension 1, but 2 is needed.*top \(dimension 1\)"),
        ("left/2", [1, 2], "no region 'left/2'"),
        (1, [1], "no region '1'"),
    ],
)
def test_a_wrong_region_lists_the_right_ones(key, dimensions, message):
    with pytest.raises(InputError, match=message):
        shape("rectangle", cells=2).select(key, dimensions)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("disc", {}, "mesh.shape.*'disk'"),
        ("box", {"cells": 10**4}, "mesh.cells.*limit"),
        ("ball", {"cells": 10**4}, "mesh.cells.*limit"),
        ("interval", {"cells": 10**400}, "mesh.cells"),
        ("interval", {"refine": 30}, "mesh.refine"),
        ("interval", {"refine": 10**9}, "mesh.refine"),
        ("interval", {"refine": -1}, "mesh.refine"),
        ("rectangle", {"cells": 0}, "mesh.cells"),
        ("rectangle", {"cells": 2.5}, "mesh.cells"),
        ("rectangle", {"cells": True}, "mesh.cells"),
        ("rectangle", {"cells": [2, 2, 2]}, "mesh.cells"),
        ("rectangle", {"lower": [0, math.nan]}, "mesh.lower"),
        ("rectangle", {"upper": [1, 0]}, "mesh.upper"),
        ("rectangle", {"upper": [1, 1e-300]}, "mesh.upper"),
        ("rectangle", {"cell_type": "hexahedron"}, "mesh.cell_type"),
        ("disk", {"radius": 0}, "mesh.radius"),
    ],
)
def test_bad_arguments_name_their_key(name, options, message):
    with pytest.raises(InputError, match=message):
        shape(name, **options)


def test_a_mesh_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 10**6)
    with pytest.raises(InputError, match="memory"):
        shape("box", cells=20)


def test_keys_of_large_node_numbers_do_not_overflow():
    top = 2**32 - 1  # in base 2³², the first of three digits would fall out of 64 bits
    keys = set_keys(np.array([[1, 5, top], [2, 5, top], [top, 1, 5]]))
    assert keys[0] == keys[2] != keys[1]
