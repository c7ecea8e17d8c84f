"""Observed orders in time and in space."""

from functools import cache

import numpy as np
import pytest
import ufl
from dolfinx import fem

import hindstep
from problems import case, final, largest_error, norm, quadratic

cached = cache(quadratic)


def rate(coarse, fine):
    return np.log2(coarse / fine)


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("starter", ["runge-kutta", "exact"])
@pytest.mark.parametrize("reaction", ["none", "steady", "moving", "inseparable"])
def test_order_in_the_maximum_over_all_steps(reaction, starter, order):
    errors = [largest_error(*cached(reaction), step=1 / n, order=order, starter=starter)[0] for n in (48, 96)]
    assert errors[1] > 1e-12
    assert rate(*errors) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("reaction", ["steady", "moving"])
def test_an_iterative_solver_does_not_spoil_the_error(reaction, order):
    problem = quadratic(reaction, cells=16)
    direct, iterative = (
        largest_error(*problem, step=1 / 96, order=order, solver=solver)[0]
        for solver in ("direct", "iterative")
    )
    assert iterative == pytest.approx(direct, rel=0.05)


@pytest.mark.parametrize("order", range(1, 7))
def test_one_assembly_and_one_factorisation_with_the_starter(order):
    work = largest_error(*cached("steady"), step=0.02, order=order)[1].work
    assert (work["matrix_assemblies"], work["factorizations"]) == (1, 1)
    assert work["starting_solves"] == order**2 - 1
    assert work["linear_solves"] == 50 - (order - 1) + order**2 - 1


@pytest.mark.parametrize("order", range(2, 7))
def test_the_start_with_a_moving_reaction_takes_at_most_ten_solves_an_order(order):
    work = largest_error(*quadratic("moving", cells=16), step=0.02, order=order)[1].work
    assert work["matrix_assemblies"] == 1
    assert work["starting_solves"] <= 10 * order


def test_a_step_that_does_not_divide_the_interval_is_adjusted_aloud_and_keeps_the_order():
    said = []
    runs = [
        largest_error(*cached("steady"), step=step, order=5, log=said.append) for step in (0.0213, 0.0107)
    ]
    assert [(result.time, result.steps) for _, result in runs] == [(1.0, 47), (1.0, 94)]
    assert rate(runs[0][0], runs[1][0]) == pytest.approx(5, abs=0.2)
    assert any("0.0212765957" in line and "0.0213" in line for line in said)


def test_a_run_takes_at_least_k_steps():
    assert largest_error(*cached("steady"), step=5.0, order=4)[1].steps == 4


@pytest.mark.parametrize(
    ("start", "end", "step", "steps"), [(0, 1e-7, 1e-10, 1000), (9e7, 9e7 + 1, 0.01, 100)]
)
def test_tiny_steps_and_late_starts(start, end, step, steps):
    slab = case("quenched-slab", mesh__cells=4)
    result = slab.integrator(start=start, end=end, step=step, log=None).run()
    assert (result.time, result.steps) == (end, steps)


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.parametrize("reaction", ["0 * u", "cos(t) * u"])
def test_rough_data_keep_the_order_at_a_fixed_time(reaction, order):
    rough = case(
        "quenched-slab", fields__u__initial="abs(x) < 0.25", fields__u__reaction=reaction, time__end=0.5
    )
    truth = final(rough, step=1 / 1024, order=5)
    errors = [
        norm(rough.problem.u, final(rough, step=step, order=order) - truth) for step in (1 / 128, 1 / 256)
    ]
    assert rate(*errors) == pytest.approx(order, abs=0.3)


def test_rough_data_are_projected_and_so_keep_their_integral():
    rough = case("cooled-slab", fields__u__initial="abs(x) < 0.3", mesh__cells=20)
    amount, seen = fem.form(rough.problem.u * ufl.dx), []
    rough.integrator(log=None, observers=[lambda state: seen.append(fem.assemble_scalar(amount))]).run()
    assert seen[0] == pytest.approx(0.6, abs=1e-12)


SHAPES = [
    ({"shape": "interval"}, 8, (1, 2, 3)),
    ({"shape": "rectangle"}, 8, (1, 2, 3)),
    ({"shape": "rectangle", "cell_type": "quadrilateral"}, 6, (1, 3)),
    ({"shape": "box"}, 4, (2,)),
    ({"shape": "box", "cell_type": "hexahedron"}, 4, (1,)),
]


@pytest.mark.parametrize(
    ("shape", "cells", "degree"), [(s, n, p) for s, n, degrees in SHAPES for p in degrees]
)
def test_order_in_space(shape, cells, degree):
    errors = []
    for count in (cells, 2 * cells):
        smooth = case(
            "manufactured",
            mesh=shape | {"cells": count},
            fields__u__degree=degree,
            fields__u__exact="(1 + t) * sin(2*x + y + z)",
            parameters__eps=1,
        )
        u = smooth.integrator(order=1, step=0.25, log=None).run().u
        x = ufl.SpatialCoordinate(u.function_space.mesh)
        error = (u - 2 * ufl.sin(x[0] + sum(x))) ** 2 * ufl.dx(degree=2 * degree + 2)
        errors.append(fem.assemble_scalar(fem.form(error)) ** 0.5)
    assert rate(*errors) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("reaction", ["steady", "moving"])
def test_the_doc_form_agrees_with_bdf_to_rounding(reaction, order):
    problem, _ = cached(reaction)
    bdf, doc = (
        hindstep.solve(problem, end=1, step=0.02, order=order, scheme=scheme, log=None).u.x.array.copy()
        for scheme in ("implicit", "doc")
    )
    assert abs(bdf - doc).max() < 1e-12
