"""Files that break one rule of docs/spec/format-3.md each, and whose checksums are all right.

Each would give six nines if its fault were overlooked, so only the rule can refuse it.
"""

import zlib

import numpy as np

from nll_jax.format.byte_fields import seal
from tests.golden.by_hand import sized, varints

UINT8, FLOAT32 = 1, 10
CODED, CLASSES, LOWS, CORRECTIONS, VARIANTS = 128, 8, 16, 32, 64
NINES = b"\x09\0"  # Steps from 9, with a stride of 0.


def signed(number):
    return varints(2 * number if number >= 0 else -2 * number - 1)


def real(whole, exponent=0):
    return signed(whole) + (signed(exponent) if whole else b"")


def labels(values, width=1):
    """A labels record that packs whole bytes."""
    return varints(0, 8 * width) + np.array(values, f"<u{width}").tobytes()


def listed(values, width=1):
    return varints(len(values)) + (sized(labels(values, width)) if values else b"")


def coded(codes=b"\x10\0", flags=0, fields=b"", code_map=NINES, top=3, slack=0):
    return bytes([CODED | flags]) + code_map + varints(top, slack) + fields + codes


def file(part=None, dtype=UINT8, layout=1, entry=b"\2\3\0", start=b"\0\1", nine=b"\x09"):
    nine = np.float32(9).tobytes() if dtype == FLOAT32 else nine
    chunk = seal((part or coded()) + zlib.crc32(nine * 6).to_bytes(4, "little"))
    fields = start + bytes([dtype, layout]) + entry + varints(0, len(chunk))
    return seal(b"\x89NLL\3" + sized(fields)) + chunk


def with_classes(classes, common=b"\1\x09", rare=(), **options):
    fields = common + listed(rare) + sized(labels(classes))
    return file(coded(flags=CLASSES, fields=fields, **options))


