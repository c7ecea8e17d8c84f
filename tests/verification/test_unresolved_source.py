"""The mesh's integrals of loads and initial values are compared with closed forms, and only faults warn."""

import math
import re

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from hindstep._analysis.cubature import compare
from hindstep._analysis.density import Density
from hindstep._analysis.pieces import Support
from hindstep._model.model import Model
from hindstep._model.quadrature import integration_entities, points_and_weights, rule
from jobs import batch, run, run_line, write_case
from support import summary

CELLS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def unit_mesh(cell, count):
    if cell == "interval":
        return mesh.create_unit_interval(MPI.COMM_SELF, count)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(MPI.COMM_SELF, count, count, mesh.CellType[cell])
    return mesh.create_unit_cube(MPI.COMM_SELF, count, count, count, mesh.CellType[cell])


def compared(domain, density, measure=ufl.dx, degree=4):
    """Nothing is compiled."""
    u = fem.Function(fem.functionspace(domain, ("P", 1)))
    model = Model(
        u,
        u
        * ufl.TestFunction(u.function_space)
        * measure(metadata=rule(domain, degree, measure.integral_type())),
    )
    (integral,) = model.implicit.integrals()
    support = Support(domain, integration_entities(domain, integral))
    expression = density(ufl.SpatialCoordinate(domain))
    return compare(Density(model, expression, 0), support, points_and_weights(domain, integral))


def spot(coordinates, width, centre=0.4321):
    """Its integral is 1."""
    return math.prod(ufl.exp(-(((x - centre) / width) ** 2)) / (math.pi**0.5 * width) for x in coordinates)


def box(coordinates, low, high):
    return math.prod(ufl.conditional(ufl.And(x > low, x < high), 1, 0) for x in coordinates)


@pytest.mark.parametrize("cell", CELLS)
def test_what_no_quadrature_point_sees_is_found(cell):
    domain = unit_mesh(cell, 5)
    found = compared(domain, lambda x: 1 + 0.05 * spot(x, 2e-6))
    assert (found.discrete, found.true) == pytest.approx((1, 1.05), abs=3e-3)
    assert found.certain_error > 0.04
    assert found.place[: domain.geometry.dim] == pytest.approx(0.4321, abs=1e-4)
    found = compared(domain, lambda x: box(x, 0.4321, 0.4322) * 1e4 ** len(x))
    assert (found.discrete, found.true) == pytest.approx((0, 1), abs=0.1)
    assert found.certain_error > 0.5
    found = compared(domain, lambda x: ufl.exp(-x[0] / 1e-8) / 1e-8)
    assert found.true == pytest.approx(1, abs=0.3)
    assert found.certain_error > 0.3


@pytest.mark.parametrize("degree", range(1, 11))
def test_a_jump_on_the_faces_of_tetrahedra_is_integrated_exactly(degree):
    found = compared(unit_mesh("tetrahedron", 4), lambda x: box(x, 0.25, 0.75), degree=degree)
    assert found.discrete == pytest.approx(1 / 8, rel=1e-12)


@pytest.mark.parametrize("cell", CELLS)
def test_edges_on_cell_faces_smooth_data_and_rounding_are_no_error(cell):
    domain = unit_mesh(cell, 10)
    for density in (
        lambda x: box(x, 0.3, 0.7),
        lambda x: math.prod(ufl.sin(7 * each) for each in x),
        lambda x: ufl.sin(x[0]) ** 2 + ufl.cos(x[0]) ** 2 - 1,
    ):
        found = compared(domain, density)
        assert found.certain_error <= 1e-3 * found.modulus


@pytest.mark.parametrize("cell", CELLS[1:])
def test_a_spot_on_a_face_is_found(cell):
    found = compared(unit_mesh(cell, 4), lambda x: x[0] * spot(list(x)[1:], 1e-6), ufl.ds)
    assert (found.discrete, found.true, found.place[0]) == pytest.approx((0, 1, 1), abs=0.01)


