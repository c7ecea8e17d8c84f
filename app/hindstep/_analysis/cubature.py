"""Finding how far the mesh's integral of a density is from the true one, by branch and bound.

Cells are split into pieces, level by level, and each split corrects the integral. Enclosures show which
pieces may hide something, however narrow. A level splits a limited number of pieces. If more deserve it, as
along a thin layer, they are drawn by lot, and each stands for those that were left out. So the cost is
bounded, the estimate has no bias, and its variance is known.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np

from hindstep._analysis.density import Density
from hindstep._analysis.enclosure import Interval
from hindstep._analysis.pieces import BLOCK_SIZE, Support

Rule = tuple[np.ndarray, np.ndarray]
"""These are the points and the weights of a quadrature rule on a reference cell."""
Values = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""This gives values as `Density.values` does."""

_DRAWN_BLOCKS = 128  # by each of two scores; a mesh with no more blocks than this is taken whole
_DRAWN_PIECES = 96  # by each of two scores, on each level
_MOST_LEVELS = 44
_PIECE_DEGREE = 3  # of the Gauss rule on a piece
_ACCURACY = 2e-3  # the search ends when no more than this of the modulus is in doubt
_USUAL_OVERESTIMATE = 6  # an enclosure up to this many times as wide as the samples' range hides nothing
_STANDARD_DEVIATIONS = 3
_ROUNDING = 1e-13  # of a value, relative to its terms
_SMALLEST_PIECE = 1e-12  # relative to its coordinates, whose rounding would else decide conditions
_LARGEST_SCORE = 1e250  # this stands for an infinite one, and can still be summed


@dataclass
class Comparison:
    """These are a density's integral on the mesh and its true one, and the same for its modulus.

    `uncertainty` is that of their difference, and `place` is where the largest part of it arises.
    """

    discrete: float
    discrete_modulus: float
    true: float
    modulus: float
    uncertainty: float
    place: np.ndarray

    @property
    def certain_error(self) -> float:
        """How large the mesh's error is at least. It is negative if there may be none."""
        return abs(self.true - self.discrete) - self.uncertainty


def compare(density: Density, support: Support, rule: Rule, discrete: Values | None = None) -> Comparison:
    """Compare a rule's integral of a density, or of its `discrete` values, with the density's true integral.

    All ranks must call this together, and get the same answer.
    """
    search = _Search(density, support)
    search.run(rule, discrete or density.values)
    shares = support.mesh.comm.allgather(
        (search.discrete, search.best, search.variance(), search.doubt, search.largest_correction)
    )
    discretes, bests, variances, doubts, corrections = zip(*shares, strict=True)
    uncertainty = _STANDARD_DEVIATIONS * sum(variances) ** 0.5 + sum(doubts)
    _, place = max(corrections, key=lambda correction: correction[0])
    on_mesh = np.sum(discretes, axis=0)
    best = np.sum(bests, axis=0)
    return Comparison(on_mesh[0], on_mesh[1], best[0], best[1], uncertainty, place)


class _Level(NamedTuple):
    """These are the pieces of one level. The last axis of each array but `nodes` runs over them."""

    nodes: np.ndarray
    rows: np.ndarray  # of their cells or facets in the support
    counts: np.ndarray  # how many pieces each stands for
    integrals: np.ndarray  # of the density, and of its modulus
    seen: np.ndarray  # the size times the range of the values at the rule's points
    possible: np.ndarray  # the size times the width of the enclosure


