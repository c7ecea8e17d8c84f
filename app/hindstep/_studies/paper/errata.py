"""Show where the paper and the computation differ, with the evidence."""

from fractions import Fraction

import numpy as np

from hindstep import theory
from hindstep._studies.paper import figures, printed
from hindstep._studies.paper.cases import load_case
from hindstep._studies.paper.lemmas import CLOSED_FORM_TOLERANCE, TERMS, closed_form_defect
from hindstep._studies.paper.report import ORDERS, Report, format_complex_list, format_list
from hindstep._studies.paper.theorems import measure_errors

_COUNTEREXAMPLE_STEP = 0.01
_COUNTEREXAMPLE_STEPS = 500
_PRINTED_ACCURACY = 1e-5


def errata(report: Report) -> None:
    """Add the chapter with a section for each correction to the paper."""
    report.add_section(
        "Errata",
        "None of these touches the paper's method or its conclusions. "
        "Here a check passes if the computation bears the correction out.",
        level=2,
    )
    _check_sigma_5(report)
    _check_misprints(report)
    _check_starting_coefficient(report)
    _check_counterexample(report)
    _check_first_step(report)


def _check_sigma_5(report: Report) -> None:
    """Check that the printed σ_5 is no lower bound, either of g or of the eigenvalues."""
    report.add_section(
        "σ_5 in Lemma 2.4", "The printed value is too large. The theorems need only σ_5 > 0, and stand."
    )
    stated = float(printed.SIGMA[5])
    sigma = theory.definiteness_constant(5)
    sizes_under_stated = (n for n in range(1, TERMS) if theory.toeplitz_eigenvalues(5, n)[0] < stated)
    fewest_terms = next(sizes_under_stated, None)
    g_at_half_pi = theory.generating_function(5, np.pi / 2)
    passed = fewest_terms is not None and 0 < sigma <= g_at_half_pi < stated
    outcome = report.check("the erratum of σ_5", passed)
    report.add_table(
        ["paper", "computed", "g(π/2)", "fewest terms with an eigenvalue under the paper's σ_5", "check"],
        [[stated, f"{sigma:.8f}", f"{g_at_half_pi:.4f}", fewest_terms, outcome]],
    )


def _check_misprints(report: Report) -> None:
    """Check the misprints of θ_2 and θ_3 for k = 5, and of the d_i for k = 4 and 5."""
    report.add_section(
        "θ_2, θ_3 and the weights d_i",
        "These are in the proof of Lemma 2.5, whose bound holds. The θ_j are checked by their orthogonality, "
        "and the d_i by the θ_j that they give. For k = 4 an index is shifted by one: the paper has d_i/λ_i.",
    )
    theta = theory.doc_kernels(5, 4)
    stated = printed.THETA_NUMERATORS
    computed = {j: theta[j] * 137 ** (j + 1) for j in stated}
    differ = all(stated[j] != computed[j] for j in stated)
    outcome = report.check("θ_2 and θ_3", differ and not any(theory.orthogonality_defects(5, 4)))
    fractions = [format_list(f"{top}/137^{j + 1}" for j, top in tops.items()) for tops in (stated, computed)]
    rows = [["θ_2, θ_3", 5, *fractions, outcome]]
    for k, stated_weights in printed.WEIGHTS.items():
        weights = theory.closed_form_weights(k)
        differ = not np.allclose(stated_weights, weights, atol=_PRINTED_ACCURACY)
        passed = differ and closed_form_defect(k) < CLOSED_FORM_TOLERANCE
        if k == 4:
            shifted = weights / theory.characteristic_roots(k)
            passed = passed and np.allclose(stated_weights, shifted, atol=_PRINTED_ACCURACY)
        outcome = report.check(f"the weights d_i, k = {k}", passed)
        rows.append(["d_i", k, format_complex_list(stated_weights), format_complex_list(weights), outcome])
    report.add_table(["", "k", "paper", "computed", "check"], rows)


