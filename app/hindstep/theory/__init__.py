"""Kernels, constants and stability bounds of the BDF methods. It needs only numpy.

"The paper" is H.-L. Liao, T. Tang and T. Zhou, "A new discrete energy technique for multi-step
backward difference formulas".
"""

from hindstep.theory._bounds import PaperBound, stability_constant, step_limit
from hindstep.theory._decay import starting_constant
from hindstep.theory._kernels import bdf_kernels, bdf_weights, doc_kernels

__all__ = [
    "PaperBound",
    "bdf_kernels",
    "bdf_weights",
    "doc_kernels",
    "stability_constant",
    "starting_constant",
    "step_limit",
]
