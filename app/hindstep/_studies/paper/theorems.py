"""Compare the bound of each theorem with the computed norm or error."""

from dataclasses import dataclass

import numpy as np

from hindstep import theory
from hindstep._case.built import BuiltCase
from hindstep._certificate.certificate import Certificate
from hindstep._observers.functionals import error_norms
from hindstep._stepping.step import State
from hindstep._studies.paper import figures
from hindstep._studies.paper.cases import FREQUENCY, SHAPE_NORM, load_case
from hindstep._studies.paper.report import ORDERS, Report

_BETA_MAX = 1.0  # the largest |β| in the case "smooth", where β = cos πx cos t


def theorems(report: Report) -> None:
    """Add the chapter that checks Theorems 3.1, 3.2 and 3.3 on the cases of the experiments."""
    report.add_section(
        "The theorems",
        "Let L = 7ρ_k/(7 − k) and S = c_I Σ_{l<k} ‖uˡ‖ + Σ_{l=k}^{n} τ‖fˡ‖. A row passes if the bound holds "
        "at every step. The ratios set the bound at t = 1 over the largest norm for n ≥ k. "
        "The sharp bound is not the paper's: it is the one that `hindstep run` certifies.",
        level=2,
    )
    report.add_section(
        "Theorem 3.1",
        "For β = β(x) ≤ 0 and any step, ‖uⁿ‖ ≤ ‖u^{k−1}‖ + (c_I L/4) Σ_{l<k} ‖∇uˡ‖ + (L/2) Σ τ‖fˡ‖ ≤ LS/2. "
        "The table and the figure have the first inequality, which is far sharper than the second.",
    )
    _check_stability(report, "3.1", ["heat", "forced", "indicator"])
    limits = ", ".join(str(1 / theory.stability_constant(k)) for k in ORDERS)
    report.add_section(
        "Theorem 3.2",
        f"For |β| ≤ β\\* and τβ\\* ≤ 1/L ({limits} for k = 3, 4, 5), ‖uⁿ‖ ≤ LS exp(Lβ\\* t_{{n−k}}).",
    )
    _check_stability(report, "3.2", ["moving-beta"])
    _check_convergence(report)


def _check_stability(report: Report, theorem: str, names: list[str]) -> None:
    """Check that a theorem applies to the named cases and bounds their norms. Plot the last case."""
    rows = []
    panels = {}
    for name in names:
        case = load_case(report.folder, name)
        for k in ORDERS:
            certificate = Certificate()
            steps = [
                (state.time, certificate.norm, certificate.paper_bound, certificate.bound)
                for state in case.integrator(order=k, observers=[certificate], log=None)
            ]
            times, norms, paper_bounds, sharp_bounds = np.array(steps[k - 1 :], float).T
            applies = certificate.summary().get("theorem") == theorem
            passed = applies and certificate.verdict == "holds" and (norms <= paper_bounds).all()
            outcome = report.check(f"Theorem {theorem}, {name}, k = {k}", passed)
            paper_ratio = paper_bounds[-1] / norms.max()
            sharp_ratio = sharp_bounds[-1] / norms.max()
            rows.append([name, k, f"{paper_ratio:.3g}", f"{sharp_ratio:.3g}", outcome])
            panels[f"k = {k}"] = {
                "norm": (times, norms),
                "the paper's bound": (times, paper_bounds),
                "sharp bound": (times, sharp_bounds),
            }
    report.add_table(["case", "k", "paper's bound over the norm", "sharp bound over the norm", "check"], rows)
    report.add_figure(figures.plot_histories(panels), f"theorem-{theorem}", f"The case {names[-1]}.")


@dataclass(frozen=True)
class ErrorHistory:
    """The L² errors of the case "smooth" and the bounds of Theorem 3.3, at the times t_n for n ≥ k.

    `bounds` sum the truncation errors over a time t_{n−k+1}. `printed_bounds` have the paper's t_{n−k}.
    """

    times: np.ndarray
    errors: np.ndarray
    bounds: np.ndarray
    printed_bounds: np.ndarray


def measure_errors(case: BuiltCase, order: int, starter: str) -> ErrorHistory:
    """Run `case`, which must be the case "smooth", and return its errors with their bounds."""
    norms = error_norms(case.model)
    samples = []

    def observe(state: State) -> None:
        samples.append((state.time, *norms()))

    case.integrator(order=order, starter=starter, observers=[observe], log=None).run()
    times, errors = np.array(samples).T
    step = float(times[1])
    bound = theory.PaperBound(order, step, errors[:order])
    # The truncation error is at most τᵏ max‖∂_t^{k+1}u‖/(k + 1).
    truncation = step**order * SHAPE_NORM * FREQUENCY ** (order + 1) / (order + 1)
    elapsed = times[:-order]  # t_{n−k}
    bounds = np.array([bound.general((t + step) * truncation, _BETA_MAX, t) for t in elapsed])
    printed_bounds = np.array([bound.general(t * truncation, _BETA_MAX, t) for t in elapsed])
    return ErrorHistory(times[order:], errors[order:], bounds, printed_bounds)


def _check_convergence(report: Report) -> None:
    """Check that the corrected Theorem 3.3 bounds the error of the case "smooth" at every step."""
    report.add_section(
        "Theorem 3.3",
        "The error obeys Theorem 3.2, with the starting errors for the uˡ, and "
        "t_{n−k+1} τᵏ max‖∂_t^{k+1}u‖/(k + 1) for the sum over f (see the errata).",
    )
    case = load_case(report.folder, "smooth")
    rows = []
    panels = {}
    for k in ORDERS:
        run = measure_errors(case, k, "runge-kutta")
        ratios = run.bounds / run.errors
        outcome = report.check(f"Theorem 3.3, k = {k}", np.isfinite(run.bounds).all() and ratios.min() >= 1)
        rows.append([k, f"{run.errors[-1]:.3e}", f"{ratios[-1]:.3g}", f"{ratios.min():.3g}", outcome])
        panels[f"k = {k}"] = {"error": (run.times, run.errors), "the paper's bound": (run.times, run.bounds)}
    report.add_table(["k", "error at t = 1", "bound over it", "least ratio of any step", "check"], rows)
    report.add_figure(figures.plot_histories(panels), "theorem-3.3", "The case smooth.")
