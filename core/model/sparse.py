"""Sparse matrices from the rows of a list, the same to the last bit in whatever order the rows came."""

import numpy as np
from scipy.sparse import csr_array

from protocol.tables import FloatArray, IdArray, IntArray

GRAIN = 2.0**-20
"""Multiples of this add up without rounding, and so in any order, while the sum is below 2**53 grains."""


def summed(row: IdArray, column: IdArray, value: FloatArray, shape: tuple[int, int]) -> csr_array:
    """The matrix of the sums of `value`, with sorted indices and no stored zero."""
    matrix = csr_array((value, (row, column)), shape)
    if matrix.nnz < len(value) and not _adds_exactly(value):
        order = np.lexsort((value, column, row))
        matrix = csr_array((value[order], (row[order], column[order])), shape)
    matrix.eliminate_zeros()
    return matrix


def _adds_exactly(value: FloatArray) -> bool:
    grains = value / GRAIN
    return bool((grains == np.rint(grains)).all() and np.abs(grains).sum() < 2.0**52)


def row_numbers(matrix: csr_array) -> IdArray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def scale_rows(matrix: csr_array, factor: FloatArray) -> csr_array:
    scaled = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((scaled, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def ratio(top: FloatArray | float, bottom: FloatArray) -> FloatArray:
    """top / bottom, and 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def entries(matrix: csr_array, row: IdArray | IntArray, column: IdArray | IntArray) -> FloatArray:
    """matrix[row[i], column[i]] for each i. SciPy's own look-up scans a whole row each time."""
    if not matrix.nnz:
        return np.zeros(len(row))
    matrix.sort_indices()
    stored, keys = (
        row_numbers(matrix).astype(np.int64) << 32 | matrix.indices,
        row.astype(np.int64) << 32 | column,
    )
    place = np.searchsorted(stored[:-1], keys)
    return np.where(stored[place] == keys, matrix.data[place], 0.0)
