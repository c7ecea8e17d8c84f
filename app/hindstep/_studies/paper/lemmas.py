"""Reproduce the paper's table and figures, and check each of its lemmas by computation."""

from fractions import Fraction

import numpy as np
from scipy.linalg import toeplitz

from hindstep import theory
from hindstep._studies.paper import figures, printed
from hindstep._studies.paper.report import ORDERS, Report, format_complex_list, format_list

TERMS = 200  # the infinite sequences are cut at this length
CLOSED_FORM_TOLERANCE = 1e-13
# These two allow for the rounding of the printed values.
_SIGMA_TOLERANCE = 5e-4
_ROOT_TOLERANCE = 1e-6


def kernels(report: Report) -> None:
    """Add the chapter that compares the BDF kernels b_j with the paper's Table 1."""
    report.add_section(
        "Table 1: the BDF kernels", "From Σ b_j ζʲ = Σ (1 − ζ)ˡ⁻¹/l, l = 1 … k, in fractions.", level=2
    )
    rows = []
    for k, stated in printed.KERNELS.items():
        b = theory.bdf_kernels(k)
        outcome = report.check(f"Table 1, k = {k}", b == stated)
        rows.append([k, format_list(stated), format_list(b), outcome])
    report.add_table(["k", "paper", "computed", "check"], rows)


def lemmas(report: Report) -> None:
    """Add the chapter with a section for each lemma."""
    report.add_section(
        "The lemmas", f"They have the paper's numbers. Sequences are cut at {TERMS} terms.", level=2
    )
    _check_orthogonality(report)
    _check_spectrum(report)
    _check_definiteness(report)
    _check_closed_form(report)
    _check_decay(report)
    _check_starting_effect(report)


def _check_orthogonality(report: Report) -> None:
    """Check in exact arithmetic that the DOC kernels θ_j invert the BDF kernels b_j."""
    report.add_section(
        "Orthogonality, on which Lemma 2.1 rests",
        "The discrete orthogonal convolution (DOC) kernels θ_j invert the b_j from both sides: "
        "Σ θ_{n−j} b_{j−l} = δ_{nl} = Σ b_{n−j} θ_{j−l}. The defects are computed in fractions.",
    )
    rows = []
    for k in ORDERS:
        defects = theory.orthogonality_defects(k, TERMS)
        outcome = report.check(f"orthogonality, k = {k}", not any(defects))
        rows.append([k, format_list(theory.doc_kernels(k, 4)), *defects, outcome])
    report.add_table(["k", "θ_0 … θ_3", "defect of θ∗b", "defect of b∗θ", "check"], rows)


def _check_spectrum(report: Report) -> None:
    """Check that the generating function bounds the eigenvalues of the quadratic form of the b_j."""
    report.add_section(
        "Lemmas 2.2 and 2.3: the generating function",
        "The eigenvalues of the form 2 Σ_n w_n Σ_{j≤n} b_{n−j} w_j lie within the range of "
        "g(φ) = 2 Σ b_j cos jφ.",
    )
    rows = []
    for k in ORDERS:
        g_min = theory.definiteness_constant(k)
        g_max = theory.generating_function(k, figures.ANGLES).max()
        least, greatest = theory.toeplitz_eigenvalues(k, TERMS)[[0, -1]]
        outcome = report.check(f"the range of g, k = {k}", g_min <= least and greatest <= g_max)
        rows.append([k, f"{g_min:.6f}", f"{least:.6f}", f"{greatest:.6f}", f"{g_max:.6f}", outcome])
    report.add_table(["k", "min g", "least eigenvalue", "greatest eigenvalue", "max g", "check"], rows)
    report.add_figure(
        figures.plot_generating_functions(), "figure-1", "Figure 1: g on [−π, π], and its minima."
    )


