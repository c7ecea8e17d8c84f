"""Where a case's boundary and its probes are."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import hindstep
from hindstep._case.regions import Regions
from hindstep._case.schema import MeshTable
from hindstep._mesh.shapes import build_shape
from hindstep._model.points import PointLocator
from hindstep._observers.probe import Probe
from jobs import run, write_case
from support import summary


@pytest.mark.parametrize(
    ("shape", "lower", "keys", "measure"),
    [
        ("interval", 0, {"coordinates": "axisymmetric"}, 1),
        ("rectangle", 0, {"coordinates": "axisymmetric"}, 6),
        ("rectangle", [1, 0], {"coordinates": "axisymmetric"}, 6),  # a tube has an inner wall
        ("rectangle", 0, {"coordinates": "axisymmetric", "periodic": ["y"]}, 2),
        ("rectangle", [-1, 0], {"periodic": ["x"]}, 6),
        ("box", 0, {"periodic": ["x", "z"]}, 8),
    ],
)
def test_the_boundary_has_no_axis_and_no_periodic_side(shape, lower, keys, measure):
    domain = build_shape(MPI.COMM_SELF, shape, lower=lower, upper=2, cells=2)
    regions = Regions(domain, MeshTable(shape=shape, **keys), 3)
    boundary = regions.select_one("boundary", [regions.cell_dimension - 1])
    regions.check_condition(boundary)
    assert domain.measure(boundary) == pytest.approx(measure)


def test_a_heated_cylinder_is_hottest_on_its_axis(tmp_path):
    """With the source 4 it settles at u = 1 − r²."""
    field = "fields.u={diffusion=1, source=4}"
    settings = [field, "boundary[0].region=boundary", "mesh.coordinates=axisymmetric", "probe[0].point=0"]
    run(write_case(tmp_path), tmp_path / "out", *settings, "mesh.cells=64", "time.end=3")
    assert summary(tmp_path / "out")["probes"]["centre"]["u"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("origin", "size"), [(0, 1e-7), (0, 1e-12), (0, 1e12), (1e7, 1), (-3e9, 0.7)])
@pytest.mark.parametrize(
    ("shape", "cell_type"),
    [
        ("interval", None),
        ("rectangle", None),
        ("rectangle", "quadrilateral"),
        ("box", None),
        ("box", "hexahedron"),
        ("disk", None),
        ("ball", None),
    ],
)
def test_a_probe_works_at_any_scale(shape, cell_type, origin, size):
    mesh = build_shape(MPI.COMM_SELF, shape, cells=6, cell_type=cell_type).mesh
    dimension, u = mesh.geometry.dim, fem.Function(fem.functionspace(mesh, ("Lagrange", 2)))
    u.interpolate(lambda x: x[0] + 2 * x[1] + 3 * x[2])
    mesh.geometry.x[:, :dimension] = origin + size * mesh.geometry.x[:, :dimension]
    model = hindstep.Problem(u, u * ufl.TestFunction(u.function_space) * ufl.dx)._model
    rounding = np.spacing(abs(origin) + size) / size

    def probe(*point):
        place = list(origin + size * np.array(point[:dimension]))
        return Probe(model, PointLocator(mesh), "p", place, None).values(None, 0)[0]

    for point in [(0.31, 0.47, 0.13), (0.7, 0.6, 0.3), (0, 0, 0), (1, 0, 0), (1 + rounding, 0, 0)]:
        expected = np.dot(point[:dimension], [1, 2, 3][:dimension])
        assert probe(*point) == pytest.approx(expected, abs=1e-10 + 10 * rounding)
    with pytest.raises(hindstep.InputError, match="outside"):
        probe(1.02, 0, 0)
