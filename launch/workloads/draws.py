"""Random draws. Each purpose has a stream of its own, so draw i depends only on the seed and i."""

import zlib
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from protocol.tables import FloatArray, IdArray, IntArray

_ROWS_AT_ONCE = 2**14  # they stay in the processor's cache


def stream(seed: int, *purpose: str) -> np.random.Generator:
    return np.random.default_rng([*(zlib.crc32(word.encode()) for word in purpose), seed])


def uniforms(seed: int, first: int, count: int, *purpose: str) -> FloatArray:
    """The draws from [0, 1) for the requests from number `first` on. The past's stream starts with it."""
    draws = stream(seed, *purpose)
    cast(np.random.PCG64, draws.bit_generator).advance(max(first, 0))
    return draws.random(count)


def _edges_passed(edges: FloatArray, points: FloatArray) -> IntArray:
    order = np.argsort(points)  # a search for sorted points stays in the processor's cache
    passed = np.empty(len(points), np.int64)
    passed[order] = np.searchsorted(edges, points[order], side="right")
    return passed


def pick(weights: FloatArray, uniform: FloatArray) -> IdArray:
    """The indices that numbers in [0, 1) fall on, when each index has a stretch as long as its weight."""
    edges = np.cumsum(weights)
    last = np.flatnonzero(weights)[-1]
    index = _edges_passed(edges, uniform * edges[-1])
    return np.asarray(np.minimum(index, last), np.int32)


def pick_in_rows(chances: csr_array, rows: IdArray, uniform: FloatArray) -> IdArray:
    """For each of `rows`, a column drawn with that row's chances, or -1 with the chance left over."""
    if not chances.nnz:
        return np.full(len(rows), -1, np.int32)
    chances = chances.sorted_indices()
    edges = np.concatenate([[0], np.cumsum(chances.data)])
    steps = [1 << bit for bit in reversed(range(int(np.diff(chances.indptr).max()).bit_length()))]
    picked = np.empty(len(rows), np.int32)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        entry, end = (chances.indptr[rows[part] + side].astype(np.intp) for side in (0, 1))
        point = edges[entry] + uniform[part]
        for step in steps:  # a binary search within each row
            entry += step * (edges.take(entry + step, mode="clip") <= point)
        picked[part] = np.where(entry < end, chances.indices.take(entry, mode="clip"), -1)
    return picked


def spans(first: IntArray, count: IntArray) -> IntArray:
    """The ranges first[i] to first[i] + count[i] - 1, one after another."""
    offsets: IntArray = np.repeat(first - (np.cumsum(count) - count), count)
    return offsets + np.arange(len(offsets))
