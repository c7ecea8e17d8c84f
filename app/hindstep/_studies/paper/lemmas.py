"""The paper's table and figures, and each of its lemmas checked by computation."""

from fractions import Fraction

import numpy as np
from scipy.linalg import toeplitz

from hindstep import theory
from hindstep._studies.paper import figures, printed
from hindstep._studies.paper.report import ORDERS, Report, complexes, listed

TERMS = 200


def kernels(report: Report) -> None:
    report.section("Table 1: the BDF kernels", "From Σ b_j ζʲ = Σ (1 − ζ)ˡ⁻¹/l, l = 1 … k, in fractions.", 2)
    rows = []
    for k, stated in printed.KERNELS.items():
        b = theory.bdf_kernels(k)
        rows.append([k, listed(stated), listed(b), report.check(f"Table 1, k = {k}", b == stated)])
    report.table(["k", "paper", "computed", "check"], rows)


def lemmas(report: Report) -> None:
    report.section("The lemmas", f"They go by their subjects. Sequences are cut at {TERMS} terms.", 2)
    for lemma in (_orthogonality, _spectrum, _definiteness, _closed_form, _decay, _starting_effect):
        lemma(report)


def _orthogonality(report: Report) -> None:
    report.section(
        "Orthogonality",
        "The discrete orthogonal convolution (DOC) kernels θ_j invert the b_j from both sides: "
        "Σ θ_{n−j} b_{j−l} = δ_{nl} = Σ b_{n−j} θ_{j−l}. The defects are computed in fractions.",
    )
    rows = []
    for k in ORDERS:
        defects = theory.orthogonality_defects(k, TERMS)
        outcome = report.check(f"orthogonality, k = {k}", not any(defects))
        rows.append([k, listed(theory.doc_kernels(k, 4)), *defects, outcome])
    report.table(["k", "θ_0 … θ_3", "defect of θ∗b", "defect of b∗θ", "check"], rows)


def _spectrum(report: Report) -> None:
    report.section(
        "The generating function",
        "The eigenvalues of the form 2 Σ_n w_n Σ_{j≤n} b_{n−j} w_j lie within the range of "
        "g(φ) = 2 Σ b_j cos jφ.",
    )
    rows = []
    for k in ORDERS:
        least, most = theory.definiteness_constant(k), theory.generating_function(k, figures.ANGLES).max()
        low, high = theory.toeplitz_eigenvalues(k, TERMS)[[0, -1]]
        outcome = report.check(f"the range of g, k = {k}", least <= low and high <= most)
        rows.append([k, *(f"{each:.6f}" for each in (least, low, high, most)), outcome])
    report.table(["k", "min g", "least eigenvalue", "greatest eigenvalue", "max g", "check"], rows)
    report.figure(figures.generating_functions(), "figure-1", "Figure 1: g on [−π, π], and its minima.")


def _definiteness(report: Report) -> None:
    report.section(
        "Positive definiteness",
        "That form is at least σ_k Σ w_n², with σ_k = min g > 0. So the form of the θ_j is definite too.",
    )
    rows = []
    for k in ORDERS:
        sigma, stated = theory.definiteness_constant(k), printed.SIGMA[k]
        lower = np.tril(toeplitz(np.array(theory.doc_kernels(k, TERMS), float)))
        least = np.linalg.eigvalsh(lower + lower.T)[0]
        agrees = abs(sigma - Fraction(stated)) < 5e-4
        outcome = report.check(f"definiteness, k = {k}", sigma > 0 and least > 0 and (agrees or k == 5))
        rows.append(
            [k, stated + ("" if agrees else " (see the errata)"), f"{sigma:.6f}", f"{least:.6f}", outcome]
        )
    report.table(["k", "σ_k, paper", "σ_k, computed", "least eigenvalue for θ", "check"], rows)
    report.text(
        f"For k = 6, min g = {theory.definiteness_constant(6):.6f}, and the technique does not apply."
    )


def closed_form_defect(order: int) -> float:
    powers = theory.characteristic_roots(order) ** np.arange(TERMS)[:, None]
    theta = np.array(theory.doc_kernels(order, TERMS), float)
    return float(abs(powers @ theory.closed_form_weights(order) - theta).max())


def _closed_form(report: Report) -> None:
    report.section("The closed form", "θ_j = Σ d_i λ_iʲ, where the λ_i are the roots of Σ b_j λ^{k−1−j}.")
    rows = []
    for k in ORDERS:
        roots, defect = theory.characteristic_roots(k), closed_form_defect(k)
        passed = abs(roots - printed.ROOTS[k]).max() < 1e-6 and defect < 1e-13
        outcome = report.check(f"the closed form, k = {k}", passed)
        rows.append([k, complexes(printed.ROOTS[k]), complexes(roots), f"{defect:.1e}", outcome])
    report.table(["k", "λ_i, paper", "λ_i, computed", "largest defect in θ_j", "check"], rows)


def _decay(report: Report) -> None:
    report.section("Decay", "|θ_j| ≤ (ρ_k/4)(k/7)ʲ.")
    rows = []
    for k in ORDERS:
        rho, least = printed.RHO[k], theory.least_decay_constant(k)
        ratio = max(
            abs(a) / b
            for a, b in zip(theory.doc_kernels(k, TERMS), theory.decay_bound(k, TERMS), strict=True)
        )
        outcome = report.check(f"decay, k = {k}", ratio <= 1 and least <= rho)
        rows.append([k, rho, f"{least} = {float(least):.4f}", f"{float(ratio):.4f}", outcome])
    report.table(["k", "ρ_k, paper", "least ρ, computed", "largest |θ_j| over its bound", "check"], rows)
    report.figure(figures.decay(), "figure-2", "Figure 2: the DOC kernels under their bounds.")


def _starting_effect(report: Report) -> None:
    report.section(
        "The starting effect",
        "u_Iⁿ = Σ_{l<k} ∇uˡ Σ_{j=k}^{n} θ_{n−j} b_{j−l} is at most (c_I ρ_k/8)(k/7)^{n−k} Σ_{l<k} |∇uˡ|. "
        "The theorems need c_I ≥ 1.",
    )
    rows = []
    for k in ORDERS:
        used = theory.starting_constant(k)
        ratio = max(
            max(map(abs, coefficients)) / (used * printed.RHO[k] / 8 * Fraction(k, 7) ** age)
            for age, coefficients in enumerate(theory.starting_effect(k, TERMS))
        )
        stated, least = printed.STARTING_CONSTANT.get(k, "not given"), theory.least_starting_constant(k)
        outcome = report.check(f"the starting effect, k = {k}", ratio <= 1)
        rows.append([k, stated, least, used, f"{float(ratio):.4f}", outcome])
    report.table(
        ["k", "c_I, paper", "least, computed", "used", "largest effect over its bound", "check"], rows
    )
