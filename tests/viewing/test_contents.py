"""What the page is told of a file. tests/conformance has the page itself, in a browser."""

import contextlib
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import nll_jax
from nll_jax.cli.main import main
from nll_jax.viewing import contents
from tests.viewing import examples


class Viewed:
    def __init__(self, found):
        assert found.warning is None
        self.served = found.served

    def bytes(self, path, query):
        return self.served[path]({str(key): str(value) for key, value in query.items()})

    def ask(self, path, page=0):
        return json.loads(self.bytes(path, {"page": page}))

    def offer(self, bounds, effort=0):
        """For the last of `bounds`."""
        return json.loads(self.bytes("offer", {**bounds, "page": [*bounds][-1], "effort": effort}))


@pytest.fixture
def view(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as files:
        yield lambda name, **options: Viewed(
            contents.of_encoded(name, None, None, files)
            if contents.is_encoded(name)
            else contents.of_source(name, files, **options)
        )


@pytest.fixture(params=["source", "archive"])
def meaning_of(view, request):
    """An archive must be shown as its source is."""

    def ask(name, page=0):
        if request.param == "archive":
            assert main(["encode", "--archive", "--effort=0", "-q", name, "-o", "a.nll"]) == 0
            name = "a.nll"
        viewed = view(name)
        if isinstance(page, str):
            is_archive = request.param == "archive"
            arrays = [] if is_archive else viewed.ask("source")["arrays"]
            page = (viewed.ask("names") if is_archive else [a["name"] for a in arrays]).index(page)
        return viewed.ask("meaning", page)

    return ask


def field(*shape):
    return np.random.default_rng(0).normal(500, 40, shape)


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.tif"])
def test_a_palette_is_found(meaning_of, name):
    examples.write_classes(name)
    assert meaning_of(name)["palette"][:3] == [[0, 0, 0, 255], [250, 0, 0, 255], [10, 200, 30, 255]]


def test_a_dicom_palette_is_found(meaning_of):
    image = examples.ct_slice(field(32, 32))
    image.set_pixel_data(field(32, 32).astype("u2").astype("u1") % 3, "PALETTE COLOR", 8)
    for colour, entries in {"Red": [0, 250, 10], "Green": [0, 0, 200], "Blue": [0, 0, 30]}.items():
        image.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [3, 0, 16])
        data = (np.array(entries, "<u2") * 257).tobytes()
        image.add_new(f"{colour}PaletteColorLookupTableData", "OW", data)
    image.save_as("a.dcm", enforce_file_format=True)
    assert meaning_of("a.dcm")["palette"][1:3] == [[250, 0, 0, 255], [10, 200, 30, 255]]


def test_an_enhanced_ct_image_has_its_units_in_a_functional_group(meaning_of):
    pydicom = pytest.importorskip("pydicom")
    image, group, item = examples.ct_slice(field(32, 32)), pydicom.Dataset(), pydicom.Dataset()
    del image.RescaleSlope, image.RescaleIntercept
    item.RescaleSlope, item.RescaleIntercept, item.RescaleType = 1, -1000, "HU"
    group.PixelValueTransformationSequence, image.SharedFunctionalGroupsSequence = [item], [group]
    image.WindowCenter, image.WindowWidth = [40, 0], [400, 9]
    image.save_as("a.dcm", enforce_file_format=True)
    meaning = meaning_of("a.dcm")
    assert meaning["scales"] == [{"units": "HU", "slope": 1, "offset": -1000}]
    assert meaning["window"] == [-160, 240] and meaning["isGrey"]


def test_a_negative_slope_keeps_its_sign(meaning_of):
    nibabel = pytest.importorskip("nibabel")
    image = nibabel.Nifti1Image(field(20, 20, 5).astype("i2"), np.eye(4))
    image.header.set_slope_inter(-0.5, 7)
    nibabel.save(image, "a.nii.gz")
    assert meaning_of("a.nii.gz")["scales"] == [{"units": "", "slope": -0.5, "offset": 7}]


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_variable_has_its_axes_and_units(meaning_of, format):
    examples.write_ocean("a.nc", format)
    meaning = meaning_of("a.nc", "sst")
    assert meaning["scales"] == [{"units": "K", "slope": 0.01, "offset": 280}]
    assert [(axis["name"], axis["labels"][1], axis["units"]) for axis in meaning["axes"]] == [
        ("time", "2000-01-02", ""),
        ("lat", "-82.5", "°N"),
        ("lon", "5", "°E"),
    ]
    assert meaning["missing"] == [-32768] and meaning["isUpwards"]


