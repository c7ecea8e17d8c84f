"""The separated and the general path agree."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from hindstep._model import separation
from hindstep._model.symbolic import scalar_form
from problems import case, final

DOMAIN = mesh.create_unit_interval(MPI.COMM_SELF, 2)
x, t = ufl.SpatialCoordinate(DOMAIN)[0], fem.Constant(DOMAIN, 0.0)


@pytest.mark.parametrize(
    ("expression", "scaled", "has_rest"),
    [
        (1 + x**2, 0, False),
        (ufl.sin(t) * x + x * x, 1, False),
        ((1 + x * t) * ufl.cos(t) * x, 2, False),
        ((1 + x * t) * (ufl.cos(t) - x), 0, True),  # two sums may cancel
        (ufl.exp(x) * t / ((1 + t) * (2 + x)), 1, False),
        ((t * x) ** 3, 1, False),
        (ufl.sin(3 * x - 2 * t) + ufl.cos(x + t), 4, False),
        (ufl.conditional(x < 0.5, t * x, 2), 1, False),
        (ufl.conditional(t < 0.5, x, t * x * x), 2, False),
        (ufl.conditional(x < t, 1, 0), 0, True),
        (ufl.exp(-((x - t) ** 2)) + t * x, 1, True),
        ((ufl.exp(x * t) + t) * x, 1, True),
        (ufl.conditional(t < 0.5, ufl.exp(x * t), x), 1, True),
    ],
)
def test_the_parts_add_up_to_the_expression(expression, scaled, has_rest):
    split = separation.Separator([t]).expression(scalar_form(expression))
    assert (len(split.scaled), split.rest is not None) == (scaled, has_rest)
    for point, t.value, other in np.random.default_rng(1).random((10, 3)):
        now = float(t.value)
        factors = [factor((other,)) for factor, _ in split.scaled]
        rest = 0 if split.rest is None else split.rest((point,))
        truth = expression((point,))
        t.value = other  # the spatial parts must not care
        parts = [part((point,)) for _, part in split.scaled]
        steady = 0 if split.steady is None else split.steady((point,))
        t.value = now
        assert steady + np.dot(factors, parts) + rest == pytest.approx(truth, abs=1e-13)


def test_a_run_gives_the_same_without_separation(monkeypatch):
    def run():
        return final(case("manufactured", fields__u__reaction="x * cos(t) * u"), starter="exact")

    separated = run()
    monkeypatch.setattr(separation.Separator, "_split_mixed", lambda self, node: None)
    assert run() == pytest.approx(separated, abs=1e-12)
