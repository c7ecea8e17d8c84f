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


@pytest.mark.parametrize("order", [3, 4, 5])
def test_the_start_of_allen_cahn_in_3d_is_as_good_as_one_solved_to_rounding(order, monkeypatch):
    problem = manufactured({"shape": "box", "cells": 3}, 0.01)
    settings = {"order": order, "step": 0.025, "solver": "iterative"}
    error = error_of(problem, **settings)
    monkeypatch.setattr(collocation, "_ERROR_FRACTION", 0)
    assert error == pytest.approx(error_of(problem, **settings | {"solver": "direct"}), rel=0.05)
