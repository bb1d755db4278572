"""Ways to gzip bytes, by name, and the shortest way to record and rebuild what they write."""

import functools
import re
import shutil
import struct
import subprocess
import zlib

import imagecodecs
import pytest

from nll_jax.engines.native.deflate_recipe import Follower
from nll_jax.files.archive import gzip_members, recording
from nll_jax.files.archive.survey import Survey
from nll_jax.files.io.mapping import Scratch
from nll_jax.format.document import Limits

HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\x03"


def wrapped(stream, content, header=HEADER):
    return header + stream + struct.pack("<II", zlib.crc32(content), len(content))


def by_zlib(content, level=6, window=15, memory=8, strategy=0, flush=None):
    deflater, step = zlib.compressobj(level, zlib.DEFLATED, -window, memory, strategy), 9000
    stream = b"".join(
        deflater.compress(content[at : at + step]) + (deflater.flush(flush) if flush else b"")
        for at in range(0, len(content), step)
    )
    return wrapped(stream + deflater.flush(), content)


def by_program(content, command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, input=content, capture_output=True, check=True).stdout


def by_module(content, level, name):
    return pytest.importorskip(name).compress(content, level, mtime=0)


def by_libdeflate(content, level):
    return wrapped(imagecodecs.deflate_encode(content, level)[2:-4], content)


def by_zopfli(content):
    return wrapped(imagecodecs.zopfli_encode(content)[2:-4], content)


def in_blocks(content, size=15_000):
    """As bgzip writes: each header holds its member's length, and the last member is empty."""
    members = []
    for part in (*(content[at : at + size] for at in range(0, len(content), size)), b""):
        stream = zlib.compress(part, wbits=-15)
        header = (
            HEADER[:3] + b"\4" + HEADER[4:] + b"\6\0BC\2\0" + struct.pack("<H", len(stream) + 25)
        )
        members.append(wrapped(stream, part, header))
    return b"".join(members)


def oddly(content):
    """Every padding bit is set, a match of 258 is spelled out, and the last block is empty."""
    end = re.search(rb"(.)\1{258}", content, re.DOTALL).start() + 1

    def stored(part):
        return struct.pack("<HH", len(part), 65535 - len(part)) + part

    # First bit first: a fixed block, symbol 284 and 31, distance 1, its end, and a stored block.
    bits = "010" + "11000100" + "11111" + "00000" + "0000000" + "000" + "1"
    stream = b"\xf8" + stored(content[:end]) + int(bits[::-1], 2).to_bytes(4, "little")
    return wrapped(stream + stored(content[end + 258 :]) + b"\x03\xfc", content)


def _each(label, write, keyword, values, **others):
    return {f"{label} {v}": functools.partial(write, **{keyword: v}, **others) for v in values}


# A recipe for any of these should hold next to nothing.
PREDICTED = {
    **_each("zlib", by_zlib, "level", range(10)),
    **_each("filtered", by_zlib, "level", range(4, 10), strategy=zlib.Z_FILTERED),
    **_each("strategy", by_zlib, "strategy", (zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE, zlib.Z_FIXED)),
    **_each("memLevel", by_zlib, "memory", (4, 7, 9)),
    **_each("window", by_zlib, "window", (9, 12, 14)),
    **_each(
        "flush", by_zlib, "flush", (zlib.Z_PARTIAL_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH)
    ),
    **{f"gzip {n}": functools.partial(by_program, command=["gzip", f"-{n}"]) for n in (1, 6, 9)},
    "bgzip": in_blocks,
}
ALL = {
    **PREDICTED,
    **_each("memLevel", by_zlib, "memory", (1,)),
    **_each("zlib-ng", by_module, "level", range(1, 10), name="zlib_ng.gzip_ng"),
    **_each("libdeflate", by_libdeflate, "level", (*range(1, 10), 12)),
    **_each("ISA-L", by_module, "level", (0, 3), name="isal.igzip"),
    "pigz": functools.partial(by_program, command=["pigz", "-1", "-b", "32"]),
    "zopfli": by_zopfli,
    "odd": oddly,
    "padded": lambda content: by_zlib(content) + bytes(300),
}


def record(source):
    """A gzip file's recipe, and the length of its first header."""
    view = memoryview(source)
    content, members = gzip_members.gunzip(view, Limits(), Scratch())
    header = source[: members[0].stream_offset]
    survey = Survey(content, Limits(), gzip_header=header, gzip_members=members)
    return recording.record(view, survey, 2**40), len(header)


def rebuild(section, content, step=7001):
    """What follows the first header."""
    with Follower(section, 2**34) as follower:
        starts = range(0, len(content), step)
        return b"".join(follower.gzip(content[at : at + step], len(content) - at) for at in starts)
