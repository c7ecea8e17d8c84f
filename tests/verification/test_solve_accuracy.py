"""Newton's method and the start leave no error that shows beside that of the steps."""

import numpy as np
import pytest

from hindstep._stepping.starters import collocation
from problems import case, final, norm


def error_of(problem, **changes):
    """The final error against cos(3t)·(1 + x²)/2, which degree 2 holds exactly."""
    u = problem.problem.u
    x = u.function_space.tabulate_dof_coordinates()[:, 0]
    return norm(u, final(problem, **changes) - np.cos(3) * (1 + x**2) / 2)


def manufactured(mesh, diffusion):
    field = {"degree": 2, "diffusion": diffusion, "reaction": "u - u^3", "source": "manufactured"}
    return case(
        "manufactured",
        mesh=mesh,
        fields={"u": field | {"exact": "cos(3*t) * (1 + x^2) / 2"}},
        boundary=[{"type": "dirichlet", "value": "exact"}],
        time={"end": 1, "step": 0.05},
        solver={"quadrature_degree": 8},
    )


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("step", [0.05, 0.0125])
def test_newton_stops_where_a_solve_to_rounding_does(order, step):
    problem = manufactured({"shape": "interval", "cells": 16}, "1 + 4 * u^2")
    settings = {"order": order, "step": step, "starter": "exact"}
    tight = error_of(problem, petsc_options={"snes_rtol": 1e-10, "snes_atol": 1e-13}, **settings)
    assert error_of(problem, **settings) == pytest.approx(tight, rel=0.02)


@pytest.mark.parametrize(("order", "step"), [(4, 0.05), (5, 0.02)])
def test_the_start_of_allen_cahn_in_3d_is_as_good_as_a_far_tighter_one(order, step, monkeypatch):
    """A start that stops at a hundredth of ∇ᵏu makes these errors 2 and 5 times too large."""
    field = {
        "diffusion": 0.01,
        "reaction": "u - u^3",
        "initial": "cos(pi*x) * cos(2*pi*y) * cos(pi*z) / 2 + 0.1",
    }
    tables = {"mesh": {"shape": "box", "cells": 10}, "fields": {"u": field}, "time": {"end": 1, "step": step}}
    problem = case("cooled-slab", boundary=[], probe=[], **tables)
    usual = final(problem, order=order, solver="iterative")
    monkeypatch.setattr(collocation, "_ERROR_FRACTION", 1e-8)
    tight = final(problem, order=order, solver="iterative")
    fine = final(problem, order=5, step=1 / 320, solver="direct")
    u = problem.problem.u
    assert norm(u, usual - fine) == pytest.approx(norm(u, tight - fine), rel=0.1)
