"""Expands a gzip file, and finds its members."""

import zlib
from collections.abc import Iterator, Sequence

from nll_jax.errors import DamagedFileError
from nll_jax.files.archive.survey import GzipMember, KeepWholeError
from nll_jax.files.io import mapping
from nll_jax.format.document import Limits

GZIP = b"\x1f\x8b\x08"
TRAILER_BYTES = 8
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_MAX_HEADER_BYTES = 2**17
# So many bytes may follow the last member, as do the zeros with which a tape or a block device
# fills a file out.
_MAX_TRAILING_BYTES = 2**16
# zlib copies the input that it did not use, so a file of many members needs short steps.
_INPUT_STEP, _OUTPUT_STEP = 2**16, 2**22


def _header_bytes(member: memoryview) -> int:
    flags, end = member[3], 10
    if flags & _HAS_EXTRA:
        end += 2 + int.from_bytes(member[end : end + 2], "little")
    for flag in (_HAS_NAME, _HAS_COMMENT):
        if flags & flag:
            end = bytes(member[:_MAX_HEADER_BYTES]).index(b"\0", end) + 1
    return end + 2 * bool(flags & _HAS_CRC)


def _expanded(source: memoryview, members: list[GzipMember]) -> Iterator[bytes]:
    """Yields the content in runs, and appends each member to `members` as that member ends."""
    at = 0
    while source[at : at + len(GZIP)] == GZIP:
        inflater, start, size = zlib.decompressobj(wbits=31), at, 0
        while not inflater.eof:
            if not (step := inflater.unconsumed_tail):
                step = bytes(source[at : at + _INPUT_STEP])
                at += len(step)
            if not ((run := inflater.decompress(step, _OUTPUT_STEP)) or step or inflater.eof):
                raise DamagedFileError("the gzip file is truncated")
            size += len(run)
            yield run
        at -= len(inflater.unused_data)
        offset = start + _header_bytes(source[start:at])
        members.append(GzipMember(offset, at - TRAILER_BYTES, size))
    if len(source) - at > _MAX_TRAILING_BYTES:
        raise KeepWholeError("other data follows its gzip stream")


def gunzip(
    source: memoryview, limits: Limits, scratch: mapping.Scratch, is_large: bool = False
) -> tuple[memoryview, list[GzipMember]]:
    """The content of all the members of a gzip file, and where each member lies."""
    members: list[GzipMember] = []
    # The stated length is only the last member's, and modulo 2**32.
    stated = int.from_bytes(source[-4:], "little")
    is_large = is_large or max(stated, 16 * len(source)) >= mapping.LARGE_BYTES
    with scratch.stream(mapping.LARGE_BYTES * is_large) as stream:
        for run in _expanded(source, members):
            stream.write(run)
            limits.check("samples", stream.tell())
            if stream.tell() >= mapping.LARGE_BYTES and not is_large:
                break
        else:
            return mapping.content_of(stream), members
    return gunzip(source, limits, scratch, is_large=True)


def is_one_stream(source: memoryview, members: Sequence[GzipMember]) -> bool:
    """Whether a new stream under the first header could stand for the source."""
    return members[0].stream_end + TRAILER_BYTES == len(source)