def test_a_block_is_served_without_the_rest(view):
    samples = field(40, 600, 9).transpose(2, 0, 1).astype(">f4")
    np.save("a.npy", samples)
    viewed = view("a.npy")
    (array,) = viewed.ask("source")["arrays"]
    assert (array["dtype"], array["axes"], array["block"]) == ("float32", "TYX", [9, 40, 300])
    block = viewed.bytes("samples", {"page": 0, "corner": "0,0,300"})
    assert block == samples[:, :, 300:].astype("<f4").tobytes()
    for corner in "0,0", "0,0,600", "0,0,-1":
        with pytest.raises(nll_jax.NllError, match="expected"):
            viewed.bytes("samples", {"page": 0, "corner": corner})
    with pytest.raises(nll_jax.NllError, match="from 0 up"):
        viewed.offer({0: "nan"})


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_a_bmp_has_its_colours_in_order(view, mode):
    Image.new(mode, (8, 8), (10, 20, 30)).save("a.bmp")
    viewed = view("a.bmp")
    block = viewed.bytes("samples", {"page": 0, "corner": "0,0,0"})
    assert [block[channel] for channel in viewed.ask("meaning")["colours"]] == [10, 20, 30]


def test_what_an_archive_would_store_whole_is_tried_as_a_plain_image(view, photo):
    Image.fromarray(photo).save("a.jpg")
    viewed = view("a.jpg")
    assert viewed.offer({0: 2.5}, 1) == {"taus": [2, 2, 2], "command": "nll encode a.jpg --tau 2"}
    assert viewed.ask("ladder")["rungs"][:6] == [0, 1, 2, 3, 5, 7]


def test_what_stays_exact_says_why(view, photo):
    examples.write_classes("a.png")
    assert "palette" in view("a.png").ask("source")["arrays"][0]["keptExact"]
    assert view("a.png").offer({0: 2}, 1) == {"taus": [0], "command": "nll encode a.png"}
    Image.fromarray(np.dstack([photo, photo[..., 0]])).save("b.png")
    assert view("b.png").offer({0: 2})["taus"] == [2, 2, 2, 0]


def test_a_series_whose_slopes_differ_is_shown_in_stored_units(view):
    os.mkdir("pet")
    for slope in 1, 3:
        image = examples.ct_slice(field(32, 32), RescaleSlope=slope)
        image.save_as(f"pet/{slope}.dcm", enforce_file_format=True)
    viewed = view("pet")
    assert viewed.ask("meaning")["scales"] == [{"units": "", "slope": 1, "offset": 0}]
    assert viewed.offer({0: 6})["taus"] == [6]
    block = viewed.bytes("samples", {"page": 0, "corner": "0,0,0"})
    assert block == field(32, 32).astype("<i2").tobytes()


def test_an_unlike_file_of_a_folder_is_named(view):
    os.mkdir("stack")
    for number, side in {9: 20, 10: 30, 11: 30}.items():
        tifffile.imwrite(f"stack/{number}.tif", field(side, side).astype("u2"))
    with pytest.raises(nll_jax.NllError, match="9.tif is unlike 10.tif"):
        view("stack").bytes("samples", {"page": 0, "corner": "0,0,0"})


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("name", ["-a b'$(touch x)`;\".npy", "%s\n\\\udcff'.npy"])
def test_the_command_takes_any_name(view, tmp_path, name):
    np.save(name, samples := field(20, 30))
    examples.run_in_shell(view(name, nodata=-9).offer({0: 0.25})["command"], tmp_path)
    (written,) = set(os.listdir()) - {name}
    header = nll_jax.info(data := Path(written).read_bytes())
    assert (header.tau, header.effort, header.nodata) == (0.25, 0, -9)
    assert abs(nll_jax.decode(nll_jax.load_params(), data) - samples).max() <= 0.25


def test_each_named_array_gets_its_own_bound_in_its_own_units(view, tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    images = [fits.ImageHDU(field(40, 40).astype("i2"), name=name) for name in ("A*", "AB", "C")]
    images[0].header["BSCALE"] = 0.1
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("a.fits")
    offer = view("a.fits").offer({2: 5, 0: 0.3})
    assert offer["taus"] == [3]
    examples.run_in_shell(f"{offer['command']} --json >report", tmp_path)
    arrays = json.loads(Path("report").read_text())["files"][0]["arrays"]
    assert [array["tau"] for array in arrays] == [3, 0, 5]
