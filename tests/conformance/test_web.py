"""Writes files and stores with Python, and has the tests in web/tests read them."""

import base64
import json
import os
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
import skimage.data
import tifffile
import zarr
from PIL import Image
from zarr.codecs import Crc32cCodec, TransposeCodec

import nll_jax
from nll_jax.cli.main import main
from nll_jax.codec.pages import encode_pages
from nll_jax.files.datasets.conventions import meaning_of
from nll_jax.files.datasets.opening import open_dataset
from nll_jax.format.document import Page
from nll_jax.format.model_file import model_to_bytes
from nll_jax.format.volume import DTYPES
from nll_jax.models.spec import ModelSpec, NetworkSpec
from nll_jax.plugins.zarr import NllCodec
from nll_jax.training.random_model import random_params
from tests.golden import by_hand
from tests.viewing import examples


def run_node(web, name, folder, **variables):
    environment = {**os.environ, "FIXTURES": str(folder), **variables}
    line = ["node", "--test", "--test-timeout=240000", f"tests/{name}.test.js"]
    subprocess.run(line, cwd=web, env=environment, check=True)


def test_the_package_is_small_and_whole(web):
    line = ["npm", "pack", "--dry-run", "--json", "--offline"]
    packed = json.loads(subprocess.check_output(line, cwd=web))
    (package,) = packed if isinstance(packed, list) else packed.values()
    assert package["size"] <= 600_000 and package["version"] == nll_jax.__version__
    names = {file["path"] for file in package["files"]}
    assert {"dist/nll.wasm", "dist/index.d.ts", "dist/zarrita.js", "dist/NOTICES"} <= names


def write_own_model(folder, image):
    spec = ModelSpec("predictive", networks=(("fast", NetworkSpec(10, 4, 5, 2, 3, 1, 2)),))
    params = random_params(spec, 0)
    (folder / "own.nllm").write_bytes(model_to_bytes(params))
    (folder / "own.nll").write_bytes(nll_jax.encode(params, image))


