"""Adds the golden files that are missing: python -m tests.golden.generate [MODEL ...]

A file that exists is never rewritten, since it stands for the files that users hold. Those of
format 2 were written by release 2.0.0. The images are cut from scikit-image's astronaut, a NASA
photograph in the public domain.
"""

import contextlib
import dataclasses
import hashlib
import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import skimage.data

import nll_jax
from nll_jax.codec import classic_choice
from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.engines import geometry, recipes, tiles
from nll_jax.engines.styles import Style
from nll_jax.format import classic, model_store
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from tests.golden import by_hand, format_3, manifest


def decoded_digest(data, coder="auto"):
    """SHA-256 of all that a file decodes to."""
    params = model_store.writer_of(Container(data, nll_jax.Limits()).header)
    digest = hashlib.sha256()
    for page in decode_pages(params, data, coder=coder):
        samples = page.samples
        fields = [samples.shape, samples.dtype.str, page.exact_channels, page.nodata]
        digest.update(
            json.dumps([*fields, {k: v.hex() for k, v in page.metadata.items()}]).encode()
        )
        digest.update(samples.tobytes())
    if nll_jax.info(data).preview_bytes:
        digest.update(nll_jax.preview(params, data).tobytes())
    return digest.hexdigest()


def in_style(style):
    """While this holds, every tile is coded in the style."""
    encode = tiles.encode_tile

    def styled(params, samples, settings, *rest):
        return encode(params, samples, dataclasses.replace(settings, style=style), *rest)

    return mock.patch.object(tiles, "encode_tile", styled)


def encode_by_model(params, pages, tau, effort, style=None):
    """A file coded by the model at this very effort, even where something else is smaller."""
    with (
        contextlib.nullcontext() if style is None else in_style(style),
        mock.patch.object(classic_choice, "records_smaller_than", return_value=None),
        mock.patch.object(classic, "packed_size", return_value=2**62),
        mock.patch("nll_jax.codec.model_choice._smallest", lambda attempts: attempts[-1]),
    ):
        return encode_pages(params, pages, tau, effort=effort)


def golden_images(params):
    """Yields (name, content, the pages it was made from, tau): every effort and dtype."""
    photo = skimage.data.astronaut()[90:122, 190:230]
    deep = photo.astype(np.uint16) * 13 + photo[::-1] % 13
    images = {
        "uint8": (photo, 2),
        "lossless": (photo, 0),
        "bool": (photo[..., 0] > 180, 0),
        "uint16": (deep, 0),
        "int16": (deep[..., 1].astype(np.int16) - 2000, 5),
    }
    for effort in params.spec.efforts:
        styles = {"uint8": Style.PLAIN, "lossless": Style.COLOUR_MEMORY * (effort > 1)}
        for label, (image, tau) in images.items():
            if params.spec.kind != "layered" or image.dtype == np.uint8:
                style = Style(styles.get(label, Style.STACK)) if params.spec.adaptive else None
                data = encode_by_model(params, [Page(image)], tau, effort, style)
                yield f"{params.name}-effort{effort}-{label}", data, [Page(image)], tau


def golden_styles(params):
    """Likewise for an adaptive model: the other styles, missing samples, replay and many lanes."""
    whole = skimage.data.astronaut()
    photo, wide = whole[90:122, 190:230], whole[70:114, 170:260]
    # Large enough for the whole colour memory, and flat enough to fill its cells.
    banner = whole[40:168, 100:360] // 100 * 97
    slices = np.stack([whole[90 + 2 * z : 110 + 2 * z, 190 + z : 214 + z, 1] for z in range(9)])
    gaps = Page(np.where(slices > 195, np.nan, slices / 7).astype("f4"), axes="ZYX")
    holes = Page(np.where(photo > 215, np.nan, photo).astype("f4"))
    light, memory = Style.LIGHT_LEARNING, Style.COLOUR_MEMORY
    for label, page, tau, effort, style, lanes in [
        ("light", Page(photo), 2, 1, light, None),
        ("memory", Page(photo), 0, 1, memory, None),
        ("light-memory-lanes", Page(banner), 0, 1, light | memory, 40),
        ("light-stack-lanes", Page(wide), 9, 1, light | Style.STACK, 40),
        ("stack-missing", gaps, 0.1, 1, Style.STACK, None),
        ("stack-missing-replay", gaps, 0.1, 3, Style.STACK, None),
        ("memory-missing-replay", holes, 0, 3, memory, None),
    ]:
        with (
            mock.patch.dict(recipes.RECIPES, {3: recipes.EAGER_RECIPE}),
            mock.patch.object(geometry, "choose_lanes", return_value=lanes)
            if lanes
            else contextlib.nullcontext(),
        ):
            data = encode_by_model(params, [page], tau, effort, style)
        yield f"{params.name}-{label}", data, [page], tau


