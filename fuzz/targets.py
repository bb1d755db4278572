"""What the fuzzers run. Each target wraps its input in sound checksums, so mutations get past them.

A target returns its seed inputs and a function of one input. That function returns whether the
input was accepted; any exception that escapes it is a fault.
"""

import dataclasses
import runpy
import zlib
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import skimage.data

import nll_jax
from nll_jax.codec import decoder
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.engines import tiles
from nll_jax.engines.settings import TileSettings
from nll_jax.engines.styles import Style
from nll_jax.format import byte_fields, classic, container, model_file
from nll_jax.format.document import Page
from nll_jax.models.spec import ModelSpec, NetworkSpec, StackSpec
from nll_jax.training.random_model import random_params

Target = tuple[list[bytes], Callable[[bytes], bool]]

# Small, so that a mutated size costs little time and no new compilation.
LIMITS = nll_jax.Limits(max_pixels=2**10, max_channels=8, max_pages=16, max_metadata_bytes=2**12)
_LEAD_BYTES = len(container.MAGIC) + 1
_MODEL_LEAD = model_file.MAGIC + bytes([model_file.VERSION])


def resealed(data: bytes) -> bytes:
    """`data` with every checksum of stored bytes recomputed, as far as its header can be read."""
    reader = byte_fields.Reader(data[_LEAD_BYTES:])
    header = byte_fields.seal(data[:_LEAD_BYTES] + byte_fields.sized(bytes(reader.sized())))
    reader.take(byte_fields.CHECKSUM_BYTES)
    fields = container.Container(header, LIMITS).header
    lengths = [*fields.front_lengths, *(n for _, n in fields.sections), *fields.tile_lengths]
    chunks = [header]
    for number, length in enumerate(lengths):
        chunk = bytes(reader.take(min(length, reader.remaining)))
        if 0 < length < 2**16:
            content = chunk.ljust(length, b"\0")[: -byte_fields.CHECKSUM_BYTES]
            chunks.append(byte_fields.seal(content, number))
    return b"".join(chunks)


