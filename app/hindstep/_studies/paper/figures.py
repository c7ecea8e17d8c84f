"""The report's pictures."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hindstep import theory
from hindstep._studies.paper.report import ORDERS

ANGLES = np.linspace(-np.pi, np.pi, 2001)

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(7, 4 * count), 4), layout="constrained")
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        axes.grid(alpha=0.25)
    return figure, panels


def generating_functions() -> Figure:
    figure, (whole, near) = _panels(2)
    for k in ORDERS:
        g, sigma = theory.generating_function(k, ANGLES), theory.definiteness_constant(k)
        (line,) = whole.plot(ANGLES, g, label=f"k = {k}")
        near.plot(ANGLES, g)
        near.axhline(sigma, color=line.get_color(), linestyle="--", linewidth=1)
        near.text(3.25, sigma, rf"$\sigma_{k}$ = {sigma:.3f}", color=line.get_color(), va="center")
    for axes in (whole, near):
        axes.set_xticks(np.linspace(-np.pi, np.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])
        axes.set(xlabel="φ", ylabel="g(φ)", xlim=(-np.pi, np.pi))
    near.set_ylim(0, 3)
    whole.legend()
    return figure


def decay() -> Figure:
    figure, panels = _panels(len(ORDERS))
    for k, axes in zip(ORDERS, panels, strict=True):
        axes.semilogy(
            abs(np.array(theory.doc_kernels(k, 31), float)), "o", markersize=4, label=r"$|\theta_j|$"
        )
        axes.semilogy(np.array(theory.decay_bound(k, 31), float), label=r"$(\rho_k/4)(k/7)^j$")
        axes.set(title=f"k = {k}", xlabel="j")
        axes.legend()
    return figure


def histories(panels: Mapping[str, Curves]) -> Figure:
    """Curves over time on a logarithmic scale, by the title of their panel."""
    figure, all_axes = _panels(len(panels))
    for (title, curves), axes in zip(panels.items(), all_axes, strict=True):
        for label, (times, values) in curves.items():
            axes.semilogy(times, values, "--" if "bound" in label else "-", label=label)
        axes.set(title=title, xlabel="t")
        axes.legend()
    return figure
