"""The values that the paper states, to set beside the computed ones. Nothing is computed from them."""

from fractions import Fraction

KERNELS = {
    order: tuple(map(Fraction, row.split()))
    for order, row in {
        2: "3/2 -1/2",
        3: "11/6 -7/6 1/3",
        4: "25/12 -23/12 13/12 -1/4",
        5: "137/60 -163/60 137/60 -21/20 1/5",
    }.items()
}
SIGMA = {3: "95/48", 4: "1.628", 5: "0.4776"}
ROOTS = {
    3: [(7 + 39**0.5 * 1j) / 22, (7 - 39**0.5 * 1j) / 22],
    4: [0.269261 + 0.492j, 0.269261 - 0.492j, 0.381478],
    5: [0.210044 + 0.67687j, 0.210044 - 0.67687j, 0.384847 + 0.162121j, 0.384847 - 0.162121j],
}
RHO = {3: Fraction(10, 3), 4: Fraction(6), 5: Fraction(96, 5)}
STARTING_CONSTANT = {3: Fraction(11, 7)}
FIRST_STARTING_COEFFICIENT = Fraction(1, 11)
