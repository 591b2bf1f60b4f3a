"""Random draws. Each purpose has a stream of its own, so draw i depends only on the seed and i."""

import zlib

import numpy as np
from scipy.sparse import csr_array

from protocol.tables import FloatArray, IdArray, IntArray


def stream(seed: int, *purpose: str) -> np.random.Generator:
    return np.random.default_rng([*(zlib.crc32(word.encode()) for word in purpose), seed])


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
    entry = _edges_passed(edges, edges[chances.indptr[rows]] + uniform) - 1
    column = chances.indices[np.minimum(entry, chances.nnz - 1)]
    return np.where(entry < chances.indptr[rows + 1], column, -1).astype(np.int32)


def spans(first: IntArray, count: IntArray) -> IntArray:
    """The ranges first[i] to first[i] + count[i] - 1, one after another."""
    offsets: IntArray = np.repeat(first - (np.cumsum(count) - count), count)
    return offsets + np.arange(len(offsets))
