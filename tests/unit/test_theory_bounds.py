"""The paper's theorems and the sharp bound, against BDF solutions of small dense systems."""

import math
from fractions import Fraction as F
from itertools import pairwise

import numpy as np
import pytest

from hindstep import theory
from hindstep._errors import InputError
from hindstep.theory._sharp import KAPPA, absolute_doc_kernels

ROUNDING = 1 + 1e-11


def march(k, step, start, operators, loads):
    """u⁰ … u^N of D_k uⁿ + Aⁿuⁿ = fⁿ in an orthonormal basis; operators and loads begin at n = k."""
    a = np.array(theory.bdf_weights(k), dtype=float) / step
    u = list(start)
    for operator, load in zip(operators, loads, strict=True):
        history = sum(a[j] * u[-j] for j in range(1, k + 1))
        u.append(np.linalg.solve(a[0] * np.eye(len(load)) + operator, load - history))
    return np.array(u)


def norms(vectors):
    return np.linalg.norm(vectors, axis=1)


class RandomSystem:
    """A Galerkin system with more quadrature points than unknowns, and a spectrum from `lowest` up."""

    def __init__(self, rng, k, lowest, steps=30):
        size = rng.integers(1, 5)
        self.points = size + rng.integers(0, 3)
        # The basis at the quadrature points, times the roots of their weights.
        self.basis = np.linalg.qr(rng.normal(size=(self.points, size)))[0]
        factor = rng.normal(size=(size, size - 1)) * 10 ** rng.uniform(-2, 2)
        self.stiffness = lowest * np.eye(size) + factor @ factor.T
        roughness = rng.choice([0, 1e-2, 10])
        self.start = rng.normal(size=size) + roughness * rng.normal(size=(k, size))
        self.loads = rng.choice([0, 0, 1, 30]) * rng.normal(size=(steps, size))

    def operators(self, reactions):
        return [self.stiffness - self.basis.T @ (values[:, None] * self.basis) for values in reactions]


def test_paper_bound_values():
    bound = theory.PaperBound(4, 0.01, iter([1, 2, 3, 1.5]))  # L = 14, c_I Σ‖uˡ‖ = 9.2
    assert bound.dissipative(0.8) == pytest.approx(70)
    assert bound.dissipative_from_differences(0.8, iter([1, 1, 4])) == pytest.approx(1.5 + 25.76 + 5.6)
    assert bound.general(0.8, 2, 0.25) == pytest.approx(140 * math.exp(7))
    assert bound.general(0.8, 0, 1e300) == pytest.approx(140)


def test_paper_bound_is_infinite_on_overflow_and_past_the_step_limit():
    bound = theory.PaperBound(3, theory.step_limit(3, 7.0), [1, 1, 1])
    assert bound.general(0, 7.0, 1) < math.inf
    assert bound.general(0, 7.001, 1) == math.inf
    assert bound.general(0, 7.0, 1e6) == math.inf
    assert theory.PaperBound(3, 0.01, [0, 0, 0]).general(0, 1, 1e6) == 0


@pytest.mark.parametrize(
    ("key", "attempt"),
    [
        ("step", lambda: theory.PaperBound(3, 0, [1, 1, 1])),
        ("step", lambda: theory.PaperBound(3, math.inf, [1, 1, 1])),
        ("starting_norms", lambda: theory.PaperBound(3, 0.1, [1, 1])),
        ("starting_norms", lambda: theory.PaperBound(3, 0.1, [1, 1, math.nan])),
        ("load_sum", lambda: theory.PaperBound(3, 0.1, [1, 1, 1]).dissipative(-1)),
        (
            "difference_norms",
            lambda: theory.PaperBound(3, 0.1, [1, 1, 1]).dissipative_from_differences(0, [1]),
        ),
        ("elapsed", lambda: theory.PaperBound(3, 0.1, [1, 1, 1]).general(0, 1, -1)),
    ],
)
def test_paper_bound_names_bad_input(key, attempt):
    with pytest.raises(InputError, match=f"^{key}: "):
        attempt()


