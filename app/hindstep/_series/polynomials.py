"""Functions that are a polynomial from each of some knots to the next."""

import sys

import numpy as np


class PiecewisePolynomial:
    """This function has a polynomial below its first knot, one from each knot on, and one above the last.

    So that of the last knot holds at that point alone. It gives the derivatives from the inside there.

    Attributes:
        knots: The arguments at which the pieces meet, in rising order.
        pieces: A row of coefficients for each piece, with that of the highest power first.
        origins: The argument from which the powers of each piece are counted.
    """

    def __init__(self, knots: np.ndarray, pieces: np.ndarray) -> None:
        self.knots = knots
        self.pieces = pieces
        self.origins = np.concatenate([knots[:1], knots, knots[-1:]])
        self.span = float(knots[0]), float(knots[-1])

    def __call__(self, argument: float) -> float:
        index = self.knots.searchsorted(argument, "right") + (argument > self.span[1])
        offset = argument - self.origins.item(index)
        value = 0.0
        for coefficient in self.pieces[index].tolist():
            value = value * offset + coefficient
        return value

    def values(self, arguments: np.ndarray) -> np.ndarray:
        """Return the values at an array of arguments."""
        indices = self.knots.searchsorted(arguments, "right") + (arguments > self.span[1])
        # A constant piece then has its value at infinity too.
        offsets = np.clip(arguments - self.origins[indices], -sys.float_info.max, sys.float_info.max)
        values = np.zeros(np.shape(arguments))
        for coefficients in self.pieces.T:
            values = values * offsets + coefficients[indices]
        return values

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest of the values at both ends and at the knots between them.

        A piece of a higher degree than one may pass these by a little.
        """
        low, high = np.broadcast_arrays(low, high)
        ends = np.array([self.values(low), self.values(high)])
        limits = self.knots.searchsorted(np.stack([low, high], axis=-1), "right")
        has_knots = limits[..., 1] > limits[..., 0]
        at_knots = self.pieces[1:, -1]  # with one more entry, as the last limit must be an index too
        least, greatest = (
            np.where(has_knots, extreme.reduceat(at_knots, limits.ravel())[::2].reshape(low.shape), np.nan)
            for extreme in (np.fmin, np.fmax)
        )
        return np.fmin(ends.min(axis=0), least), np.fmax(ends.max(axis=0), greatest)

    def derivative(self) -> "PiecewisePolynomial":
        """Return the derivative of each piece. A jump adds nothing to it."""
        powers = np.arange(self.pieces.shape[1] - 1, 0, -1)
        pieces = self.pieces[:, :-1] * powers if len(powers) else np.zeros_like(self.pieces)
        return PiecewisePolynomial(self.knots, pieces)