def _check_starting_coefficient(report: Report) -> None:
    """Check that the coefficient of ∇u¹ in u_I³ is b_2/b_0 for k = 3, and not the printed one."""
    report.add_section(
        "The starting effect for k = 3",
        "In the proof of Lemma 2.6, the coefficient of ∇u¹ in u_I³ is θ_0 b_2.",
    )
    stated = printed.FIRST_STARTING_COEFFICIENT
    computed = theory.starting_effect(3, 1)[0][0]
    b = printed.KERNELS[3]
    outcome = report.check("the coefficient in u_I³", stated != computed == Fraction(b[2], b[0]))
    report.add_table(["paper", "computed", "check"], [[stated, computed, outcome]])


def _check_counterexample(report: Report) -> None:
    """Check that a large negative β, which Theorem 3.2 allows as printed, breaks its bound."""
    report.add_section(
        "Theorem 3.2 means |β| ≤ β\\*",
        "The statement of the theorem drops the bars that the sentence before it and the proof have. "
        "They are needed: take u′ = −u + βu with β = −10⁴ cos²(50πt) ≤ 0, τ = 0.01 and "
        "starting values 1. The true solution decays, and the printed theorem would apply with β\\* = 0.",
    )
    times = _COUNTEREXAMPLE_STEP * np.arange(_COUNTEREXAMPLE_STEPS + 1)
    rows = []
    curves = {}
    for k in (4, 5):
        u = _solve_counterexample(k, times)
        paper_bound = theory.PaperBound(k, _COUNTEREXAMPLE_STEP, u[:k])
        bound = paper_bound.general(load_sum=0, beta_max=0, elapsed=times[-1])
        largest = abs(u).max()
        outcome = report.check(f"the counterexample, k = {k}", largest > bound)
        rows.append([k, f"{bound:.4g}", f"{largest:.1e}", outcome])
        curves[f"BDF-{k}"] = times, np.maximum.accumulate(abs(u))
    curves["the printed bound, k = 5"] = times, np.full(len(times), bound)
    report.add_table(["k", "printed bound", "largest |uⁿ| up to t = 5", "check"], rows)
    report.add_figure(
        figures.plot_histories({"largest |u| so far": curves}), "counterexample", "The counterexample."
    )


def _solve_counterexample(k: int, times: np.ndarray) -> np.ndarray:
    """Return the BDF-k solution of u′ = −u + βu with β = −10⁴ cos²(50πt), from starting values 1."""
    a = np.array(theory.bdf_weights(k), float)
    u = np.ones(len(times))
    for n in range(k, len(times)):
        beta = -1e4 * np.cos(50 * np.pi * times[n]) ** 2
        history_term = a[:0:-1] @ u[n - k : n]  # a_k uⁿ⁻ᵏ + … + a_1 uⁿ⁻¹
        u[n] = -history_term / (a[0] + _COUNTEREXAMPLE_STEP * (1 - beta))
    return u


def _check_first_step(report: Report) -> None:
    """Check that the error at n = k exceeds the printed bound of Theorem 3.3, but not the corrected one."""
    report.add_section(
        "Theorem 3.3 at n = k",
        "The printed term C t_{n−k} τᵏ vanishes at n = k. With exact starting values the printed bound "
        "is then zero but for rounding, and the error is not. This is the case smooth.",
    )
    case = load_case(report.folder, "smooth")
    rows = []
    for k in ORDERS:
        run = measure_errors(case, k, "exact")
        stated = run.printed_bounds[0]
        error = run.errors[0]
        corrected = run.bounds[0]
        outcome = report.check(f"Theorem 3.3 at n = k = {k}", stated < error <= corrected)
        rows.append([k, f"{stated:.1e}", f"{error:.1e}", f"{corrected:.1e}", outcome])
    report.add_table(["k", "printed bound", "error", "corrected bound", "check"], rows)
