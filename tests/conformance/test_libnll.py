"""What nll.h promises beyond the manifest."""

import ctypes
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st

import nll_jax
from nll_jax.format.model_file import model_to_bytes
from nll_jax.models.spec import ModelSpec, NetworkSpec, StackSpec
from nll_jax.training.random_model import random_params
from tests.conformance.libnll import Context, File, Refusal
from tests.conformance.readers import ROOT
from tests.golden import by_hand, manifest

TILED = ["document.nll", "volume-tiles.nll", "by-hand-volumes.nll", "volume-float64.nll"]


def golden(name):
    return (manifest.FOLDER / name).read_bytes()


def refused(action, *arguments, **options):
    with pytest.raises(Refusal) as caught:
        action(*arguments, **options)
    return caught.value


@pytest.fixture
def stack(photo):
    """Five pages of 17 rows in tiles of 24 x 32, which cut across pages of both directions."""
    pages = [photo[3 * i : 3 * i + 17] for i in range(5)]
    sheet = np.concatenate([page[:: (-1) ** i] for i, page in enumerate(pages)])
    tiles = [sheet[y : y + 24, x : x + 32] for y in range(0, 85, 24) for x in (0, 32)]
    entry = by_hand.sheet(pages[0], 16 | 32, by_hand.varints(5, 24, 32, 0))
    return by_hand.file([entry], [(by_hand.packed(tile, 8), tile) for tile in tiles]), pages


@settings(max_examples=150)
@given(st.sampled_from(TILED), st.data())
def test_a_region_is_that_part_of_its_page(context, name, data):
    file = File(context, golden(name), reads=data.draw(st.sampled_from([None, []])))
    number = data.draw(st.integers(0, len(file.pages) - 1))
    page = File(context, golden(name)).decode()[number]
    for _ in range(2):
        start = [data.draw(st.integers(0, length - 1)) for length in page.shape]
        shape = [data.draw(st.integers(0, n - at)) for at, n in zip(start, page.shape, strict=True)]
        span = tuple(slice(at, at + n) for at, n in zip(start, shape, strict=True))
        assert file.decode_page(number, start, shape).tobytes() == page[span].tobytes()


def test_pages_that_share_tiles_read_each_tile_once(context, stack):
    data, pages = stack
    file = File(context, data, reads := [])
    for number, page in enumerate(pages):
        assert np.array_equal(file.decode_page(number), page)
    assert len(set(reads)) == len(reads) == 2 + 8
    assert np.array_equal(file.decode(), pages)
    assert np.array_equal(nll_jax.decode(nll_jax.load_params("predictive"), data), pages)


def test_a_tile_is_the_largest_region_that_needs_one_read(context, stack):
    data, pages = stack
    tiles = {
        (n, *map(tuple, File(context, data).tile_at(n, (y, 40, 1))))
        for n in (1, 2)
        for y in range(17)
    }
    assert tiles == {
        (1, (0, 32, 0), (10, 32, 3)),
        (1, (10, 32, 0), (7, 32, 3)),
        (2, (0, 32, 0), (14, 32, 3)),
        (2, (14, 32, 0), (3, 32, 3)),
    }
    for number, start, shape in tiles:
        found = File(context, data, reads := []).decode_page(number, start, shape)
        assert len(reads) == 2 + 1
        assert np.array_equal(found, pages[number][start[0] : start[0] + shape[0], 32:])


def test_the_sound_part_of_a_damaged_file_is_read(context, stack):
    data, pages = stack
    for damaged in data[:-9], data[:-9] + bytes(9):
        file = File(context, damaged)
        assert np.array_equal(file.decode_page(0), pages[0])
        assert re.match("tile 7 is damaged", str(refused(file.decode_page, 4)))
        assert refused(file.decode).code == refused(file.call, "check").code == "damaged"


def test_the_header_says_what_python_does(context):
    for path in manifest.files().values():
        data = path.read_bytes()
        header, file = nll_jax.info(data), File(context, data)
        assert (file.info.file_bytes, file.info.pages) == (len(data), header.pages)
        assert file.info.model_name.decode() == header.model_name
        file.call("check")
        for page in file.pages[:1]:
            dtype = header.dtype.newbyteorder("<")
            nodata = np.frombuffer(bytes(page.nodata), dtype)[0] if page.has_nodata else None
            assert (page.axes.decode(), nodata) == (header.axes, header.nodata)
            assert page.big_endian == (header.dtype.byteorder == ">")
            assert max(page.taus[: page.tau_count]) == np.max(header.tau)


