"""`nll_encode`, as a C program calls it."""

import ctypes as c
import dataclasses
import subprocess

import numpy as np
import pytest

import nll_jax
from nll_jax.codec.pages import encode_pages
from nll_jax.engines.native import structs
from nll_jax.format.document import Page
from nll_jax.format.model_file import model_to_bytes
from nll_jax.format.volume import DTYPES
from tests.conformance import libnll
from tests.conformance.readers import ROOT

FIELD = np.random.default_rng(0).normal(size=(6, 30, 40)).cumsum(1).cumsum(2).astype("f4")
TILES = (3, 16, 40)
Fetch = c.CFUNCTYPE(c.c_bool, c.c_void_p, c.POINTER(structs.Region), c.c_void_p, c.c_size_t)


def described(samples=FIELD, taus=(0.1,), **fields):
    usual = {
        "shape": samples.shape,
        "type": DTYPES.index(samples.dtype.str[1:]),
        "axis_count": samples.ndim,
        "samples": samples.ctypes.data,
        "taus": np.array(taus, float).tobytes(),
        "tau_count": len(taus),
    }
    return structs.Array(**usual | fields)


def through(fetch, **fields):
    array = described(tile_shape=TILES, **fields)
    array.samples, array.fetch = None, c.cast(fetch, c.c_void_p)
    return array


def encode(context, array, **options):
    encoded = structs.Encoded()
    chosen = c.byref(structs.Options(**options)) if options else None
    try:
        context.call("encode", context.handle, c.byref(array), 1, chosen, c.byref(encoded))
    except libnll.Refusal:
        assert (encoded.bytes, encoded.size) == (None, 0)
        raise
    data = c.string_at(encoded.bytes, encoded.size)
    context.calls.nll_free(c.c_void_p(encoded.bytes))
    return data


@Fetch
def fetch_field(user, region, out, size):
    start, shape = region.contents.start[:3], region.contents.shape[:3]
    samples = FIELD[tuple(slice(at, at + n) for at, n in zip(start, shape, strict=True))].tobytes()
    c.memmove(out, samples, size)
    return size == len(samples)


def test_the_defaults_give_pythons_bytes(context, params):
    assert encode(context, described()) == nll_jax.encode(params, FIELD, 0.1)
    assert encode(context, described(taus=())) == nll_jax.encode(params, FIELD)


@pytest.mark.parametrize("effort", [0, 1])
def test_callbacks_and_threads_change_no_byte(built, context, params, effort):
    tiles, done = [], []
    callbacks = {
        "write_tiles": structs.Write(lambda _, at, n: not tiles.append(c.string_at(at, n))),
        "progress": structs.Progress(lambda _, samples: not done.append(samples)),
    }
    start = encode(context, through(fetch_field, relative=True), effort=effort, **callbacks)
    assert (len(tiles), sum(done)) == (4, FIELD.size) and len(start) < 60
    alone = libnll.Context(built / "libnll.so", threads=1)
    whole = encode(alone, described(tile_shape=TILES, relative=True), effort=effort)
    assert start + b"".join(tiles) == whole
    options = {"relative": True, "effort": effort, "tile_shape": TILES}
    assert whole == encode_pages(params, [Page(FIELD)], 0.1, **options)


def test_each_callback_can_stop_the_call(context):
    for array, options, cause in [
        (through(Fetch(lambda *_: False)), {}, "could not be read"),
        (described(), {"write_tiles": structs.Write(lambda *_: False)}, "could not be written"),
        (described(), {"progress": structs.Progress(lambda *_: False)}, "stopped"),
    ]:
        with pytest.raises(libnll.Refusal, match=cause) as caught:
            encode(context, array, effort=0, **options)
        assert caught.value.code == "callback"


