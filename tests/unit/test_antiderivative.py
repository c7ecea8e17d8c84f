"""Antiderivatives against their closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.special import erf, erfc

from hindstep._analysis.antiderivative import Antiderivative, PointwiseAntiderivative, antiderivative_near
from hindstep._analysis.panels import Integrand

MESH = mesh.create_unit_interval(MPI.COMM_SELF, 1)
U, PLACE = fem.Constant(MESH, 0.0), fem.Constant(MESH, 0.0)
ROOT_PI = np.sqrt(np.pi)

# Each peak has the area 1, and its antiderivative is 0 far to the left.
PEAKS = {
    "gauss": (lambda z: ufl.exp(-(z**2)) / ROOT_PI, lambda z: erfc(-z) / 2),
    "lorentz": (lambda z: 1 / (1 + z**2) / np.pi, lambda z: np.arctan2(1, -z) / np.pi),
    "sech": (lambda z: 0.5 / ufl.cosh(z) ** 2, lambda z: (1 + np.tanh(z)) / 2),
    "tanh": (lambda z: (1 - ufl.tanh(z) ** 2) / 2, lambda z: (1 + np.tanh(z)) / 2),
    "hat": (
        lambda z: ufl.max_value(1 - abs(z), 0),
        lambda z: 0.5 + np.clip(z, -1, 1) * (1 - abs(np.clip(z, -1, 1)) / 2),
    ),
}


@pytest.mark.parametrize("shape", PEAKS)
@pytest.mark.parametrize(("unit", "width"), [(1, 0.3), (1, 3e-7), (1e22, 3e-7), (1e-12, 3e-7)])
def test_a_peak_is_found_however_narrow(shape, unit, width):
    peak, area = PEAKS[shape]
    place, width, latent = 273.15 * unit, width * unit, 80 * unit
    u = np.concatenate([np.linspace(1, 600, 77) * unit, place + width * np.linspace(-5, 5, 41)])
    table = Antiderivative(Integrand(1 + latent / width * peak((U - place) / width), U), 0.0)
    exact = u + latent * (area((u - place) / width) - area(-place / width))
    assert table(u) == pytest.approx(exact, rel=2e-13, abs=0)


def test_a_low_peak_is_found_on_a_fitted_curve():
    u = np.linspace(1, 600, 50)
    z = (U - 333.3) / 1e-3
    table = Antiderivative(Integrand(900 - 3 * U + 0.004 * U * U + ufl.exp(-(z**2)), U), 0.0)
    exact = 900 * u - 1.5 * u**2 + 0.004 * u**3 / 3 + 1e-3 * ROOT_PI * (u > 333.3)
    assert table(u) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    ("function", "exact", "typical", "u"),
    [
        (U**5, lambda u: u**6 / 6, 1.0, [-2, 1e-9, 1e-3, 1, 1e22]),
        (1 / U, np.log, 1.0, [1e-20, 0.3, 7, 1e22]),
        (ufl.exp(U), np.expm1, 0.0, [-50, 1e-12, 1, 300]),
        (ufl.sqrt(U - 250), lambda u: ((u - 250) ** 1.5 - 50**1.5) / 1.5, 300.0, [250.001, 299, 1e4]),
        (2 + ufl.cos(U), lambda u: 2 * u + np.sin(u), 0.0, [-100, 1, 1000]),
        (ufl.conditional(ufl.gt(U, 0), 3, 1), lambda u: 2 * u + abs(u), -5.0, [-1, -1e-9, 1e-9, 1]),
        (
            ufl.conditional(ufl.lt(abs(U), 1e-9), 1e9, 0),
            lambda u: np.clip(1e9 * u, -1, 1),
            0.0,
            [-1, 1e-10, 9],
        ),
        (1 + 1e3 / (1 + 1e-19 * U) ** 2, lambda u: u + 1e3 * u / (1 + 1e-19 * u), 0.0, [1, 1e19, 1e26]),
        (ufl.exp(-((U - 9) ** 2)), lambda u: ROOT_PI / 2 * (erf(u - 9) + 1), 0.0, [8, 9, 1e9]),
    ],
)
def test_closed_forms(function, exact, typical, u):
    u = np.array(u, float)
    assert antiderivative_near(Integrand(function, U), typical)(u) == pytest.approx(
        exact(u), rel=2e-13, abs=0
    )


@pytest.mark.parametrize("function", [1 / U, ufl.sqrt(U), ufl.ln(U), 2 + ufl.sqrt(U) * ufl.sin(U)])
def test_wild_arguments_give_nan_and_change_nothing(function):
    u = np.linspace(0.5, 900, 9)
    fresh, tried = (Antiderivative(Integrand(function, U), 1.0) for _ in range(2))
    assert np.isnan(tried(np.array([-1e-3, -1e9, 1e300, np.inf, np.nan]))).all()
    tried(np.array([1e100]))
    assert np.isfinite(fresh(u)).all() and np.array_equal(tried(u), fresh(u))


def test_each_point_may_have_its_own_peak():
    places = np.linspace(280, 320, 30)
    function = 1 + 80 / 1e-6 * PEAKS["gauss"][0]((U - PLACE) / 1e-6)
    integral = PointwiseAntiderivative(Integrand(function, U, {PLACE: places}), 300.0, len(places))
    for u in (places + 1e-6, np.full(30, 300.0), places[::-1] * 2, places - 3e-7, places - 3.1e-7):
        latent = 40 * (erf((u - places) / 1e-6) - erf((300 - places) / 1e-6))
        assert integral(u) == pytest.approx(u - 300 + latent, rel=0, abs=2e-11)
    assert np.isnan(integral(np.full(30, np.nan))).all()