class _Search:
    """This is one rank's share of a comparison. `discrete` and `best` are as a column of `integrals`."""

    def __init__(self, density: Density, support: Support) -> None:
        self._density = density
        self._support = support
        self._shape = support.shape
        self._gauss_rule = basix.make_quadrature(
            support.shape.cell, _PIECE_DEGREE, basix.QuadratureType.gauss_jacobi
        )
        self._random = np.random.default_rng(0)
        self._block_chances = np.ones(-(-len(support.cells) // BLOCK_SIZE))
        self._block_corrections = np.zeros(len(self._block_chances))
        self._piece_variance = 0.0
        self.discrete = np.zeros(2)
        self.best = np.zeros(2)
        self.doubt = 0.0
        self.largest_correction = 0.0, np.zeros(3)

    def run(self, rule: Rule, discrete: Values) -> None:
        """Integrate as the mesh does, and then correct that until little is in doubt."""
        if not len(self._support.cells):
            return
        rows, counts = self._drawn_cells()
        level = self._level(self._support.pieces(rows), rows, counts)
        positions, weights = self._shape.mapped_rule(level.nodes, rule)
        on_mesh = _integrals(discrete(positions, self._support.cells[rows]), weights)
        self.discrete = on_mesh @ counts
        self.best = self.discrete.copy()
        self._correct((level.integrals - on_mesh) * counts, level.nodes, rows)
        rounding = _ROUNDING * self._uncancelled_integral(level)
        for _ in range(_MOST_LEVELS):
            level, corrections = self._refined(level)
            hidden = np.maximum(level.possible - _USUAL_OVERESTIMATE * level.seen, 0) @ level.counts
            self.doubt = abs(corrections.sum()) + rounding
            if hidden + abs(corrections).sum() <= _ACCURACY * self.best[1] + rounding:
                break

    def variance(self) -> float:
        """Return the variance of the sum of the corrections, which comes from drawing lots."""
        return self._piece_variance + float((1 - self._block_chances) @ self._block_corrections**2)

    def _drawn_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of the cells or facets to look at, and how many each stands for."""
        support = self._support
        blocks = np.arange(len(self._block_chances))
        if len(blocks) > _DRAWN_BLOCKS:
            first_rows = blocks * BLOCK_SIZE
            centre = self._shape.nodes.mean(axis=0, keepdims=True), np.ones(1)
            positions, sizes = self._shape.mapped_rule(support.pieces(first_rows), centre)
            moduli = abs(self._density.values(positions, support.cells[first_rows])) * sizes
            possible = _possible(
                self._density.spreads(support.block_boxes, support.block_ranges), sizes[:, 0]
            )
            self._block_chances = _joint_chances(possible, moduli[:, 0], _DRAWN_BLOCKS)
            blocks = self._draw(self._block_chances, moduli[:, 0])
        rows = (blocks[:, None] * BLOCK_SIZE + np.arange(BLOCK_SIZE)).ravel()
        rows = rows[rows < len(support.cells)]
        return rows, 1 / self._block_chances[rows // BLOCK_SIZE]

    def _uncancelled_integral(self, level: _Level) -> float:
        """Return roughly what the integral would be if none of the density's terms cancelled."""
        stride = 1 + len(level.rows) // _DRAWN_PIECES
        positions, weights = self._shape.mapped_rule(level.nodes[:, ::stride], self._gauss_rule)
        values = self._density.uncancelled.values(positions, self._support.cells[level.rows[::stride]])
        return stride * float((values * weights).sum(axis=1) @ level.counts[::stride])

    def _level(self, nodes: np.ndarray, rows: np.ndarray, counts: np.ndarray) -> _Level:
        """Integrate and enclose the density on some pieces."""
        cells = self._support.cells[rows]
        positions, weights = self._shape.mapped_rule(nodes, self._gauss_rule)
        values = self._density.values(positions, cells)
        boxes = self._shape.boxes(nodes)
        spreads = self._density.spreads(boxes, lambda means: Interval(*[means(cells)[:, 0]] * 2))
        can_split = (boxes.high - boxes.low).max(axis=0) > _SMALLEST_PIECE * abs(boxes.high).max(axis=0)
        sizes = np.where(can_split, weights.sum(axis=1), 0)
        seen = np.ptp(values, axis=1) * sizes
        return _Level(nodes, rows, counts, _integrals(values, weights), seen, _possible(spreads, sizes))

    def _refined(self, level: _Level) -> tuple[_Level, np.ndarray]:
        """Split some pieces. Return their children, and what each split has added to the integral."""
        chances = _joint_chances(level.possible * level.counts, level.seen * level.counts, _DRAWN_PIECES)
        # The values at the nodes tell a piece with a face in a layer from one that only touches it.
        at_nodes = self._density.values(level.nodes, self._support.cells[level.rows])
        drawn = self._draw(chances, at_nodes.sum(axis=1))
        rows = level.rows[drawn]
        counts = level.counts[drawn] / chances[drawn]
        child_count = self._shape.child_count
        parents = level.nodes[:, drawn]
        children = self._level(
            self._shape.split(parents), rows.repeat(child_count), counts.repeat(child_count)
        )
        refined = children.integrals.reshape(2, -1, child_count).sum(axis=2)
        changes = (refined - level.integrals[:, drawn]) * counts
        self._correct(changes, parents, rows)
        corrections = changes[0]
        chances_in_block = 1 / (counts * self._block_chances[rows // BLOCK_SIZE])
        self._piece_variance += np.maximum(1 - chances_in_block, 0) @ corrections**2
        return children, corrections

    def _correct(self, changes: np.ndarray, nodes: np.ndarray, rows: np.ndarray) -> None:
        """Add what some pieces change in the two integrals, and note where the most changes."""
        self.best += changes.sum(axis=1)
        np.add.at(self._block_corrections, rows // BLOCK_SIZE, changes[0])
        sizes = abs(changes[0])
        if sizes.max(initial=0) > self.largest_correction[0]:
            self.largest_correction = sizes.max(), nodes[:, sizes.argmax()].mean(axis=1)

    def _draw(self, chances: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return the indices of some items, drawn evenly from the least of `kinds` to the greatest."""
        order = np.lexsort((self._random.random(len(kinds)), kinds))
        ticks = np.floor(np.cumsum(np.append(self._random.random(), chances[order])))
        return order[np.diff(ticks) > 0]


def _integrals(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the integral over each piece of some values, and in a second row that of their modulus."""
    return np.array([np.einsum("pq,pq->p", each, weights) for each in (values, abs(values))])


def _possible(spreads: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return by how much the integral over each piece might be wrong, as a finite number."""
    return np.minimum(spreads, _LARGEST_SCORE) * sizes


def _joint_chances(possible: np.ndarray, seen: np.ndarray, count: int) -> np.ndarray:
    """Return the greater chance by two scores, so that loose enclosures do not crowd out what is seen."""
    return np.maximum(_chances(possible, count), _chances(seen, count))


def _chances(scores: np.ndarray, count: int) -> np.ndarray:
    """Return chances that add up to `count`, and are proportional to the scores up to certainty."""
    if np.count_nonzero(scores) <= count:
        return (scores > 0).astype(float)
    # If the j highest scores are certain, the others share count − j draws. The least quota is the right one.
    sums_of_others = np.cumsum(np.sort(scores))[-count:]
    quota = (sums_of_others / np.arange(1, count + 1)).min()
    return np.minimum(scores, quota) / quota