def test_blocks_of_a_large_mesh_keep_a_spot_and_the_background():
    domain = unit_mesh("tetrahedron", 20)
    found = compared(domain, lambda x: 1 + 0.05 * spot(x, 1e-6))
    assert found.discrete == pytest.approx(1, rel=0.03)
    assert found.true - found.discrete == pytest.approx(0.05, rel=0.05)
    for centre in np.linspace(0.1, 0.9, 7):
        assert compared(domain, lambda x, centre=centre: spot(x, 1e-6, centre)).certain_error > 0.95
    found = compared(domain, lambda x: 1 + 0.002 * ufl.exp(-x[0] / 1e-8) / 1e-8, degree=2)
    assert found.certain_error < 0.01 * found.modulus


def test_a_spot_in_the_bulge_of_a_curved_cell_is_found():
    nodes = np.array([[0, 0], [1, 0], [0, 1], [0.7, 0.7], [0, 0.5], [0.5, 0]])
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
    domain = mesh.create_mesh(MPI.COMM_SELF, np.arange(6)[None], element, nodes)
    area = 1 / 2 + 2 / 3 * 0.4  # a parabolic segment is two thirds of its base times its height
    found = compared(domain, lambda x: 1 + spot(x, 1e-5, centre=0.65))
    assert (found.discrete, found.true) == pytest.approx((area, area + 1), rel=5e-3)


RING = """
[parameters]
width = 0.3
power = 0
steady = 1
laser = 0
heat = 0
wall = 300
ring = "exp(-((x - 0.43)^2 + (y - 0.57)^2)/width^2) / (pi*width^2 * 2*pi*0.43)"

[mesh]
shape = "rectangle"
cells = 8
coordinates = "axisymmetric"

[fields.T]
source = "steady + power * sin(2*pi*t) * ring"
initial = "300 + heat * ring"

[[boundary]]
region = "top"
type = "robin"
coefficient = 10
value = "10*(300 + t/1000) + laser * exp(-(x^2 + (y - 1 + t*x)^2)/width^2) / (pi*width^2)"

[[boundary]]
region = "bottom"
type = "dirichlet"
value = "wall"

[time]
end = 1
step = 0.01
order = 1
"""
NARROW = "parameters.width=1e-5"


def unresolved(folder):
    messages = [each["message"] for each in summary(folder)["warnings"] if each["kind"] == "unresolved"]
    return [message for message in messages if message.startswith("The mesh")]


def number_after(words, message):
    return float(re.search(rf"{words} ([-+.e\d]*\d)", message)[1])


@pytest.mark.parametrize(
    ("key", "words", "x"),
    [("power", "source", 0.43), ("laser", "boundary load", 0), ("heat", "initial value", 0.43)],
)
def test_a_warning_names_the_field_the_place_and_the_integral(key, words, x, tmp_path):
    run(write_case(tmp_path, RING), tmp_path / "out", NARROW, f"parameters.{key}=2")
    (message,) = unresolved(tmp_path / "out")
    assert words in message and "of T near" in message and "mesh.cells" in message
    assert number_after("x =", message) == pytest.approx(x, abs=1e-3)
    assert abs(number_after("about", message)) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        ["parameters.power=1", "parameters.laser=1", "parameters.heat=1"],
        [NARROW, "parameters.power=1e-3"],
        ["parameters.heat=1e-3", "parameters.wall=400"],
    ],
    ids=["resolved", "negligible", "quenched"],
)
def test_no_false_alarm(settings, tmp_path):
    run(write_case(tmp_path, RING), tmp_path / "out", *settings)
    assert unresolved(tmp_path / "out") == []


def test_a_lumped_reaction_is_judged_by_its_nodes(tmp_path):
    """The trapezoidal rule on four cells gives x⁴ the integral 113/512."""
    text = '[mesh]\nshape = "interval"\ncells = 4\n[fields.c]\nreaction = "x^4"\nlumped = true\n'
    run(write_case(tmp_path, text + "[time]\nend = 1\nstep = 0.5\norder = 1\n"), tmp_path / "out")
    (message,) = unresolved(tmp_path / "out")
    assert "about 0.2, but 0.221 on the mesh" in message


def test_two_ranks_find_the_same(tmp_path):
    line = run_line(
        write_case(tmp_path, RING), tmp_path / "out", NARROW, "parameters.power=2", "parameters.heat=2"
    )
    batch([line], ranks=2)
    integrals = [abs(number_after("about", message)) for message in unresolved(tmp_path / "out")]
    assert integrals == pytest.approx([2, 2], rel=0.02)
