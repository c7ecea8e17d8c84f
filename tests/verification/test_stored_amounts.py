"""The amounts that a model stores, the key `storage`, and lumping."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import hindstep
import jobs
import support
from hindstep._algebra.assembly import Assembler
from hindstep._algebra.layout import Layout
from hindstep._algebra.storage import storage_for
from hindstep._case.built import build_case
from hindstep._model.model import Model
from hindstep._model.problem import model_of

ROD = """
[mesh]
shape = "interval"
cells = 12

[fields.u]
initial = 1

[time]
end = 1
step = 0.1
"""
MESH = mesh.create_unit_interval(MPI.COMM_SELF, 12)
SPACE = fem.functionspace(MESH, ("P", 1))
X = ufl.SpatialCoordinate(MESH)[0]
V, TRIAL = ufl.TestFunction(SPACE), ufl.TrialFunction(SPACE)
DX = ufl.dx(degree=3)


def assembler_of(model):
    return Assembler(model, Layout(model))


def amounts(model, storage, values):
    u, out = Layout(model).vector(), Layout(model).vector()
    u.array[:] = values
    storage.write_amounts(0.0, u, out)
    return out.array.copy()


def built(folder, **keys):
    return build_case(jobs.write_case(folder, ROD), keys, MPI.COMM_SELF)


def melting(u, place):
    z = (u - place) / 1e-4
    return (2 + X) + 50 * ufl.exp(-(z**2)) / (1e-4 * np.sqrt(np.pi)), (2 + X) * u + 25 * ufl.erf(z)


def two_materials(u):
    left = ufl.lt(X, 0.5)
    capacity = ufl.conditional(left, 1 / u, ufl.conditional(ufl.gt(u, 1.5), 3, 1))
    return capacity, ufl.conditional(left, ufl.ln(u), 2 * u + abs(u - 1.5))


@pytest.mark.parametrize(
    "pair",
    [
        lambda u: melting(u, 1.5),
        lambda u: melting(u, 1.2 + X / 2),
        lambda u: melting(u, ufl.conditional(ufl.lt(X, 0.5), 1.2, 1.7)),
        two_materials,
    ],
)
def test_a_capacity_stores_its_antiderivative(pair):
    u = fem.Function(SPACE)
    capacity, amount = pair(u)
    model = Model(u, u * V * DX, mass=capacity * TRIAL * V * DX)
    storage = storage_for(assembler_of(model), model.moving)
    form = fem.form(amount * V * DX)
    found, exact = [], []
    for values in (np.ones(13), np.linspace(0.9, 2.3, 13)):
        found.append(amounts(model, storage, values))
        exact.append(fem.assemble_vector(form).array)
    assert found[1] - found[0] == pytest.approx(exact[1] - exact[0], rel=0, abs=1e-12)
    assert storage.fields == [0] and storage.other_mass.empty()


def test_other_capacities_keep_their_meaning():
    u, t, zero = fem.Function(SPACE), fem.Constant(MESH, 0.0), fem.Constant(MESH, 0.0)
    for capacity in (2 + X, 1 + zero * u, 1 + t * u, 1 + u * u.dx(0), 1 + ufl.bessel_J(0, u)):
        model = Model(u, u * V * DX, mass=capacity * TRIAL * V * DX, time=t)
        assert storage_for(assembler_of(model), model.moving) is None


def test_only_a_field_s_own_value_makes_its_capacity_a_storage(tmp_path):
    fields = {"a": {"capacity": "70*a", "degree": 2}, "b": {"capacity": "1 + a*b"}}
    model = built(tmp_path, fields=fields).model
    storage = storage_for(assembler_of(model), model.moving)
    found = amounts(model, storage, 3.0)
    assert storage.fields == [0] and not found[model.fields[1].dofs].any()
    assert found.sum() == pytest.approx(35 * 3**2)


def test_a_storage_is_a_capacity_only_if_it_is_affine_and_steady():
    u, t = fem.Function(SPACE), fem.Constant(MESH, 0.0)
    for amount, is_linear in ((2 * u + X, True), ((1 + t) * u, False), (u + t, False), (u**3, False)):
        model = model_of(hindstep.Problem(u, u * V * DX, storage=amount * V * DX, time=t))
        assert model.is_linear(model.implicit) == model.storage.empty() == is_linear


def test_a_manufactured_source_has_the_rate_of_the_storage(tmp_path):
    keys = ["fields.u={storage='(1 + t)*u + u^3', exact='1 + x*sin(t)', source='manufactured'}"]
    keys += ["boundary=[{type='dirichlet', value='exact'}]", "time.order=2"]
    errors = []
    for step in (0.05, 0.025):
        jobs.run(jobs.write_case(tmp_path, ROD), tmp_path / str(step), *keys, f"time.step={step}")
        errors.append(support.summary(tmp_path / str(step))["fields"]["u"]["l2_error"])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    jobs.run(tmp_path / "0.025" / "resolved.toml", tmp_path / "again")
    assert support.summary(tmp_path / "again")["fields"]["u"]["l2_error"] == errors[1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["fields.u.storage=u", "fields.u.capacity=1"], ["fields.u.storage", "only one"]),
        (["fields.u.storage=4e6"], ["fields.u.storage", "no field"]),
        (["fields.u.storage=-u"], ["fields.u.storage", "negative capacity"]),
        (["fields.u.storage=u^3", "time.scheme=imex"], ["fields.u.storage", "imex"]),
        (["fields.u.storage=u + 80*(u > 0)"], ["fields.u.storage", "jumps at u = 0,"]),
        (["fields.u.storage=u + where(u < 273.15, 0, 80)"], ["jumps at u = 273.15,"]),
        (
            ["fields.u.lumped=true", "fields.u.degree=2", "mesh={shape='rectangle'}"],
            ["u.lumped", "degree = 1"],
        ),
        (
            ["fields.u.lumped=true", "fields.u.degree=2", "mesh.coordinates=axisymmetric"],
            ["u.lumped", "axis"],
        ),
    ],
)
def test_refusals(tmp_path, keys, words):
    message = jobs.run(jobs.write_case(tmp_path, ROD), tmp_path / "out", *keys, expect=2)
    assert all(word in message for word in words), message


def test_a_steep_ramp_is_no_jump(tmp_path):
    ramp = "u + where(u < 273, 0, where(u < 273 + 1e-6, 80*(u - 273)/1e-6, 80)) + where(u > 0, u, 0)"
    assert not built(tmp_path, **{"fields.u.storage": ramp}).model.storage.empty()


@pytest.mark.parametrize(
    ("shape", "degree", "capacity", "total"),
    [
        ({"shape": "interval", "cells": 4}, 4, "where(x < 0.5, 1, 3)", 2),
        ({"shape": "rectangle", "cells": 2, "coordinates": "axisymmetric"}, 1, 2, 2 * np.pi),
        ({"shape": "rectangle", "cells": 2, "cell_type": "quadrilateral"}, 3, 2, 2),
        ({"shape": "box", "cells": 1}, 1, 2, 2),
    ],
)
def test_a_lumped_mass_is_diagonal_and_positive_with_the_right_total(
    tmp_path, shape, degree, capacity, total
):
    model = built(
        tmp_path, mesh=shape, fields={"u": {"degree": degree, "capacity": capacity, "lumped": True}}
    ).model
    mass = fem.assemble_matrix(fem.form(model.mass)).to_dense()
    assert model.lumped == [0] and mass.diagonal().min() > 0
    assert abs(mass).sum() == pytest.approx(total, rel=1e-13) == mass.trace()


def test_a_lumped_run_closes_its_balance_and_is_certified(tmp_path):
    keys = ["fields.u={lumped=true, reaction='-40*(1 + x^2)*u', source='exp(x)', initial='x^2'}"]
    keys += ["mesh.coordinates=axisymmetric", "boundary=[{region='right', type='dirichlet', value=1}]"]
    jobs.run(jobs.write_case(tmp_path, ROD), tmp_path / "out", *keys, "flux=[{name='q', region='right'}]")
    summary = support.summary(tmp_path / "out")
    fluxes = summary["fluxes"]
    assert fluxes["q"] + fluxes["u.production"] == pytest.approx(fluxes["u.storage_rate"], abs=1e-11)
    assert summary["certificate"]["verdict"] == "holds"


def test_roots_have_a_zero_derivative_at_zero():
    u, power = fem.Function(SPACE), fem.Constant(MESH, 0.3)
    positive = ufl.max_value(u, 0)
    roots = ufl.sqrt(positive) + positive**0.5 + abs(u) ** power + ufl.sqrt(u.dx(0) ** 2)
    model = Model(u, (roots + u ** fem.Constant(MESH, 1.0)) * V * DX)
    form = fem.form(model.derivative(model.implicit))
    for value, slope in ((0, 1), (-1, 0.7), (1, 2.3)):
        u.x.array[:] = value
        assert fem.assemble_matrix(form).to_dense().sum() == pytest.approx(slope)


def test_an_amount_is_kept_while_a_program_changes_its_capacity():
    u, capacity = fem.Function(SPACE), fem.Constant(MESH, 1.0)
    problem = hindstep.Problem(u, u.dx(0) * V.dx(0) * DX, storage=capacity * u * V * DX, initial=1.0)
    for state in hindstep.Integrator(problem, end=2, step=0.1, order=2, log=None):
        capacity.value = 1 + min(state.time, 1)
    assert u.x.array == pytest.approx(0.5, rel=1e-8)


def test_a_field_has_a_mass_or_a_storage():
    u = fem.Function(SPACE)
    with pytest.raises(hindstep.InputError, match=r"^storage: .*mass"):
        hindstep.Problem(u, -V * DX, mass=TRIAL * V * DX, storage=2 * u * V * DX)
