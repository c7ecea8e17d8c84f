"""Comparing and hashing the rows of large arrays."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np


def chunks(count: int, size: int = 2**15) -> Iterator[slice]:
    """Slices that keep temporary arrays small."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def set_keys(rows: np.ndarray) -> np.ndarray:
    """One integer a row, equal for rows that hold the same non-negative integers in any order."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def number_sets(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct sets among the rows: the first row of each, and each row's number."""
    _, first, numbers = np.unique(set_keys(rows), return_index=True, return_inverse=True)
    return first, numbers


def positions(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted value first stands in `known`, or -1."""
    if not len(known):
        return np.full(wanted.shape, -1, np.int64)
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


def checksum(labels: np.ndarray, rows: np.ndarray | None = None) -> int:
    """A sum of hashes of labelled rows. Modulo 2⁶⁴ it does not depend on how ranks share the rows."""
    state = _scramble(labels.astype(np.uint64))
    for column in () if rows is None else rows.T:
        bits = (column + 0.0).view(np.uint64) if column.dtype.kind == "f" else column.astype(np.uint64)
        state = _scramble(state ^ bits)
    return int(state.sum(dtype=np.uint64))


def _scramble(bits: np.ndarray) -> np.ndarray:
    """The output function of the SplitMix64 generator (Steele, Lea and Flood)."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