def golden_methods(params):
    """Likewise for replay, a document's fields, and the classic methods."""
    photo = skimage.data.astronaut()[90:122, 190:230]
    deep = photo.astype(np.uint16) * 13 + photo[::-1] % 13
    with mock.patch.dict(recipes.RECIPES, {3: recipes.EAGER_RECIPE}):
        yield "replay", encode_by_model(params, [Page(photo)], 1, 3), [Page(photo)], 1

    small = photo[:10, :12]
    pages = [
        Page(small[..., [0, 0, 1, 2]], {"note": b"golden " * 9}, exact_channels=(3,)),
        *(Page(small[..., c], nodata=int(small[0, 0, 1])) for c in range(3)),
        Page(((photo // 32).astype(np.uint16) ** 2 * (700, 900, 1100)).astype(">u2")),
        Page(np.full((3, 3, 2), -7, np.int16)),
    ]
    with mock.patch.object(geometry, "tile_shape", lambda h, w, effort: (min(h, 16), min(w, 24))):
        yield "document", encode_by_model(params, pages, 1, 1), pages, 1

    indices = small[..., :1] // 64
    colours = small[0, :4]
    stream = classic.to_stream(indices, classic.Filter.ABOVE)
    methods = {
        "packed": (deep[:10, :12], classic.packed_record(deep[:10, :12])),
        "deflate": (
            small,
            classic.deflate_record(classic.to_stream(small, classic.Filter.BOTH), 9),
        ),
        "webp": (small, classic.webp_record(small, method=4, quality=75)),
        "palette-lzma": (
            colours[indices[..., 0]],
            classic.palette_prefix(colours) + classic.lzma_record(stream),
        ),
    }
    for label, (image, record) in methods.items():
        with mock.patch.object(classic_choice, "records_smaller_than", return_value=[record]):
            data = nll_jax.encode(params, image)
        yield f"classic-{label}", data, [Page(image)], 0


def golden_files(params):
    yield from golden_images(params)
    if params.spec.adaptive:
        yield from golden_styles(params)
    if params.spec.kind == "predictive":
        for name, data, pages in format_3.golden_files(params):
            yield name, data, pages, Container(data, None).header.tau
    if params.name == "predictive":
        yield from golden_methods(params)
        for name, data, arrays in by_hand.sound_files():
            yield name, data, list(map(Page, arrays)), 0


def main(folder, models):
    index = folder / "digests.json"
    digests = json.loads(index.read_text()) if index.exists() else {}
    files = [file for model in models for file in golden_files(nll_jax.load_params(model))]
    for name, data, pages, tau in files:
        path = folder / f"{name}.nll"
        if path.exists():
            continue
        for before, after in zip(pages, decode_pages(nll_jax.load_params(), data), strict=True):
            pairs = zip(
                before.samples.ravel().tolist(), after.samples.ravel().tolist(), strict=True
            )
            assert all(abs(a - b) <= tau or repr(a) == repr(b) for a, b in pairs), name
        path.write_bytes(data)
        digests[path.name] = decoded_digest(data)
        index.write_text(json.dumps(digests, indent=1, sort_keys=True) + "\n")
        print(f"{path.name}: {len(data)} bytes")


if __name__ == "__main__":
    main(Path(__file__).parent, sys.argv[1:] or model_store.shipped_names())
    manifest.update()
