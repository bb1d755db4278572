"""Files that break one rule of the documents each, and whose checksums are all right."""

import imagecodecs
import numpy as np

import nll_jax
from tests.conformance import faults_format_3
from tests.golden import by_hand as h
from tests.golden.by_hand import f64, sized, varints

NINES = np.full((2, 3), 9, "u1")
CONSTANT = b"\0\x09"
ADAPTIVE_HASH = nll_jax.load_params("adaptive").digest[:4]


def image(record=CONSTANT, array=NINES, entry=None, **fields):
    return h.file([entry or h.sheet(array)], [(record, array)], **fields)


def with_maps(maps, array=NINES, record=CONSTANT):
    return image(record, array, h.sheet(array, rest=maps))


def with_table(table):
    """A model reads codes from empty streams, so only a table of nines gives the right samples."""
    return with_maps(varints(1, 0, 9, 1) + sized(table), record=b"\x81\5\0")


def with_style(style, effort=1, tau=0, largest=9, rest=None):
    """Likewise, for the adaptive model."""
    rest = b"\5" + bytes(5 * (effort > 1)) + b"\0" if rest is None else rest
    entry = h.sheet(NINES, rest=varints(1, tau, largest, 1) + sized(varints(9, 0)))
    return image(bytes([0x80 + effort, *style]) + rest, entry=entry, model=b"\1" + ADAPTIVE_HASH)


def with_metadata(content, field=None):
    return image(sections=[(0, varints(field or 2 * len(content)) + content)])


def array(part=None, values=NINES, axes="YX", effort=2, **entry):
    part = part or b"\1" + h.planes(values.ravel())
    return h.file([h.volume(values, axes, **entry)], [(part, values)], 2, effort=effort)


def header_faults():
    yield "magic", b"\x89NLM" + image()[4:]
    yield "version 4", image(version=4)
    yield "model number", image(model=b"\x7f" + h.PREDICTIVE[1:])
    for name in b"a\nb", b"\xff", b"\xc2\x9b", b"\xed\xa0\x80":
        yield f"model name {name}", image(model=b"\0" + sized(name) + h.PREDICTIVE[1:])
    yield "model number of format 2", image(model=b"\3" + ADAPTIVE_HASH)
    yield "model hash", image(model=b"\1abcd")
    yield "tau", image(tau=65536)
    yield "varint of 10 bytes", image(entry=h.sheet(NINES, rest=b"\x80" * 9 + b"\0"))
    yield "effort 0", image(effort=0)
    yield "effort 16", image(effort=32)
    yield "no sheet", h.file([], [])
    yield "no volume", h.file([], [], 2)
    yield "field left over", image(tail=b"\0")
    yield "tile without a length", h.file([h.sheet(NINES)], [])
    yield "byte after the end", image() + b"\0"
    yield "odd section", image(sections=[(1001, b"x")])
    yield "section twice", image(sections=[(1000, b"x"), (1000, b"x")])
    yield "height 0", image(entry=b"\1\0\3\0")
    yield "no pages", image(entry=h.sheet(NINES, 16, b"\0\0"))
    yield "tile of 0 rows", image(entry=h.sheet(NINES, 32, b"\0\3\0"))
    yield "tile too high", image(entry=h.sheet(NINES, 32, varints(16384, 3, 0)))
    yield "section of no bytes", image(sections=[(1000, b"")])
    yield "name twice", with_metadata(b"\2" + (sized(b"a") + sized(b"")) * 2)
    yield "tile too wide", image(array=np.full((1, 16384), 9, "u1"))
    yield "exact channel", image(entry=h.sheet(NINES, 64, b"\1\1\0"))
    yield "no-data level", image(entry=h.sheet(NINES, 128, varints(256, 0)))
    yield "too many pixels", image(array=np.full((600, 600), 9, "u1"))
    yield "too many channels", image(entry=b"\x09" + varints(1, 1, 16385, 0))
    yield "nine maps", with_maps(b"\x09" + varints(0, 9, 0) * 9)
    yield "map's tau", with_maps(varints(1, 10, 9, 0))
    yield "largest code 0", with_maps(varints(1, 0, 0, 0))
    yield "largest code", with_maps(varints(1, 0, 65536, 0))
    two_tables = varints(1, 0, 9, 2) + sized(b"\0\0") * 2
    yield "two tables", with_maps(two_tables, np.full((2, 2, 3), 9, "u1"), b"\0\x09\x09\x09")
    yield "table too high", with_table(varints(9, 4, 0, 9, 65535, 1))
    yield "table too long", with_table(varints(9, 2, 0, 65536))
    yield "table with more", with_table(varints(9, 0, 0))
    yield "table's stream", with_table(varints(9, 5) + h.deflate(bytes(3)))
    yield "metadata's length", with_metadata(b"\0", 4)
    yield "metadata with more", with_metadata(b"\0\0")
    yield "metadata's name", with_metadata(b"\1" + sized(b"\xff") + sized(b""))
    yield "metadata's stream", with_metadata(h.deflate(b"\0") + b"\0", 3)
    yield "too much metadata", with_metadata(h.deflate(bytes(2**17)), 2**18 + 1)
    yield (
        "too many entries",
        with_metadata(varints(2000) + b"".join(sized(b"%d" % i) + b"\0" for i in range(2000))),
    )
    yield "empty metadata", image(sections=[(0, b"")])