def container_target() -> Target:
    predictive, layered = nll_jax.load_params("predictive"), nll_jax.load_params("layered")
    adaptive = nll_jax.load_params("adaptive")
    photo = skimage.data.astronaut()[100:108, 200:212]
    documents = [
        [Page(photo, {"note": b"abc" * 20})],
        [Page(photo[..., [0, 0, 1, 2]], exact_channels=(3,)), Page(photo[..., 0] > 180)],
        [Page(photo[..., c].astype(np.int16) * 9 - 900, nodata=0) for c in range(3)],
        [Page(np.full((4, 4, 2), 7, ">u2"))],
    ]
    seeds = [encode_pages(predictive, pages, 2) for pages in documents]
    with (
        mock.patch("nll_jax.codec.classic_choice.records_smaller_than", return_value=None),
        mock.patch("nll_jax.format.classic.packed_size", return_value=2**62),
        mock.patch("nll_jax.engines.geometry.tile_shape", return_value=(8, 8)),
    ):
        seeds += [encode_pages(model, documents[0], 2) for model in (predictive, layered)]
        seeds += [encode_pages(adaptive, pages, 2) for pages in documents[:3]]
        seeds.append(nll_jax.encode(adaptive, photo, effort=2))
        seeds.append(
            nll_jax.encode(adaptive, np.where(photo > 200, np.nan, photo).T, 1, axes="ZYX")
        )
    field = photo.astype(np.float32) / 7
    gaps = np.where(photo > 200, np.nan, field)
    gaps[0, :, 0] = 1e30 * np.arange(12)
    for samples, tau, options in [
        (gaps, (0.1, 0, 0.1), {}),
        (gaps[..., 0].astype(">f8"), 0.5, {"stable": False}),
        (np.where(photo > 170, -9, photo.astype(np.int64) << 40)[None], 0, {"nodata": -9}),
        (np.sqrt(field, dtype=np.float64).ravel(), 1e-7, {}),
        (photo.astype(np.int32) // 128 * 10**9 + photo // 200, 0, {"axes": "XTY"}),
    ]:
        seeds.append(nll_jax.encode(predictive, samples, tau, **options))
    stream = classic.to_stream(photo, classic.Filter.BOTH)
    for record in (
        classic.deflate_record(stream, 9),
        classic.lzma_record(stream),
        classic.webp_record(photo, method=4, quality=75),
        classic.palette_prefix(photo[0]) + classic.packed_record(photo[..., :1] % 12),
    ):
        with mock.patch("nll_jax.codec.classic_choice.records_smaller_than", return_value=[record]):
            seeds.append(nll_jax.encode(predictive, photo))

    def attempt(data: bytes) -> bool:
        # No mutation could guess a checksum of decoded samples, so that check is taken out.
        with mock.patch.object(decoder, "_check_samples", lambda chunk, levels: None):
            try:
                data = resealed(data)
                header = nll_jax.info(data, limits=LIMITS)
                salvager = decoder.Decoder(adaptive, data, LIMITS, "auto", salvage=True)
                salvager.read_pages()
                pages = decode_pages(adaptive, data, limits=LIMITS)
                region = (slice(1),) * len(header.shape)
                corner = nll_jax.decode(adaptive, data, page=0, region=region, limits=LIMITS)
                if header.preview_bytes:
                    nll_jax.preview(layered, data, page=0, limits=LIMITS)
            except nll_jax.NllError:
                return False
        first = pages[0].samples
        assert (first.shape, first.dtype, len(pages)) == (header.shape, header.dtype, header.pages)
        assert corner.tobytes() == first[region].tobytes() and not salvager.losses
        return True

    return seeds, attempt


def model_target() -> Target:
    """An input is one byte that picks a shipped model's weights, and then a JSON description."""
    seeds, weights = [], []
    for index, name in enumerate(("predictive", "layered", "adaptive")):
        params = dataclasses.replace(nll_jax.load_params(name), name="m")
        data = model_file.model_to_bytes(params)[len(_MODEL_LEAD) :]
        seeds.append(bytes([index]) + data[4 : 4 + int.from_bytes(data[:4], "little")])
        weights.append(zlib.compress(params.weight_bytes(), 0))

    def attempt(data: bytes) -> bool:
        choice, description = sum(data[:1]), data[1:]
        stream = weights[choice % len(weights)]
        if choice >= 0x80:
            # Mutates the stream of weights too, at its start or within the first arrays.
            at = (choice - 0x80) ** 2
            stream = stream[:at] + description[-4:] + stream[at + 4 :]
        length = len(description).to_bytes(4, "little")
        try:
            params = model_file.model_from_bytes(
                byte_fields.seal(_MODEL_LEAD + length + description + stream)
            )
        except nll_jax.NllError:
            return False
        assert (
            model_file.model_from_bytes(model_file.model_to_bytes(params)).digest == params.digest
        )
        return True

    return seeds, attempt


def weights_target() -> Target:
    """An input is the weights of a small adaptive model. One that loads must keep the bound."""
    spec = ModelSpec(
        "predictive",
        networks=(("fast", NetworkSpec(10, 4, 5, 2, 3, 1, 2)),),
        stack=StackSpec(4, 1, 3, 1, 2),
    )
    seeds = [random_params(spec, seed).weight_bytes() for seed in range(4)]
    sound = model_file.model_to_bytes(random_params(spec, 0))
    start = len(_MODEL_LEAD) + 4
    lead = sound[: start + int.from_bytes(sound[len(_MODEL_LEAD) : start], "little")]
    photo = skimage.data.astronaut()[100:116, 200:216].astype(np.uint16)
    cases = [
        (photo[:8, :12] * 251, TileSettings(65535, 2, effort=2)),
        (photo * 251, TileSettings(65535, 2, effort=2, style=Style.STACK)),
        (photo[:8], TileSettings(255, 0, 1, style=Style.LIGHT_LEARNING | Style.COLOUR_MEMORY)),
    ]

    def attempt(data: bytes) -> bool:
        try:
            params = model_file.model_from_bytes(byte_fields.seal(lead + zlib.compress(data)))
        except nll_jax.NllError:
            return False
        for image, settings in cases:
            payload, expected = tiles.encode_tile(params, image, settings, None, 0)
            decoded = tiles.decode_tile(params, payload, image.shape, settings, None, 0)
            assert np.array_equal(decoded, expected)
            assert np.abs(decoded.astype(int) - image).max() <= settings.tau
        return True

    return seeds, attempt


_ARCHIVES = runpy.run_path(str(Path(__file__).with_name("archive_targets.py")))
TARGETS: dict[str, Callable[[], Target]] = {
    "container": container_target,
    "model": model_target,
    "weights": weights_target,
    "archive": _ARCHIVES["archive_target"],
    "source": _ARCHIVES["source_target"],
}
