"""Draw the figures of the report."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hindstep import theory
from hindstep._studies.paper.report import ORDERS

ANGLES = np.linspace(-np.pi, np.pi, 2001)
_PLOTTED_KERNELS = 31

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]  # the times and the values, by label


def _new_figure(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure and its row of `count` panels."""
    figure = Figure(figsize=(max(7, 4 * count), 4), layout="constrained")
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        axes.grid(alpha=0.25)
    return figure, panels


def plot_generating_functions() -> Figure:
    """Return the paper's Figure 1: g(φ) = 2 Σ b_j cos jφ for each order, and a close-up of the minima σ_k."""
    figure, (overview, close_up) = _new_figure(2)
    for k in ORDERS:
        g = theory.generating_function(k, ANGLES)
        sigma = theory.definiteness_constant(k)
        (line,) = overview.plot(ANGLES, g, label=f"k = {k}")
        close_up.plot(ANGLES, g)
        close_up.axhline(sigma, color=line.get_color(), linestyle="--", linewidth=1)
        close_up.text(3.25, sigma, rf"$\sigma_{k}$ = {sigma:.3f}", color=line.get_color(), va="center")
    for axes in (overview, close_up):
        axes.set_xticks(np.linspace(-np.pi, np.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])
        axes.set(xlabel="φ", ylabel="g(φ)", xlim=(-np.pi, np.pi))
    close_up.set_ylim(0, 3)
    overview.legend()
    return figure


def plot_decay() -> Figure:
    """Return the paper's Figure 2: the DOC kernels |θ_j| under their bound, in a panel for each order."""
    figure, panels = _new_figure(len(ORDERS))
    for k, axes in zip(ORDERS, panels, strict=True):
        theta = np.array(theory.doc_kernels(k, _PLOTTED_KERNELS), float)
        bound = np.array(theory.decay_bound(k, _PLOTTED_KERNELS), float)
        axes.semilogy(abs(theta), "o", markersize=4, label=r"$|\theta_j|$")
        axes.semilogy(bound, label=r"$(\rho_k/4)(k/7)^j$")
        axes.set(title=f"k = {k}", xlabel="j")
        axes.legend()
    return figure


def plot_histories(panels: Mapping[str, Curves]) -> Figure:
    """Return curves over time on a logarithmic scale, given by the title of their panel.

    A curve is dashed if its label has the word "bound".
    """
    figure, all_axes = _new_figure(len(panels))
    for (title, curves), axes in zip(panels.items(), all_axes, strict=True):
        for label, (times, values) in curves.items():
            axes.semilogy(times, values, "--" if "bound" in label else "-", label=label)
        axes.set(title=title, xlabel="t")
        axes.legend()
    return figure
