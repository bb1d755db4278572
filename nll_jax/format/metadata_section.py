"""The metadata section: the named byte strings of all pages, compressed together."""

from collections.abc import Mapping, Sequence

from nll_jax.errors import DamagedFileError
from nll_jax.format import byte_fields
from nll_jax.format.document import Limits

# Each entry counts for this much beyond its bytes, since a flood of empty ones takes memory too.
_ENTRY_BYTES = 64


def pack_metadata(pages: Sequence[Mapping[str, bytes]], limits: Limits) -> bytes:
    """The section's content; empty if no page has any metadata."""
    if not any(pages):
        return b""
    fields = []
    for entries in pages:
        fields.append(byte_fields.varints(len(entries)))
        for name, value in entries.items():
            fields += [byte_fields.sized(name.encode()), byte_fields.sized(value)]
    content = b"".join(fields)
    limits.check("metadata_bytes", len(content) + _ENTRY_BYTES * sum(map(len, pages)))
    stored = byte_fields.varints(2 * len(content)) + content
    deflated = byte_fields.varints(2 * len(content) + 1) + byte_fields.deflate(content)
    return min(stored, deflated, key=len)


def unpack_metadata(section: memoryview, pages: int, limits: Limits) -> list[dict[str, bytes]]:
    """The inverse of `pack_metadata`."""
    outer = byte_fields.Reader(section)
    size, deflated = divmod(outer.varint(), 2)
    limits.check("metadata_bytes", size)
    reader = byte_fields.Reader(
        byte_fields.inflate(outer.rest(), size) if deflated else outer.take(size)
    )
    outer.finish()
    result = []
    for _ in range(pages):
        count = reader.within(0, reader.remaining, "the number of entries")
        size += _ENTRY_BYTES * count
        limits.check("metadata_bytes", size)
        result.append({reader.text(): bytes(reader.sized()) for _ in range(count)})
        if len(result[-1]) < count:
            raise DamagedFileError("a name is repeated")
    reader.finish()
    return result
