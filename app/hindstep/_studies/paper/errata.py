"""Where the paper and the computation differ, with the evidence."""

from fractions import Fraction

import numpy as np
from mpi4py import MPI

from hindstep import theory
from hindstep._case.built import build_case
from hindstep._studies.paper import figures, printed
from hindstep._studies.paper.cases import case_path
from hindstep._studies.paper.lemmas import TERMS, closed_form_defect
from hindstep._studies.paper.report import ORDERS, Report, complexes, listed
from hindstep._studies.paper.theorems import ErrorHistory


def errata(report: Report) -> None:
    report.section("Errata", "Here a check passes if the computation bears the correction out.", 2)
    for erratum in (_sigma, _misprints, _starting_coefficient, _counterexample, _first_step):
        erratum(report)


def _sigma(report: Report) -> None:
    report.section("σ_5", "The printed value is too large. The theorems need only σ_5 > 0, and stand.")
    stated, sigma = float(printed.SIGMA[5]), theory.definiteness_constant(5)
    size = next((n for n in range(1, TERMS) if theory.toeplitz_eigenvalues(5, n)[0] < stated), None)
    quarter = theory.generating_function(5, np.pi / 2)
    outcome = report.check("the erratum of σ_5", size is not None and 0 < sigma <= quarter < stated)
    report.table(
        ["paper", "computed", "g(π/2)", "fewest terms with an eigenvalue under the paper's σ_5", "check"],
        [[stated, f"{sigma:.8f}", f"{quarter:.4f}", size, outcome]],
    )


def _misprints(report: Report) -> None:
    report.section(
        "θ_2, θ_3 and the weights d_i",
        "The paper misprints these; only the right values are shown. The θ_j are checked by their "
        "orthogonality, and the d_i by the θ_j that they give.",
    )
    theta = theory.doc_kernels(5, 4)
    values = listed(f"{theta[j] * 137 ** (j + 1)}/137^{j + 1}" for j in (2, 3))
    rows = [["θ_2, θ_3", 5, values, report.check("θ_2 and θ_3", not any(theory.orthogonality_defects(5, 4)))]]
    for k in (4, 5):
        outcome = report.check(f"the weights d_i, k = {k}", closed_form_defect(k) < 1e-13)
        rows.append(["d_i", k, complexes(theory.closed_form_weights(k)), outcome])
    report.table(["", "k", "computed", "check"], rows)


def _starting_coefficient(report: Report) -> None:
    report.section("The starting effect for k = 3", "The coefficient of ∇u¹ in u_I³ is θ_0 b_2.")
    stated, computed = printed.FIRST_STARTING_COEFFICIENT, theory.starting_effect(3, 1)[0][0]
    b = printed.KERNELS[3]
    outcome = report.check("the coefficient in u_I³", stated != computed == Fraction(b[2], b[0]))
    report.table(["paper", "computed", "check"], [[stated, computed, outcome]])


def _counterexample(report: Report) -> None:
    report.section(
        "Theorem 3.2 needs |β| ≤ β\\*",
        "The paper assumes only β ≤ β\\*. Take u′ = −u + βu with β = −10⁴ cos²(50πt) ≤ 0, τ = 0.01 and "
        "starting values 1. The true solution decays, and the printed theorem would apply with β\\* = 0.",
    )
    step, rows, curves = 0.01, [], {}
    times = step * np.arange(501)
    for k in (4, 5):
        a, u = np.array(theory.bdf_weights(k), float), np.ones(len(times))
        for n in range(k, len(times)):
            beta = -1e4 * np.cos(50 * np.pi * times[n]) ** 2
            u[n] = -(a[:0:-1] @ u[n - k : n]) / (a[0] + step * (1 - beta))
        bound, largest = theory.PaperBound(k, step, u[:k]).general(0, 0, times[-1]), abs(u).max()
        outcome = report.check(f"the counterexample, k = {k}", largest > bound)
        rows.append([k, f"{bound:.4g}", f"{largest:.1e}", outcome])
        curves[f"BDF-{k}"] = times, np.maximum.accumulate(abs(u))
    curves["the printed bound, k = 5"] = times, np.full(len(times), bound)
    report.table(["k", "printed bound", "largest |uⁿ| up to t = 5", "check"], rows)
    report.figure(figures.histories({"largest |u| so far": curves}), "counterexample", "The counterexample.")


def _first_step(report: Report) -> None:
    report.section(
        "Theorem 3.3 at n = k",
        "The printed term C t_{n−k} τᵏ vanishes at n = k. With exact starting values the printed bound "
        "is then zero but for rounding, and the error is not. This is the case smooth.",
    )
    case, rows = build_case(case_path(report.folder, "smooth"), {}, MPI.COMM_SELF), []
    for k in ORDERS:
        run = ErrorHistory.of(case, k, "exact")
        values = stated, error, corrected = run.printed_bounds[0], run.errors[0], run.bounds[0]
        outcome = report.check(f"Theorem 3.3 at n = k = {k}", stated < error <= corrected)
        rows.append([k, *(f"{each:.1e}" for each in values), outcome])
    report.table(["k", "printed bound", "error", "corrected bound", "check"], rows)