def test_wrong_arguments_and_failed_reads_are_errors(context):
    file = File(context, golden("document.nll"), reads := [])
    out = ctypes.create_string_buffer(479)
    for error in [
        refused(file.call, "decode", out, len(out)),
        refused(file.call, "decode_page", 0, None, out, len(out)),
        refused(file.call, "decode_page", 6, None, out, len(out)),
        refused(file.decode_page, 0, (9, 0, 0), (2, 1, 1)),
        refused(file.decode_page, 0, (2**64 - 1, 0, 0), (2, 1, 1)),
        refused(file.tile_at, 0, (0, 12, 0)),
        refused(file.restore),
    ]:
        assert error.code == "argument"
    reads.append(None)
    assert refused(file.decode).code == "callback"
    reads.remove(None)
    assert len(file.decode()) == 6


@pytest.mark.parametrize(
    ("limit", "needed"), [("pixels", 1769), ("samples", 4698), ("channels", 4), ("pages", 6)]
)
def test_each_limit_holds_exactly(context, limit, needed):
    File(context, golden("document.nll"), **{f"max_{limit}": needed})
    error = refused(File, context, golden("document.nll"), **{f"max_{limit}": needed - 1})
    assert error.code == "limit" and f"max_{limit}" in str(error)


@pytest.mark.parametrize("stack", [None, StackSpec(7, 2, 5, 2, 3)])
def test_a_model_of_ones_own_is_added(built, photo, model_only, stack):
    spec = ModelSpec(
        "predictive", networks=(("wide", NetworkSpec(12, 5, 9, 3, 6, 2, 2)),), stack=stack
    )
    params, context = random_params(spec, 1), Context(built / "libnll.so")
    image = photo[..., :2] if stack else photo
    data, model = nll_jax.encode(params, image, 1), model_to_bytes(params)
    error = refused(File(context, data).decode)
    assert error.code == "model" and params.digest[:4].hex() in str(error)
    assert refused(context.add_model, model[:-1]).code == "damaged"
    assert refused(context.add_model, data).code == "format"
    layered = (ROOT / "nll_jax/weights/layered.nllm").read_bytes()
    assert refused(context.add_model, layered).code == "unsupported"
    context.add_model(model)
    assert np.array_equal(File(context, data).decode()[0], nll_jax.decode(params, data))


def test_threads_share_a_context_and_a_tile(built):
    image, params = skimage.data.astronaut()[:192, :192], nll_jax.load_params()
    data, context = nll_jax.encode(params, image), Context(built / "libnll.so", threads=2)
    with ThreadPoolExecutor(3) as pool:
        for pages in pool.map(lambda _: File(context, data).decode(), range(3)):
            assert np.array_equal(pages[0], image)


def test_the_library_has_no_global_state_and_no_stray_names(built):
    symbols = subprocess.check_output(["nm", "--format=sysv", built / "libnll.a"], text=True)
    rows = [
        [cell.strip() for cell in line.split("|")] for line in symbols.splitlines() if "|" in line
    ]
    assert [
        row for row in rows if row[-1] in (".data", ".bss", ".data.rel", ".data.rel.local")
    ] == []
    public = [row[0] for row in rows if row[2] in "TDR"]
    assert "nll_decode" in public and all(name.startswith("nll_") for name in public)


def build_example(built, folder, number):
    sources = re.findall(r"```c\n(.*?)```", (ROOT / "docs/reference/libnll.md").read_text(), re.S)
    (folder / "example.c").write_text(sources[number])
    libraries = [built / "libnll.a", "-lwebp", "-lzstd", "-llzma", "-pthread"]
    flags = ["-Wall", "-Werror", "-I", ROOT / "native/include"]
    subprocess.run(["cc", *flags, "example.c", *libraries], cwd=folder, check=True)


def test_the_manuals_example_of_writing_runs(built, params, tmp_path):
    build_example(built, tmp_path, 1)
    decoded = nll_jax.decode(params, subprocess.check_output(tmp_path / "a.out"))
    rows, columns = np.indices((200, 300), np.float32)
    assert np.abs(decoded.astype(float) - np.float32(0.001) * rows * columns).max() <= 0.01


def test_the_manuals_example_of_reading_runs(built, tmp_path):
    build_example(built, tmp_path, 0)
    line = [tmp_path / "a.out", manifest.FOLDER / "volume-float32.nll"]
    assert subprocess.check_output(line, text=True) == "5760 bytes of float32, axes YXT\n"