def with_variants(variants, choices):
    fields = varints(len(variants) // 2, *variants) + listed(choices)
    return file(coded(flags=VARIANTS, fields=fields))


def with_grid(unit=0, units=9, dtype=FLOAT32):
    return file(coded(b"", 1, code_map=signed(unit) + varints(2 * units, 1), top=0), dtype)


def with_geometric(dtype=FLOAT32):
    """Nine is the first even point."""
    code_map = real(1) + signed(0) + varints(1) + signed(0) + varints(18, 1)
    return file(coded(b"", 5, code_map=code_map, top=0), dtype)


def pointwise(share, looser=b"\0", dtype=FLOAT32):
    part = b"\0" + (labels([0x41100000] * 6, 4) if dtype == FLOAT32 else labels([9] * 6))
    return file(part, dtype, 1 | 128, b"\2\3" + real(1) + share + looser)


def with_codes(*fields, method=b"\3\0\x10" + bytes(12)):
    return file(coded(b"".join(fields) + method))


def products(factor):
    return file(coded(flags=3, code_map=real(9) + real(0) + factor), FLOAT32)


def table(gaps):
    return file(coded(flags=2, code_map=b"\x09" + listed(gaps)))


def faults():
    yield "effort 16", file(start=b"\x10\1" + bytes(4) + b"\1")
    yield "dtype", file(dtype=12)
    yield "axes without X", file(layout=1 | 8, entry=b"YZ\2\3\0")
    yield "axes twice", file(layout=1 | 8, entry=b"XX\2\3\0")
    yield "axis of length 0", file(entry=b"\0\3\0")
    yield "tile past the shape", file(layout=1 | 16, entry=b"\2\3\3\3\0")
    yield "too many layers", file(layout=2, entry=varints(1025, 1, 1, 0))
    yield "negative bound", file(entry=b"\2\3" + real(-1))
    yield "infinite bound", file(entry=b"\2\3" + real(2, 1023))
    yield "bound too fine", file(entry=b"\2\3" + real(1, -1075))
    yield "bound too long", file(entry=b"\2\3" + real(2**53))
    yield "pointwise bound of 0", pointwise(real(0))
    yield "pointwise bound of 1", pointwise(real(1))
    yield "pointwise bound of integers", pointwise(real(1, -4), dtype=UINT8)
    yield "negative looser bound", pointwise(real(1, -4), real(-1))
    yield "kind of part", file(b"\2" + labels([9] * 6))
    yield "repeats twice", file(b"\1\0\0\0" * 2 + coded())
    yield "bool", file(coded(code_map=b"\2\0"), dtype=0, nine=b"\2")
    yield "wrong samples", file(coded(code_map=b"\x08\0"))
    yield "kind of map", file(coded(flags=7))
    yield "grid of integers", with_grid(dtype=UINT8)
    yield "geometric grid of integers", with_geometric(UINT8)
    yield "grid's unit", with_grid(118)
    yield "grid without a step", with_grid(units=0)
    yield "grid's step", with_grid(-8, 9 << 8)
    yield "factor", products(real(0))
    yield "short table", table([0, 0])
    yield "top", file(coded(top=65536))
    yield "slack", file(coded(slack=4))
    yield "class", with_classes([0, 1, 3, 0, 0, 0])
    yield "no class 0", with_classes([1] * 6)
    yield "too few rare samples", with_classes([0, 2, 2, 0, 0, 0], rare=[9])
    yield "too many rare samples", with_classes([0, 2, 0, 0, 0, 0], rare=[9, 9])
    yield "too many common samples", with_classes([0] * 6, varints(255) + bytes(255))
    yield "49 low bits", file(coded(flags=LOWS, fields=b"\x31" + listed([0] * 6, 8)))
    yield "too few low bits", file(coded(flags=LOWS, fields=b"\1" + listed([0] * 5)))
    both = b"\1" + listed([0] * 6) + listed([])
    yield "low bits with corrections", file(coded(flags=LOWS | CORRECTIONS, fields=both))
    yield "too many corrections", file(coded(flags=CORRECTIONS, fields=listed([0, 0])))
    yield "no variants", with_variants([], [])
    yield "variant's code", with_variants([4, 9], [])
    yield "too few choices", with_variants([0, 9, 0, 9], [0] * 5)
    yield "too many choices", with_variants([0, 9], [0])
    yield "choice", with_variants([0, 9, 0, 9, 1, 9], [0, 1, 2, 0, 0, 0])
    yield "codes under a top of 0", file(coded(top=0))
    yield "constant", file(coded(b"\x10\4"))
    yield "byte after a constant", file(coded(b"\x10\0\0"))
    yield "method", file(coded(b"\x0f"))
    yield "first byte of the codes", with_codes(b"\x15")
    yield "code above the top", with_codes(method=b"\3" + labels([0, 4, 0, 0, 0, 0], 2))
    yield "model at effort 0", file(coded(b"\0\1\5\0"))
    yield "copy of no layer", with_codes(b"\x11\2", method=b"")
    yield "layer's constant", with_codes(b"\x11\x09", method=b"")
    yield "some layers twice", with_codes(b"\x11\0" * 2)
    yield "stride", with_codes(b"\x12\4")
    yield "stride and list", with_codes(b"\x12\1\x13\0\0\0")
    yield "listed code", with_codes(b"\x13\0\0" + listed([4], 2))


def controls():
    """The same builders, with no fault."""
    yield from [file(), file(coded(b"", top=0)), file(b"\0" + labels([9] * 6))]
    yield from [
        file(b"\1\0\0\0" + coded()),
        file(layout=1 | 8 | 16, entry=b"YX\2\3\2\3" + real(3, -9)),
    ]
    yield from [with_grid(), with_grid(-7, 9 << 7), products(real(1)), table([0, 0, 0])]
    yield from [with_geometric(), pointwise(real(1, -4)), pointwise(real(1, -4), real(1, -9))]
    yield with_classes([0, 1, 2, 0, 0, 0], rare=[9])
    yield file(coded(flags=LOWS, fields=b"\x30" + listed([0] * 6, 8)))
    yield file(coded(flags=CORRECTIONS, fields=listed([2]), code_map=b"\x08\0"))
    yield from [with_variants([3, 8], []), with_variants([0, 9, 0, 9], [0, 1] * 3)]
    yield from [with_codes(), with_codes(b"\x11\7", method=b""), with_codes(b"\x11\0\x12\3")]
    yield from [with_codes(b"\x13\0\0" + listed([3], 2)), with_codes(b"\x14\3\0\0")]
