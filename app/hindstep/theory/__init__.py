"""Kernels, constants and stability bounds of the BDF methods. It needs only numpy.

"The paper" is H.-L. Liao, T. Tang and T. Zhou, "A new discrete energy technique for multi-step
backward difference formulas".
"""

from hindstep.theory._bounds import PaperBound, stability_constant, step_limit
from hindstep.theory._decay import (
    absolute_doc_sum,
    decay_bound,
    decay_constant,
    least_decay_constant,
    least_starting_constant,
    starting_constant,
)
from hindstep.theory._definiteness import definiteness_constant, generating_function, toeplitz_eigenvalues
from hindstep.theory._kernels import (
    bdf_kernels,
    bdf_weights,
    doc_kernels,
    orthogonality_defects,
    starting_effect,
)
from hindstep.theory._regions import stability_angle, stability_boundary
from hindstep.theory._roots import characteristic_roots, closed_form_weights

__all__ = [
    "PaperBound",
    "absolute_doc_sum",
    "bdf_kernels",
    "bdf_weights",
    "characteristic_roots",
    "closed_form_weights",
    "decay_bound",
    "decay_constant",
    "definiteness_constant",
    "doc_kernels",
    "generating_function",
    "least_decay_constant",
    "least_starting_constant",
    "orthogonality_defects",
    "stability_angle",
    "stability_boundary",
    "stability_constant",
    "starting_constant",
    "starting_effect",
    "step_limit",
    "toeplitz_eigenvalues",
]