def record_faults():
    nines = NINES[..., None]
    yield "empty record", image(b"")
    yield "method 7", image(b"\7\x09")
    yield "wrong samples", image(b"\0\x08")
    yield "constant with more", image(CONSTANT + b"\0")
    yield "constant too high", image(b"\0" + varints(265))
    yield "bool of 9", image(entry=h.sheet(NINES > 0))
    yield "packed in 0 bits", image(b"\1\0\x09")
    yield "packed in 9 bits", image(h.packed(NINES, 9))
    yield "packed with more", image(h.packed(NINES, 4) + b"\0")
    yield "packed with less", image(h.packed(NINES, 4)[:-1])
    for method in 2, 3:
        sound = h.stream(nines, 4, 0, method)
        yield f"stream {method} with more", image(sound + b"\0")
        yield f"stream {method} with less", image(sound[:-1])
        yield f"stream {method} too long", image(h.stream(np.tile(nines, (2, 1, 1)), 4, 0, method))
    yield "stream of 5 bits", image(h.stream(nines, 5, 0))
    yield "stream of 16 bits", image(h.stream(nines, 16, 0))
    yield "filter 4", image(h.stream(nines, 4, 4))
    yield "WebP of 16 bits", image(h.webp(nines), NINES.astype("u2"))
    yield "WebP of 5 channels", image(h.webp(nines), np.dstack([nines] * 5))
    yield "WebP cut", image(h.webp(nines)[:2])
    yield "palette index", image(b"\5\0\x09\0\1")
    yield "palette in a palette", image(b"\5\0\x09\5\0\0\0\0")
    pair = np.dstack([nines] * 2)
    yield "split in a split", image(b"\6\0\6\0" + CONSTANT)
    yield "part out of order", image(b"\6\2\0" + sized(CONSTANT) + CONSTANT, pair)
    yield "copy of a later channel", image(b"\6\3\0" + CONSTANT, pair)
    yield "copy of itself", image(b"\6\0\3" + CONSTANT, pair)
    for name, record in [("map", b"\x91\5"), ("effort 0", b"\x80\5"), ("effort 4", b"\x84\5")]:
        yield f"model's {name}", image(record + b"\0")
    yield "model's lanes", image(b"\x81\4\0")
    yield "no style", with_style([], rest=b"")
    yield "style alone", with_style([1], rest=b"")
    for style in 5, 7, 8, 9, 16, 128, 255:
        yield f"style {style}", with_style([style])
    for style, effort in (2, 2), (3, 2), (6, 3):
        yield f"style {style} at effort {effort}", with_style([style], effort)
    yield "colour memory with a tau", with_style([4], tau=1)
    yield "colour memory of 257 codes", with_style([4], largest=256)


def volume_faults():
    yield "preview", array(effort=3)
    yield "dtype", array(flags=12)
    for axes in "YZ", "XX", "yX":
        yield f"axes {axes}", array(axes=axes)
    yield "nine axes", array(values=np.full((1,) * 7 + (2, 3), 9, "u1"), axes="ABDEFGHYX")
    yield "tile past its volume", array(tile=(2, 4))
    yield "2049 columns", array(values=np.zeros((2, 2049), "u1"))
    yield "1025 layers", array(b"\1\1\0", np.zeros((1025, 2, 2), "u1"), "ZYX")
    for name, bounds in [("none", b"\0"), ("two", b"\4" + f64(0, 0))]:
        yield f"bounds: {name}", array(bounds=bounds)
    for bound in -1, np.inf, np.nan:
        yield f"bound {bound}", array(bounds=b"\2" + f64(bound))
    yield "part 3", array(b"\3\1\x09")
    yield "planes with more", array(b"\1\1\x09\0")
    yield "planes of 2 bytes", array(b"\1\2\x09\x09")
    yield "bool of 9", array(b"\1\1\x09", NINES.view("?"))
    half = imagecodecs.zstd_encode(b"\x09" * 3)
    yield "frame too short", array(b"\0" + half)
    yield "frames with more", array(b"\0" + half + half + b"\0")

    steps, zeros, floats = b"\0\x09\1", np.zeros(6), NINES.astype("f4")
    yield "map 5", array(h.coded(b"\5\x09\1", zeros))
    yield "49 low bits", array(h.coded(steps, zeros, bits=49, extra=b"\1\0" * 8))
    yield "corrections", array(h.coded(steps, zeros, extra=b"\2\0\0"))
    yield "runs of integers", array(h.coded(b"\1\1\1" + f64(9, 1), zeros))
    yield "past the runs", array(h.coded(b"\1\1\1" + f64(9, 0), zeros + 1), floats)
    yield "empty run", array(h.coded(b"\1\2\0" + f64(1, 1) + b"\1" + f64(9, 0), zeros), floats)
    yield "run too long", array(h.coded(b"\1\1" + varints(2**50 + 1) + f64(9, 0), zeros), floats)
    yield (
        "infinite stride",
        array(h.coded(b"\1\2\1" + f64(9, 0) + b"\1" + f64(0, np.inf), zeros), floats),
    )
    yield "negative factor", array(h.coded(b"\3" + f64(-9, 1, -1), zeros), floats)
    yield "past the table", array(h.coded(b"\2\1" + sized(b"\1\x09"), zeros + 1))
    yield (
        "255 common values",
        array(h.coded(steps, zeros, varints(255) + b"\x09" * 255 + b"\0\1\0\1")),
    )
    yield "class 3 of 1", array(h.coded(steps, zeros, b"\1\x09\0\1\0\3"))
    yield "rare class with no values", array(h.coded(steps, zeros, b"\1\x09\0\1\0\2"))
    yield "class outside", array(h.coded(steps, zeros, b"\1\x09\0\1\6\1"))
    yield "classes with more", array(b"\2\1\x09\0\6" + b"\0\1" * 6 + b"\0")


