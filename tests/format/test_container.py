import dataclasses
import tracemalloc

import numpy as np
import pytest

import nll_jax
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.format import byte_fields, container
from nll_jax.format.document import Page

FLAT = np.full((4, 6, 3), 9, np.uint8)


def rebuilt(data, sections=(), tile=None, **sheet_changes):
    """A one-tile file with other sections, another tile or another sheet, and sound checksums."""
    file = container.Container(data, None)
    contents = [content for _, content in sections]
    tile = tile or bytes(file.tile(0))
    lengths = container.sealed_lengths(contents)
    header = dataclasses.replace(
        file.header,
        sheets=(dataclasses.replace(file.header.sheets[0], **sheet_changes),),
        sections=tuple(zip((kind for kind, _ in sections), lengths, strict=True)),
        tile_lengths=container.sealed_lengths([tile]),
    )
    return container.assemble(header, [*contents, tile])


@pytest.fixture(params=["predictive", pytest.param("layered", marks=pytest.mark.slow)])
def model_and_file(request, photo, model_only):
    model = nll_jax.load_params(request.param)
    return model, encode_pages(model, [Page(photo[:8, :8], {"a": b"b"})], 2)


def test_every_truncation_is_named(model_and_file):
    model, data = model_and_file
    for length in range(len(data)):
        with pytest.raises(nll_jax.FormatError, match="truncated"):
            nll_jax.decode(model, data[:length])


def test_every_changed_byte_is_found(model_and_file):
    model, data = model_and_file
    for position in range(len(data)):
        changed = bytearray(data)
        changed[position] ^= 1 << position % 8
        with pytest.raises(nll_jax.FormatError, match="damaged" if position > 3 else "magic"):
            nll_jax.decode(model, changed)


def test_a_changed_record_with_a_sound_checksum_is_found(params):
    data = nll_jax.encode(params, FLAT)
    tile = bytes(container.Container(data, None).tile(0)).replace(b"\x09", b"\x08", 1)
    with pytest.raises(nll_jax.DamagedFileError, match="decoded samples"):
        nll_jax.decode(params, rebuilt(data, tile=tile))


def test_tiles_that_changed_places_are_found(params, small_tiles, model_only):
    data = nll_jax.encode(params, np.repeat(np.array([[1, 2]], np.uint8), 32, axis=1))
    size, _ = container.Container(data, None).header.tile_lengths
    with pytest.raises(nll_jax.DamagedFileError, match="tile 0"):
        nll_jax.decode(params, data[: -2 * size] + data[-size:] + data[-2 * size : -size])


def test_foreign_newer_and_extended_files_are_named(params):
    data = nll_jax.encode(params, FLAT)
    for other, cause in [
        (b"\x89PNG\r\n\x1a\n" + bytes(40), "not a .nll file"),
        (data[:4] + b"\x04" + data[5:], "version 4.*upgrade"),
        (data + b"\0", "1 bytes follow"),
    ]:
        with pytest.raises(nll_jax.FormatError, match=cause):
            nll_jax.decode(params, other)


def test_unknown_sections_are_skipped_unless_required(params):
    data = nll_jax.encode(params, FLAT)
    np.testing.assert_array_equal(nll_jax.decode(params, rebuilt(data, [(40, b"later")])), FLAT)
    with pytest.raises(nll_jax.FormatError, match="kind 41.*upgrade"):
        nll_jax.decode(params, rebuilt(data, [(41, b"later")]))


def test_the_container_takes_tens_of_bytes(params, predictive_params):
    assert len(nll_jax.encode(predictive_params, FLAT)) <= 40
    # Format 1 has no number for a later model's name.
    assert len(nll_jax.encode(params, FLAT)) <= 40 + len(params.name)


@pytest.mark.parametrize(
    "field, needed",
    [("pixels", 48), ("samples", 144), ("channels", 3), ("pages", 2), ("metadata_bytes", 169)],
)
def test_limits_hold_both_ways_and_can_be_raised(params, field, needed):
    pages = [Page(FLAT, {"a": bytes(100)}), Page(FLAT)]
    enough, short = (nll_jax.Limits(**{f"max_{field}": n}) for n in (needed, needed - 1))
    data = encode_pages(params, pages, 0, limits=enough)
    assert len(decode_pages(params, data, limits=enough)) == 2
    with pytest.raises(nll_jax.LimitError, match=f"raise max_{field}"):
        decode_pages(params, data, limits=short)
    with pytest.raises(nll_jax.LimitError, match=f"raise max_{field}"):
        encode_pages(params, pages, 0, limits=short)


def test_false_sizes_are_refused_before_they_are_allocated(params):
    data = nll_jax.encode(params, FLAT)
    bomb = byte_fields.deflate(bytes(2**25))
    files = [
        (rebuilt(data, page_shape=(2**20, 2**20, 3)), "max_pixels"),
        (rebuilt(data, page_shape=(2**15, 2**15, 3)), "index is too short"),
        (rebuilt(data, pages=2**30), "max_pages"),
        (rebuilt(data, [(0, byte_fields.varints(2**41 + 1) + bomb)]), "max_metadata_bytes"),
        (rebuilt(data, [(0, byte_fields.varints(21) + bomb)]), "stated length"),
        (rebuilt(data, tile=b"\x02\x08\x00" + bomb + bytes(4)), "stated length"),
    ]
    tracemalloc.start()
    try:
        for file, cause in files:
            with pytest.raises(nll_jax.NllError, match=cause):
                nll_jax.decode(params, file)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
