"""The portable codec: Reed-Solomon over GF(2¹⁶) in NumPy, with the same bytes as the leopard codec.

Let m be K rounded up to a power of two. Each column of symbols defines the polynomial P of degree below m
that takes the originals' values at the points 0 to K - 1, and 0 at the points K to m - 1. Parity packet
K + i holds P(m + i). Encoding and decoding are therefore one task: given P at some points, find it at others.

With L the product of (x + k) over the known points k, Lagrange's formula is

    P(t) = L(t) · Σ_k (P(k) / L'(k)) / (t + k).

For a few packets the sum is taken term by term. For many it is taken in K log K steps, by the additive FFT
of Lin, Chung and Han, "Novel Polynomial Basis and Its Application to Reed-Solomon Erasure Codes", FOCS 2014.

A field element is written by its coordinates in a Cantor basis. Addition is XOR, and multiplication goes
through tables of logarithms.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from protocol.coding.layout import BLOCK_BYTES, FIELD_SIZE, column_slices, power_of_two
from protocol.coding.packets import Bytes, join
from protocol.tables import IntArray

Symbols = NDArray[np.uint16]  # [packet, column]
Octets = NDArray[np.uint8]
Number = TypeVar("Number", bound=np.generic)

# The field's polynomial and basis are those that the leopard codec uses.
_POLYNOMIAL = 0x1002D
_CANTOR_BASIS = (
    *(0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012),
    *(0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E),
)
_ORDER = FIELD_SIZE - 1  # of the multiplicative group
_SLICE_BYTES = 128 << 10  # so that the work on a slice stays in the processor's cache
_FFT_COST = 1.0  # of the two transforms, for each point and level, in terms of the direct sum


def compute_packets(needed: int, known: Mapping[int, Bytes], wanted: Sequence[int]) -> list[bytes]:
    """The `wanted` packets of a content of K = `needed`, from K or more `known` ones, by ascending index."""
    padded = power_of_two(needed)
    sources, targets = (
        np.array([index if index < needed else index - needed + padded for index in indices])
        for indices in (known, wanted)
    )
    points = power_of_two(int(max(sources[-1], targets[-1])) + 1)
    log_product = _log_products(np.concatenate([sources, np.arange(needed, padded)]), points)
    direct = len(sources) * len(targets) <= _FFT_COST * points * (points.bit_length() - 1)
    cauchy_sums = _sum_directly if direct else _sum_by_fft

    rows = _to_symbols(np.frombuffer(join(list(known.values())), np.uint8).reshape(len(known), -1))
    found = np.empty((len(targets), rows.shape[1]), rows.dtype)
    for columns in column_slices(rows.shape[1], _SLICE_BYTES // 2 // (len(sources) if direct else points)):
        sums = cauchy_sums(rows[:, columns], -log_product[sources] % _ORDER, sources, targets)
        found[:, columns] = _times(sums, log_product[targets, None])
    return [row.tobytes() for row in _to_bytes(found)]


@cache
def _tables() -> tuple[IntArray, Symbols]:
    """The logarithm of each element, and the element for each sum of two logarithms.

    The logarithm of 0 is so large that any sum with it lands in the zeros at the end of the second table.
    """
    powers = [1]
    for _ in range(_ORDER - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ _POLYNOMIAL if doubled & FIELD_SIZE else doubled)
    as_polynomial = np.zeros(1, np.int64)
    for vector in _CANTOR_BASIS:
        as_polynomial = np.concatenate([as_polynomial, as_polynomial ^ vector])
    elements = np.argsort(as_polynomial)[powers].astype(np.uint16)
    log = np.full(FIELD_SIZE, 2 * _ORDER)
    log[elements] = np.arange(_ORDER)
    return log, np.concatenate([elements, elements, np.zeros(2 * _ORDER + 1, np.uint16)])


def _times(symbols: Symbols, log_factor: IntArray) -> Symbols:
    log, exp = _tables()
    return exp.take(log.take(symbols) + log_factor)


def _log_products(known: IntArray, points: int) -> IntArray:
    """For each x below `points`, the logarithm of L(x), or of L'(x) where x is known itself.

    That is the sum of log(x + k) over the known k ≠ x: a convolution under XOR, which the Walsh-Hadamard
    transform turns into a product.
    """
    terms = np.zeros((2, points), np.int64)
    terms[0, known] = 1
    terms[1, 1:] = _tables()[0][1:points]
    return _walsh_hadamard(_walsh_hadamard(terms.T).prod(axis=1)) // points % _ORDER


def _walsh_hadamard(values: IntArray) -> IntArray:
    values = values.copy()
    for level in range(len(values).bit_length() - 1):
        low, high = _halves(values, level)
        low[:], high[:] = low + high, low - high
    return values


def _sum_directly(rows: Symbols, log_weight: IntArray, sources: IntArray, targets: IntArray) -> Symbols:
    """Σ_k rows[k] · weight[k] / (t + k) for each target t, term by term."""
    log, exp = _tables()
    log_rows = log.take(rows)
    log_factors = (log_weight - log[targets[:, None] ^ sources]) % _ORDER
    return np.array([np.bitwise_xor.reduce(exp.take(log_rows + each[:, None])) for each in log_factors])


def _sum_by_fft(rows: Symbols, log_weight: IntArray, sources: IntArray, targets: IntArray) -> Symbols:
    """The same sums, as the derivative of the polynomial whose only non-zero values are the weighted rows."""
    levels = int(max(sources[-1], targets[-1])).bit_length()
    values = np.zeros((1 << levels, rows.shape[1]), np.uint16)
    values[sources] = _times(rows, log_weight[:, None])
    for level in range(levels):  # from values to coefficients
        low, high, log_twiddle = _butterflies(values, level, sources)
        high ^= low
        low ^= _times(high, log_twiddle)
    derivative = np.zeros_like(values)
    for level in range(levels):  # each factor of a basis polynomial has the derivative 1
        low = _halves(derivative, level)[0]
        low ^= _halves(values, level)[1]
    for level in reversed(range(levels)):  # from coefficients to values
        low, high, log_twiddle = _butterflies(derivative, level, targets)
        low ^= _times(high, log_twiddle)
        high ^= low
    return derivative[targets]


def _butterflies(rows: Symbols, level: int, points: IntArray) -> tuple[Symbols, Symbols, IntArray]:
    """The halves of the blocks from the first of `points` to the last, and the logarithms of their twiddles.

    The other blocks hold only zeros or are not needed. In a Cantor basis, the twiddle factor of block b is
    the element 2·b on every level.
    """
    blocks = slice(points[0] >> (level + 1), (points[-1] >> (level + 1)) + 1)
    low, high = _halves(rows, level)
    return low[blocks], high[blocks], _tables()[0][::2][blocks, None, None]


def _halves(rows: NDArray[Number], level: int) -> tuple[NDArray[Number], NDArray[Number]]:
    """Views [block, row, column] of the rows whose index has the bit `level` clear, and of the others."""
    blocks = rows.reshape(len(rows) >> (level + 1), 2, 1 << level, -1)
    return blocks[:, 0], blocks[:, 1]


def _byte_pairs(packets: Octets, symbols: Symbols) -> Iterator[tuple[Octets, Octets]]:
    """Views of the same bytes in packets and in symbols, which differ in their order.

    A block of a packet has the low bytes of its symbols and then their high bytes. The last may be short.
    """
    count, length = packets.shape
    whole = length - length % BLOCK_BYTES
    for part, width in ((slice(0, whole), BLOCK_BYTES), (slice(whole, length), length - whole)):
        if part.stop > part.start:
            blocks = packets[:, part].reshape(count, -1, 2, width // 2)
            pairs = symbols.view(np.uint8)[:, part].reshape(count, -1, width // 2, 2)
            yield from ((blocks[:, :, byte], pairs[..., byte]) for byte in (0, 1))


def _to_symbols(packets: Octets) -> Symbols:
    symbols = np.empty((len(packets), packets.shape[1] // 2), "<u2")
    for in_packets, in_symbols in _byte_pairs(packets, symbols):
        in_symbols[:] = in_packets
    return symbols


def _to_bytes(symbols: Symbols) -> Octets:
    packets = np.empty((len(symbols), 2 * symbols.shape[1]), np.uint8)
    for in_packets, in_symbols in _byte_pairs(packets, symbols):
        in_packets[:] = in_symbols
    return packets
