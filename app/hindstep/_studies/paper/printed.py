"""These are the values that the paper states, by the order k, to set beside the computed ones.

No result is computed from them.
"""

from fractions import Fraction

# Table 1 gives the BDF kernels b_0 … b_{k−1}.
_KERNEL_ROWS = {
    2: "3/2 -1/2",
    3: "11/6 -7/6 1/3",
    4: "25/12 -23/12 13/12 -1/4",
    5: "137/60 -163/60 137/60 -21/20 1/5",
}
KERNELS = {order: tuple(map(Fraction, row.split())) for order, row in _KERNEL_ROWS.items()}
# σ_k is Lemma 2.4's constant of positive definiteness. It is text here, to be shown as it is printed.
SIGMA = {3: "95/48", 4: "1.628", 5: "0.4776"}
# The λ_i are the roots of Σ b_j λ^{k−1−j}.
ROOTS = {
    3: [(7 + 39**0.5 * 1j) / 22, (7 - 39**0.5 * 1j) / 22],
    4: [0.269261 + 0.492j, 0.269261 - 0.492j, 0.381478],
    5: [0.210044 + 0.67687j, 0.210044 - 0.67687j, 0.384847 + 0.162121j, 0.384847 - 0.162121j],
}
# The d_i in θ_j = Σ d_i λ_iʲ, in the order of the roots above.
WEIGHTS = {
    4: [-0.359522 - 0.405803j, -0.359522 + 0.405803j, 0.719044],
    5: [0.0365741 + 0.450763j, 0.0365741 - 0.450763j, -0.0365741 - 3.27211j, -0.0365741 + 3.27211j],
}
# These are the numerators of θ_2 over 137³ and of θ_3 over 137⁴, for k = 5.
THETA_NUMERATORS = {2: 60 * (163**2 - 1), 3: 9780 * (163**2 - 1) - 6000 * 137**2}
# ρ_k is Lemma 2.5's constant in |θ_j| ≤ (ρ_k/4)(k/7)ʲ.
RHO = {3: Fraction(10, 3), 4: Fraction(6), 5: Fraction(96, 5)}
# c_I is Lemma 2.6's constant in the bound of the starting effect.
STARTING_CONSTANT = {3: Fraction(11, 7)}
# This is the coefficient of ∇u¹ in the starting effect u_I³, for k = 3.
FIRST_STARTING_COEFFICIENT = Fraction(1, 11)