@pytest.mark.parametrize("k", [3, 4, 5])
def test_theorem_3_1_holds_for_any_step(k):
    rng = np.random.default_rng(k)
    for _ in range(40):
        system, step = RandomSystem(rng, k, lowest=0), 10 ** rng.uniform(-3, 2)
        u = march(k, step, system.start, [system.stiffness] * 30, system.loads)
        bound = theory.PaperBound(k, step, norms(system.start))
        load_sums = step * norms(system.loads).cumsum()
        differences = norms(np.diff(system.start, axis=0))
        first = np.array([bound.dissipative_from_differences(s, differences) for s in load_sums])
        assert (norms(u[k:]) <= ROUNDING * first).all()  # a state at rest attains it
        assert (first <= [bound.dissipative(s) for s in load_sums]).all()
        assert (norms(system.start) <= bound.dissipative_from_differences(0, differences)).all()


@pytest.mark.parametrize("k", [3, 4, 5])
def test_theorem_3_2_holds_up_to_the_step_limit(k):
    rng = np.random.default_rng(k)
    for _ in range(40):
        system, beta_max = RandomSystem(rng, k, lowest=0), 10 ** rng.uniform(-1, 2)
        step = theory.step_limit(k, beta_max) * rng.choice([0.1, 1])
        beta = beta_max * rng.uniform(rng.choice([-1, 1]), 1, size=(30, system.points))
        u = march(k, step, system.start, system.operators(beta), system.loads)
        bound = theory.PaperBound(k, step, norms(system.start))
        sums = step * norms(system.loads).cumsum()
        bounds = np.array([bound.general(s, beta_max, j * step) for j, s in enumerate(sums)])
        assert np.isfinite(bounds).all()
        assert (norms(u[k:]) <= bounds).all()


@pytest.mark.parametrize(("k", "exponent"), [(4, 28), (5, 65)])
def test_theorem_3_2_fails_if_beta_is_bounded_only_above(k, exponent):
    beta = -1e4 * np.cos(50 * np.pi * 0.01 * np.arange(k, 501)) ** 2
    u = march(k, 0.01, np.ones((k, 1)), (1 - beta)[:, None, None], np.zeros((len(beta), 1)))
    assert round(np.log10(np.abs(u).max())) == exponent


@pytest.mark.parametrize("k", [3, 4, 5])
def test_theorem_3_3_needs_a_truncation_term_at_the_first_step(k):
    step = 0.1
    exact = (step * np.arange(k + 1))[:, None] ** (k + 1)
    u = march(k, step, exact[:k], [0], [np.array([(k + 1) * (k * step) ** k])])
    truncation = step**k * math.factorial(k + 1) / (k + 1)
    error = abs(u[k, 0] - exact[k, 0])
    assert error == pytest.approx(step * truncation / theory.bdf_kernels(k)[0])
    bound = theory.PaperBound(k, step, np.zeros(k))
    assert bound.general(0, 0, 0) < error <= bound.general(step * truncation, 0, 0)


def nonnegative_on_unit_circle(cosine_series):
    """Prove Σ c_m cos mφ ≥ 0 in fractions: positive at one end, and no root in cos φ by Sturm's theorem."""
    polynomial, chebyshev = np.polynomial.polynomial, np.polynomial.chebyshev
    p = polynomial.polytrim(chebyshev.cheb2poly(np.array(cosine_series, dtype=object)))
    if len(p) == 1:
        return p[0] >= 0
    chain = [p, polynomial.polyder(p)]
    while len(chain[-1]) > 1:
        chain.append(-polynomial.polydiv(chain[-2], chain[-1])[1])
    assert all(isinstance(c, F) for link in chain for c in link)

    def sign_changes(x):
        values = [value for link in chain if (value := polynomial.polyval(x, link))]
        return sum(left * right < 0 for left, right in pairwise(values))

    return min(polynomial.polyval(x, p) for x in (-1, 1)) > 0 and sign_changes(-1) == sign_changes(1)


@pytest.mark.parametrize(("k", "s"), [(1, "1"), (2, "1.41"), (3, "1.74"), (4, "2.02"), (5, "2.15")])
def test_kappa_is_proved_and_within_a_hundredth_of_failing(k, s):
    b, s = theory.bdf_kernels(k), F(s)

    def margin(kappa):
        """2s Re b(ζ) − κ(s² + |b(ζ)|²), as a cosine series."""
        series = [2 * s * kernel for kernel in b]
        series[0] -= kappa * s**2
        for i, j in np.ndindex(k, k):
            series[abs(i - j)] -= kappa * b[i] * b[j]
        return series

    assert nonnegative_on_unit_circle(margin(F(KAPPA[k])))
    assert not nonnegative_on_unit_circle(margin(F(KAPPA[k]) + F(1, 100)))