def _check_definiteness(report: Report) -> None:
    """Check the constants σ_k, and that the quadratic form of the θ_j is positive definite."""
    report.add_section(
        "Lemmas 2.4 and 2.1: positive definiteness",
        "That form is at least σ_k Σ w_n², with σ_k = min g > 0 (Lemma 2.4). "
        "So the form of the θ_j is definite too (Lemma 2.1).",
    )
    rows = []
    for k in ORDERS:
        sigma = theory.definiteness_constant(k)
        stated = printed.SIGMA[k]
        theta = np.array(theory.doc_kernels(k, TERMS), float)
        convolution = np.tril(toeplitz(theta))
        least_eigenvalue = np.linalg.eigvalsh(convolution + convolution.T)[0]
        agrees = abs(sigma - Fraction(stated)) < _SIGMA_TOLERANCE
        has_erratum = k == 5
        passed = sigma > 0 and least_eigenvalue > 0 and (agrees or has_erratum)
        outcome = report.check(f"definiteness, k = {k}", passed)
        remark = "" if agrees else " (see the errata)"
        rows.append([k, stated + remark, f"{sigma:.6f}", f"{least_eigenvalue:.6f}", outcome])
    report.add_table(["k", "σ_k, paper", "σ_k, computed", "least eigenvalue for θ", "check"], rows)
    report.add_text(
        f"For k = 6, min g = {theory.definiteness_constant(6):.6f}, and the technique does not apply."
    )


def closed_form_defect(order: int) -> float:
    """Return the largest difference between θ_j and its closed form Σ d_i λ_iʲ, for j < TERMS."""
    powers = theory.characteristic_roots(order) ** np.arange(TERMS)[:, None]
    theta = np.array(theory.doc_kernels(order, TERMS), float)
    return float(abs(powers @ theory.closed_form_weights(order) - theta).max())


def _check_closed_form(report: Report) -> None:
    """Check the printed roots λ_i, and the closed form of the θ_j."""
    report.add_section(
        "The closed form in the proof of Lemma 2.5",
        "θ_j = Σ d_i λ_iʲ, where the λ_i are the roots of Σ b_j λ^{k−1−j}.",
    )
    rows = []
    for k in ORDERS:
        roots = theory.characteristic_roots(k)
        defect = closed_form_defect(k)
        roots_agree = abs(roots - printed.ROOTS[k]).max() < _ROOT_TOLERANCE
        passed = roots_agree and defect < CLOSED_FORM_TOLERANCE
        outcome = report.check(f"the closed form, k = {k}", passed)
        rows.append(
            [k, format_complex_list(printed.ROOTS[k]), format_complex_list(roots), f"{defect:.1e}", outcome]
        )
    report.add_table(["k", "λ_i, paper", "λ_i, computed", "largest defect in θ_j", "check"], rows)


def _check_decay(report: Report) -> None:
    """Check that the θ_j stay under their geometric bound, with the printed ρ_k."""
    report.add_section("Lemma 2.5: decay", "|θ_j| ≤ (ρ_k/4)(k/7)ʲ.")
    rows = []
    for k in ORDERS:
        rho = printed.RHO[k]
        least_rho = theory.least_decay_constant(k)
        thetas = theory.doc_kernels(k, TERMS)
        bounds = theory.decay_bound(k, TERMS)
        ratio = max(abs(theta) / bound for theta, bound in zip(thetas, bounds, strict=True))
        outcome = report.check(f"decay, k = {k}", ratio <= 1 and least_rho <= rho)
        rows.append([k, rho, f"{least_rho} = {float(least_rho):.4f}", f"{float(ratio):.4f}", outcome])
    report.add_table(["k", "ρ_k, paper", "least ρ, computed", "largest |θ_j| over its bound", "check"], rows)
    report.add_figure(figures.plot_decay(), "figure-2", "Figure 2: the DOC kernels under their bounds.")


def _check_starting_effect(report: Report) -> None:
    """Check that the effect of the starting values stays under its bound, with the c_I that is used."""
    report.add_section(
        "Lemma 2.6: the starting effect",
        "u_Iⁿ = Σ_{l<k} ∇uˡ Σ_{j=k}^{n} θ_{n−j} b_{j−l} is at most (c_I ρ_k/8)(k/7)^{n−k} Σ_{l<k} |∇uˡ|. "
        "The lemma asks for c_I > 1, and the proofs need only c_I ≥ 1.",
    )
    rows = []
    for k in ORDERS:
        used = theory.starting_constant(k)
        ratios = []
        for steps_after_k, coefficients in enumerate(theory.starting_effect(k, TERMS)):
            bound = used * printed.RHO[k] / 8 * Fraction(k, 7) ** steps_after_k
            ratios.append(max(map(abs, coefficients)) / bound)
        ratio = max(ratios)
        stated = printed.STARTING_CONSTANT.get(k, "not given")
        least = theory.least_starting_constant(k)
        outcome = report.check(f"the starting effect, k = {k}", ratio <= 1)
        rows.append([k, stated, least, used, f"{float(ratio):.4f}", outcome])
    report.add_table(
        ["k", "c_I, paper", "least, computed", "used", "largest effect over its bound", "check"], rows
    )