def write_cases_to_encode(folder, photo):
    """Arrays with their options, and the bytes that Python writes for each."""
    planes = photo.transpose(2, 0, 1)[:, :24, :32]
    field = np.where(planes > 200, np.nan, np.exp(planes / 40))
    hill = np.sin(np.arange(60) / 9)[None, :, None] * np.cos(np.arange(70) / 13)
    cases = [(planes // 2 + 1, name, {"tau": 1}) for name in DTYPES[1:]]
    cases += [
        (planes > 150, "b1", {"stable": True}),
        (field, "f2", {"tau": 0.1, "nodata": 2.7, "effort": 0}),
        (field, "f4", {"pointwise": 0.01}),
        (field, "f8", {"pointwise": 0.05, "tau": 0.5, "effort": 0}),
        (field, "f4", {"tau": [0.01, 0, 0.1], "axes": "cyx", "relative": True, "effort": 2}),
        (hill, "f4", {"tau": 0.02, "stable": False}),
        (planes.astype(int) - 128, "i8", {"tau": 3, "nodata": -20, "effort": 0}),
        (planes.repeat(2, 2) // 64, "u4", {}),
    ]
    listed = []
    for number, (values, code, options) in enumerate(cases):
        array, options = values.astype(code), {"axes": "ZYX"} | options
        data = nll_jax.encode(nll_jax.load_params(), array, **options)
        (folder / f"{number}.nll").write_bytes(data)
        (folder / f"{number}.raw").write_bytes(
            array.astype("f4" if code == "f2" else code).tobytes()
        )
        listed.append({"dtype": array.dtype.name, "shape": array.shape, "options": options})
    (folder / "cases.json").write_text(json.dumps(listed))


def test_the_package(web, tmp_path, photo, model_only):
    write_own_model(tmp_path, photo)
    (tmp_path / "own.raw").write_bytes(photo.tobytes())
    halves = np.arange(2**16, dtype="u2").view("f2").reshape(256, 256)
    (tmp_path / "halves.nll").write_bytes(nll_jax.encode(nll_jax.load_params(), halves))
    (tmp_path / "halves.raw").write_bytes(halves.astype("f4").tobytes())
    write_cases_to_encode(tmp_path, photo)
    run_node(web, "package", tmp_path)


def test_zarrita_reads_what_python_wrote(web, tmp_path, photo):
    field = np.where(photo > 200, np.nan, photo / 7).transpose(2, 0, 1)
    whole = photo.transpose(2, 0, 1).astype(int)
    v3 = {"serializer": NllCodec(tau=2, axes="TYX"), "compressors": None}
    v2 = {"compressors": {"id": "nll", "tau": 2}, "zarr_format": 2}
    transposed = {"filters": [TransposeCodec(order=(2, 0, 1))], "compressors": [Crc32cCodec()]}
    stores = {
        "float32": (field.astype("f4"), v3 | {"serializer": NllCodec(tau=0.01)}),
        "fast": (field.astype("f4"), v3 | {"serializer": NllCodec(pointwise=0.01, effort=0)}),
        "bool": (whole > 150, v3),
        "int64": (whole << 50, v3),
        "sharded": (whole.astype("u1"), v3 | {"shards": (2, 40, 64)}),
        "transposed": (whole.astype("i2"), v3 | transposed),
        "v2": (field, v2),
        "v2-big-fortran": (whole.astype(">u2"), v2 | {"order": "F"}),
        "v2-delta": (whole.astype("i4"), v2 | {"filters": [numcodecs.Delta("<i4")]}),
    }
    for name, (values, options) in stores.items():
        array = zarr.create_array(
            tmp_path / name, shape=values.shape, chunks=(2, 20, 32), dtype=values.dtype, **options
        )
        # Some chunks are left unwritten.
        array[:, :39] = values[:, :39]
        stored = zarr.open_array(tmp_path / name)[...]
        (tmp_path / f"{name}.raw").write_bytes(stored.astype(values.dtype.name).tobytes())
    run_node(web, "zarrita", tmp_path, STORES=" ".join(stores))


@pytest.mark.slow
def test_the_viewer(web, chromium, tmp_path, photo, monkeypatch, request):
    """The page under test is the one that ships."""
    params, image = nll_jax.load_params(), skimage.data.astronaut()[:256, 64:448]
    note = {"<b>name</b>": b"<img src=x onerror=document.title=1>", "icc": bytes(9)}
    with monkeypatch.context() as patch:
        patch.setattr("nll_jax.engines.geometry.tile_shape", lambda *_: (128, 128))
        data = encode_pages(params, [Page(image, note)], 4)
    (tmp_path / "<i>photo #1?.nll").write_bytes(data)
    (tmp_path / "damaged.nll").write_bytes(data[:-9] + bytes(9))
    (tmp_path / "decoded.raw").write_bytes(nll_jax.decode(params, data).tobytes())
    (tmp_path / "photo.raw").write_bytes(image.tobytes())
    for name in "photo.png", "photo.ppm":
        Image.fromarray(image).save(tmp_path / name)
    Image.fromarray(image[::-1]).save(tmp_path / "other.png")
    Image.fromarray(photo).save(tmp_path / "small.png")
    tifffile.imwrite(tmp_path / "photo.tif", image, compression="lzw")
    np.save(tmp_path / "photo.npy", np.asfortranarray(image.astype(">u2")))

    tile = np.zeros((1000, 1000), "u1")
    entry = b"\x21" + by_hand.varints(20_000, 20_000, 1000, 1000, 0)
    tiles = [(b"\0" + by_hand.varints(i % 7 * 40), tile + i % 7 * 40) for i in range(7)]
    (tmp_path / "wide.nll").write_bytes(by_hand.file([entry], (tiles * 58)[:400]))

    x, t, y, c = np.ogrid[:30, :4, :20, :5]
    field = (1000 * t + 100 * c + y + x / 32).astype("f4")
    field[3, :, 2] = np.nan
    pages = [Page(field, axes="XTYC"), Page(field + 0.5, axes="XTYC")]
    (tmp_path / "field.nll").write_bytes(encode_pages(params, pages, 0))
    np.save(tmp_path / "field.npy", np.stack([field, field + 0.5]))

    rain = np.geomspace(1e-3, 1e3, 192, dtype="f4").reshape(12, 16)
    (tmp_path / "rain.nll").write_bytes(nll_jax.encode(params, rain, pointwise=0.01))
    np.save(tmp_path / "rain.npy", rain)
    examples.write_series(tmp_path / "series")
    examples.write_classes(tmp_path / "classes.png")
    for source, name in ("series/1.dcm", "slice.dcm.nll"), ("classes.png", "classes.png.nll"):
        words = ["encode", "--archive", "--tau=3", tmp_path / source, "-o", tmp_path / name]
        assert main(list(map(str, words))) == 0
    request.getfixturevalue("model_only")
    write_own_model(tmp_path, photo)
    run_node(web, "viewer", tmp_path, CHROMIUM=chromium, PYTHON=sys.executable)


@pytest.mark.slow
def test_the_viewer_offers_commands_that_do_what_it_showed(web, chromium, tmp_path):
    image = skimage.data.astronaut()[:160, 120:320]
    Image.fromarray(image).save(tmp_path / "photo.png")
    examples.write_ocean(tmp_path / examples.OCEAN)
    examples.write_series(tmp_path / "series")
    examples.write_flux(tmp_path / "flux.nc")
    run_node(web, "sources", tmp_path, CHROMIUM=chromium, PYTHON=sys.executable)
    offers = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}
    for name in "photo", "ocean", "series":
        examples.run_in_shell(offers[name]["command"], tmp_path)

    data = (tmp_path / "photo.nll").read_bytes()
    assert nll_jax.info(data).tau == 5
    # The viewer estimates the size from blocks coded separately, and shows it rounded.
    assert 1000 * float(offers["photo"]["size"].split()[1]) == pytest.approx(len(data), rel=0.03)
    assert nll_jax.info((tmp_path / "series.packed/0.dcm.nll").read_bytes()).tau == 3
    source = tmp_path / examples.OCEAN
    with open_dataset(source) as before, open_dataset(source.with_suffix(".repacked.nc")) as after:
        for name, tau in {"/sst": 0.05, "/wind": 0.2}.items():
            pair = before.variables[name], after.variables[name]
            old, new = (meaning_of(each).physical(each.read(each.whole)) for each in pair)
            # The lower end only shows that the bound was used.
            assert 0.75 * tau < np.nanmax(abs(new - old)) <= tau


def test_a_stale_page_is_noticed(web, tmp_path):
    page = (web / "dist/viewer.html").read_text(encoding="utf-8")
    wasm = (web / "dist/nll.wasm").read_bytes()
    weights = (web.parent / "nll_jax/weights/adaptive.nllm").read_bytes()[5000:5064]
    assert weights in wasm

    def check(text):
        (tmp_path / "page.html").write_text(text, encoding="utf-8")
        line = ["node", "check-page.js", tmp_path / "page.html"]
        return subprocess.run(line, cwd=web, capture_output=True, text=True, check=False)

    assert "scripts differ" in check(page.replace("Auto window", "Auto")).stderr
    old, new = (
        base64.b64encode(each).decode() for each in (wasm, wasm.replace(weights, bytes(64)))
    )
    run = check(page.replace(old, new))
    assert run.returncode == 1 and "it reads adaptive" in run.stderr
