"""Samples that are not a whole number of bytes wide."""

import numpy as np


def pack_rows(rows: np.ndarray, bits: int) -> np.ndarray:
    """Packs (h, n) values of `bits` bits, high bit first, into rows of whole bytes."""
    planes = np.empty((*rows.shape, bits), np.uint8)
    values = rows.view(np.uint8) if rows.dtype == bool else rows
    for bit in range(bits):
        planes[:, :, bit] = (values >> (bits - 1 - bit)) & 1
    return np.packbits(planes.reshape(len(rows), -1), axis=1)


def unpack_rows(rows: np.ndarray, bits: int, count: int) -> np.ndarray:
    """The inverse of `pack_rows`, for rows of `count` values of up to 16 bits."""
    planes = np.unpackbits(rows, axis=1, count=count * bits).reshape(len(rows), count, bits)
    values = np.zeros((len(rows), count), np.uint16)
    for bit in range(bits):
        values <<= 1
        values |= planes[:, :, bit]
    return values