def archived(pieces=(b"abc",), restored=b"a\t\t\tb\t\t\tc", **changes):
    """Two rows of nines, with a byte of the skeleton before, between and after."""
    fields = {
        "kind": b"\0",
        "mode": varints(0o644),
        "modified": varints(3, 0),
        "name": b"\0\0",
        "notes": b"\0",
        "gzip": b"\0",
        "length": varints(sum(map(len, pieces))),
        "check": h.crc(restored),
        "layout": b"\0\0\0\2\1\0",
        "holes": varints(1, 1, 0, 0, 0, 2, 3, 1),
        "pointers": b"\0",
    } | changes
    contents = [(1, b"".join(fields.values())), *((3, piece) for piece in pieces)]
    return image(sections=[(kind, b"\0" + sized(content)) for kind, content in contents])


def archive_faults():
    yield "skeleton alone", image(sections=[(3, b"\0\1a")])
    yield "empty piece", archived([b"abc", b""])
    yield "wrong check", archived(restored=b"")
    yield "skeleton too short", archived([b"a"], b"a" + b"\t" * 6)
    for name, *values in [
        ("kind", b"\1", b"\2", b"\3"),
        ("mode", varints(0o10000)),
        ("modified", varints(0, 10**9)),
        ("name", b"\0\1/", b"\0\1\0"),
        ("notes", b"\1\1\xff\0"),
        ("length", b"\2", b"\4", varints(2**24)),
        ("layout", b"\4\0\0\2\1\0", b"\0\x08\0\2\1\0", b"\0\0\0\1\1\0", b"\0\0\0\4\1\0"),
        ("layout", b"\0\0\0\2\0\0", b"\0\0\0\2\3\0", b"\2\0\0\2\1\x09\x08\0"),
        ("holes", varints(1, 1, 1, 0, 0, 2, 3, 1), varints(1, 1, 0, 1, 0, 2, 3, 1)),
        ("holes", varints(1, 1, 0, 0, 0, 0, 3, 1), varints(2, *(0, 0, 0, 0, 2, 3, 0) * 2)),
        ("pointers", b"\1\0\4\0", b"\0\0"),
    ]:
        for value in values:
            yield f"{name} {value}", archived(**{name: value})


def controls():
    """The same builders, with no fault."""
    yield from faults_format_3.controls()
    yield from [archived(), archived([b"a", b"bc"])]
    yield archived(restored=b"a\xff\x80b\xff\x80c", layout=b"\2\3\1\3\1\0\7\0")
    yield from [image(), array(), with_table(varints(9, 0)), with_metadata(b"\0")]
    yield from (with_style([style]) for style in (0, 1, 2, 3, 4, 6))
    yield from [with_style([1], 2, tau=1), with_style([4], 3, largest=255)]
    yield image(entry=h.sheet(NINES, 32, b"\3\4\0"))
    yield image(h.packed(NINES.astype(int) + 256, 8, 200))
    yield array(b"\0" + imagecodecs.zstd_encode(b"\x09" * 3) * 2)
    yield with_maps(b"\x08" + varints(0, 9, 0) * 8)
    yield image(b"\6\0\1" + CONSTANT, np.dstack([NINES] * 2))
    yield array(h.coded(b"\0\x09\1", np.zeros(6), b"\1\x09\0\1\0\1"))
    yield array(h.coded(b"\1\1\1" + f64(9, 0), np.zeros(6)), NINES.astype("f4"))
    yield array(b"\2\1\x09\0\6" + b"\0\1" * 6)


def all_faults():
    kinds = header_faults, record_faults, volume_faults, archive_faults, faults_format_3.faults
    return {f"{kind.__name__}: {name}": data for kind in kinds for name, data in kind()}
