"""Samples that are not a whole number of bytes wide."""

import numpy as np


def pack_rows(rows: np.ndarray, bits: int) -> np.ndarray:
    """Packs (h, n) values of `bits` bits, high bit first, into rows of whole bytes."""
    planes = np.empty((*rows.shape, bits), np.uint8)
    values = rows.view(np.uint8) if rows.dtype == bool else rows
    for bit in range(bits):
        planes[:, :, bit] = (values >> (bits - 1 - bit)) & 1
    return np.packbits(planes.reshape(len(rows), -1), axis=1)