@pytest.mark.parametrize("k", range(1, 7))
def test_absolute_doc_kernels_bound_their_tail(k):
    kept, rest = absolute_doc_kernels(k)
    exact = [abs(theta) for theta in theory.doc_kernels(k, 400)]
    assert list(kept) == [float(theta) for theta in exact[:64]]
    assert sum(exact[64:]) <= rest
    assert k == 6 or rest < 1e-9
    assert not kept.flags.writeable


def driving_terms(k, step, start, loads):
    """Rᵏ … R^N of docs/sharp-bound.md."""
    b = np.array(theory.bdf_kernels(k), dtype=float)
    terms = list(np.diff(start, axis=0))
    for load in loads:
        terms.append((step * load - sum(b[i] * terms[-i] for i in range(1, k))) / b[0])
    return np.array(terms[k - 1 :])


def sharp_bound(k, step, last_start, driving, excess):
    """y_k … y_N of docs/sharp-bound.md, from ‖u^{k−1}‖, bounds of ‖Rⁿ‖, and B_n."""
    theta = absolute_doc_kernels(k)[0]
    y = [last_start]
    for n, r in enumerate(driving):
        a = 1 - 2 * step * excess[n] * theta[0]
        g = r + step * np.dot(theta[n:0:-1], excess[:n] * y[1:])
        y.append((g + math.sqrt(g**2 + a * y[-1] ** 2)) / a)
    return np.array(y[1:])


@pytest.mark.parametrize("k", range(1, 6))
def test_sharp_bound_holds_when_the_excess_changes_from_step_to_step(k):
    rng = np.random.default_rng(k)
    closest = closest_without_excess = 0
    for _ in range(150):
        step = 10 ** rng.uniform(-3, 1)
        lowest = rng.choice([0, 0.1, 3, 1000]) / step
        system = RandomSystem(rng, k, lowest)
        # Bursts of B_n, up to the limit a_n > 0.
        excess = rng.uniform(size=30) * (rng.uniform(size=30) < rng.choice([0, 0.1, 1]))
        excess *= rng.choice([0.02, 0.999]) * float(theory.bdf_kernels(k)[0]) / (2 * step)
        signs = rng.choice([rng.choice([-1, 1]), 1], size=(30, system.points))
        delta = signs * (KAPPA[k] * lowest + excess)[:, None]
        u = norms(march(k, step, system.start, system.operators(delta), system.loads))
        driving = norms(driving_terms(k, step, system.start, system.loads))
        driving *= 1 + rng.choice([0, 1]) * rng.uniform(size=30)

        closest = max(closest, (u[k:] / sharp_bound(k, step, u[k - 1], driving, excess)).max())
        without_excess = sharp_bound(k, step, u[k - 1], driving, 0 * excess)
        closest_without_excess = max(closest_without_excess, (u[k:] / without_excess).max())
    assert 0.99 < closest <= ROUNDING
    assert closest_without_excess > 2


@pytest.mark.parametrize("k", range(1, 7))
def test_doc_form_behind_the_sharp_bound(k):
    rng = np.random.default_rng(k)
    system, step = RandomSystem(rng, k, lowest=1), 0.05
    start, loads = rng.normal(size=system.start.shape), rng.normal(size=system.loads.shape)
    operators = system.operators(rng.normal(size=(30, system.points)))
    u = march(k, step, start, operators, loads)
    convolve = sum(float(theta) * np.eye(30, k=-j) for j, theta in enumerate(theory.doc_kernels(k, 30)))
    driving = driving_terms(k, step, start, loads)

    applied = np.einsum("nij,nj->ni", operators, u[k:])
    assert np.diff(u, axis=0)[k - 1 :] + step * convolve @ applied == pytest.approx(driving, abs=1e-10)
    effect = np.array(theory.starting_effect(k, 30), dtype=float) @ np.diff(start, axis=0)
    assert step * convolve @ loads - effect == pytest.approx(driving, abs=1e-12)