def test_an_added_model_is_chosen_by_its_name(built, params):
    arrays = {**params.arrays, "stack/output0_bias": params.arrays["stack/output0_bias"] + 1}
    own = dataclasses.replace(params, name='tuned "\N{SNOWMAN}\N{ROCKET}" \\ é', arrays=arrays)
    context = libnll.Context(built / "libnll.so")
    with pytest.raises(libnll.Refusal, match="neither built in nor added"):
        encode(context, described(), effort=1, model=own.name.encode())
    context.add_model(model_to_bytes(own))
    data = encode(context, described(), effort=1, model=own.name.encode())
    assert data == nll_jax.encode(own, FIELD, 0.1) and nll_jax.info(data).model_name == own.name
    assert np.abs(nll_jax.decode(own, data) - FIELD).max() <= 0.1
    with pytest.raises(nll_jax.WrongModelError):
        nll_jax.decode(params, data)


def entries(*names):
    listed = [structs.Entry(name, len(name), b"", 0) for name in names]
    return {"metadata": (structs.Entry * len(names))(*listed), "metadata_count": len(names)}


@pytest.mark.parametrize(
    ("fields", "options", "code", "cause"),
    [
        ({"type": 12}, {}, "argument", "type"),
        ({"axis_count": 9}, {}, "argument", "1 to 8 axes"),
        ({"shape": (6, 0, 40)}, {}, "argument", "empty"),
        ({"axes": b"ZYY"}, {}, "argument", "axes"),
        ({"axes": b"YX"}, {}, "argument", "axes"),
        ({"kept_count": 1}, {}, "argument", "NULL"),
        ({"kept": bytes(36), "kept_count": 9}, {}, "argument", "at most 8"),
        ({"taus": (np.nan,)}, {}, "argument", "tau must be finite"),
        ({"taus": (-1,)}, {}, "argument", "not negative"),
        ({"taus": (1, 2)}, {}, "argument", "40 channel"),
        ({"exact_channels": b"\x28" + bytes(7), "exact_count": 1}, {}, "argument", "channel 40"),
        ({"stability": 3}, {}, "argument", "stability"),
        ({"tile_shape": (1, 0, 1)}, {}, "argument", "tile"),
        (entries(b"a", b"a"), {}, "argument", "repeated"),
        (entries(b"\xff"), {}, "argument", "UTF-8"),
        ({}, {"effort": 4}, "argument", "effort"),
        ({"shape": (2**40, 2**40, 40)}, {}, "limit", "max_pixels"),
        ({}, {"limits": c.pointer(structs.Limits(max_samples=99))}, "limit", "max_samples"),
        (entries(b"a"), {"limits": c.pointer(structs.Limits(0, 0, 0, 0, 9))}, "limit", "metadata"),
    ],
)
def test_a_refusal_names_its_cause(context, fields, options, code, cause):
    with pytest.raises(libnll.Refusal, match=cause) as caught:
        encode(context, described(**fields), **{"effort": 0} | options)
    assert caught.value.code == code


def test_without_the_decompressors_only_the_older_formats_are_affected(built, params):
    context = libnll.Context(built / "libnll.so")
    context.calls.nll_context_set_unpack(context.handle, None, None)
    data = encode_pages(params, [Page(FIELD, {"note": b"deflated " * 99})], 0)
    file = libnll.File(context, data)
    assert (file.decode()[0] == FIELD).all() and file.metadata() == [{"note": b"deflated " * 99}]
    old = libnll.File(context, (ROOT / "tests/golden/volume-float64-bytes.nll").read_bytes())
    with pytest.raises(libnll.Refusal, match="needs Zstandard") as caught:
        old.decode()
    assert caught.value.code == "unsupported"


def test_pythons_structs_lie_as_the_headers_say(built, tmp_path):
    lines = ['#include "nll_binding.h"']
    for name in ["Array", "Options", "Entry", "Encoded", "Control", "Region", "Limits", "Error"]:
        kind = getattr(structs, name)
        lines.append(f'_Static_assert(sizeof(Nll{name}) == {c.sizeof(kind)}, "");')
        for field, _ in kind._fields_:
            offset = getattr(kind, field).offset
            lines.append(f'_Static_assert(offsetof(Nll{name}, {field}) == {offset}, "");')
    (tmp_path / "layout.c").write_text("\n".join(lines))
    include = f"-I{ROOT / 'native/include'}"
    subprocess.run(["cc", "-std=c11", "-fsyntax-only", include, tmp_path / "layout.c"], check=True)
