"""How the context networks' weights are stored. This module does not import JAX."""

from typing import NamedTuple

ACTIVATION_BITS = 5
KERNEL_BITS = 7
LARGEST = 127


class WeightFormat(NamedTuple):
    bits: int  # Fraction bits.
    largest: int  # Largest magnitude.
    dtype: str


# A layer sums at most 2**11 products below 2**14, and a bias, so it stays below 2**26. The filters
# sum at most 61 products of a tap and a difference within 2**15, so they stay below 2**31.
_FORMATS = {
    "kernel": WeightFormat(KERNEL_BITS, LARGEST, "int8"),
    "bias": WeightFormat(ACTIVATION_BITS + KERNEL_BITS, 2**15 - 1, "int16"),
    "taps": WeightFormat(10, 1023, "int16"),
}


def weight_format(name: str) -> WeightFormat:
    """The format of the weight called `name`, such as "trunk0_kernel"."""
    return _FORMATS[name.rpartition("_")[2]]
