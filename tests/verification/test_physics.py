"""Tensors, boundary conditions, probes and fluxes, against closed forms."""

import json

import numpy as np
import pytest

from hindstep._cli.main import main
from support import EXAMPLES, history, summary

TENSOR = 'fields.u.diffusion=[["2 + x", 0.5], [0.5, 1]]'


def run(folder, *settings):
    flags = [part for setting in settings for part in ("--set", setting)]
    assert main(["run", str(EXAMPLES / "manufactured.toml"), "--output", str(folder), *flags]) == 0
    return summary(folder)


def tables(key, *rows):
    inline = (", ".join(f"{name} = {json.dumps(value)}" for name, value in row.items()) for row in rows)
    return f"{key}=[{', '.join('{' + each + '}' for each in inline)}]"


MIXED = tables(
    "boundary",
    {"region": ["left", "bottom"], "type": "dirichlet", "value": "exact"},
    {"region": "right", "type": "neumann", "value": "exact"},
    {"region": "top", "type": "robin", "coefficient": "1 + x*t", "value": "exact"},
)
FLUXES = tables("flux", *({"name": side, "region": side} for side in ("left", "right", "bottom", "top")))


@pytest.mark.parametrize("coordinates", ["cartesian", "axisymmetric"])
def test_a_polynomial_is_exact_with_every_kind_of_coefficient_and_condition(coordinates, tmp_path):
    settings = [TENSOR, MIXED, "fields.u.capacity=1 + y + t", "fields.u.exact=(1 + t^2) * (x^2 + x*y + 1)"]
    result = run(tmp_path, *settings, f"mesh.coordinates={coordinates}", "mesh.lower=[0.5, 0]")
    assert result["fields"]["u"]["l2_error"] < 1e-7


@pytest.mark.parametrize(("method", "tolerance"), [("direct", 1e-11), ("iterative", 1e-6)])
def test_fluxes_balance_the_bdf_rate_of_the_stored_amount(method, tolerance, tmp_path):
    run(tmp_path, TENSOR, MIXED, FLUXES, f"solver.method={method}")
    table = {key: np.array(column) for key, column in history(tmp_path).items()}
    rate = np.convolve(table["u.integral"], [11 / 6, -3, 3 / 2, -1 / 3], "valid") / 0.05
    inflow = sum(table[key] for key in ("left", "right", "bottom", "top", "u.production"))
    assert abs(rate - inflow[3:]).max() < tolerance
    assert rate == pytest.approx(table["u.storage_rate"][3:], abs=1e-11)


def test_fluxes_probes_and_means_of_a_steady_profile(tmp_path):
    """u = 1 + 2x with diffusion 0.1 carries 0.2 from right to left."""
    boundary = tables(
        "boundary",
        {"region": "left", "type": "dirichlet", "value": 1},
        {"region": "right", "type": "robin", "coefficient": 2, "value": 6.2},
    )
    probes = tables("probe", {"name": "=corner", "point": [1, 1]}, {"name": "a,b", "point": [0.3, 0.41]})
    means = tables("integral", {"name": "top mean", "region": "top", "mean": True})
    result = run(tmp_path, 'fields.u={diffusion = 0.1, initial = "1 + 2*x"}', boundary, probes, means, FLUXES)
    assert [result["fluxes"][side] for side in ("left", "right", "top")] == pytest.approx(
        [-0.2, 0.2, 0], abs=1e-11
    )
    assert [each["u"] for each in result["probes"].values()] == pytest.approx([3, 1.6])
    assert result["integrals"]["top mean"] == pytest.approx(2)
    assert {"'=corner.u", "a,b.u"} <= set(history(tmp_path))
