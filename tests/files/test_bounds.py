"""Which arrays of a source get their tau, in which units, and why the others do not."""

import io
import pickle

import mrcfile
import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from astropy import wcs
from astropy.io import fits
from PIL import Image

from nll_jax import Limits, NllError
from nll_jax.files.archive import recognition
from nll_jax.files.archive.bounds import Request, scales_note, settle_bounds
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.metadata import NotKeptWarning
from nll_jax.format.document import Tolerance

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def field(dtype="u2", shape=(48, 64)):
    y, x = np.indices(shape[-2:])
    noise = np.random.default_rng(0).normal(0, 4, shape)
    return (120 + 80 * np.sin(x / 9) * np.cos(y / 7) + noise).astype(dtype)


def settled(path, tau=2, *, ask=None, links=(), is_archive=True, because=None, axes=None, **more):
    survey = recognition.survey(memoryview(path.read_bytes()), Limits(), Scratch())
    request = Request(Tolerance(tau if isinstance(tau, tuple) else (tau,)), **more)
    bounds = settle_bounds(
        survey,
        ask or (lambda name: request),
        path=path,
        names=[path.name, *links],
        axes=axes,
        is_archive=is_archive,
        exact_because=because,
    )
    assert pickle.loads(pickle.dumps(bounds)) == bounds
    return survey, bounds


def taus(path, *arguments, **options):
    bounds = settled(path, *arguments, **options)[1]
    assert not any(bound.tau and bound.kept_exact for bound in bounds)
    return [bound.tau for bound in bounds]


def geotiff(path, bands, **properties):
    with rasterio.open(path, "w", "GTiff", 64, 48, len(bands), dtype=bands[0].dtype) as file:
        file.write(np.stack(bands))
        for name, values in properties.items():
            setattr(file, name, values)
    return path


def nifti(path, samples, intent=0, **fields):
    image = nibabel.Nifti1Image(samples.T, np.eye(4))
    image.header["intent_code"] = intent
    for name, value in fields.items():
        image.header[name] = value
    nibabel.save(image, path)
    return path


def test_fits_units_are_known_by_name(tmp_path):
    exact = "WAVE WAVELENGTH LOGLAM LAMBDA B_WAVELENGTH WCSDVARR D2IMARR DQ PIXELDQ CTX CON"
    exact += " BADPIXMASK SEGMAP RA DEC TIME MJD LAT LUT"
    moving = "SCI ERR FLUX IVAR RAW WHT CONTINUUM VAR_POISSON SKY DECONV"
    names = f"{exact} {moving}".split()
    units = [fits.ImageHDU(field("f4"), name=name) for name in names]
    fits.HDUList([fits.PrimaryHDU(field()), *units]).writeto(path := tmp_path / "a.fits")
    found = {bound.name: bound.tau for bound in settled(path)[1]}
    assert found == {name: 2 * (name not in exact.split()) for name in ["PRIMARY", *names]}


def test_fits_units_are_known_by_what_refers_to_them(tmp_path):
    table = wcs.DistortionLookupTable(field("f4") / 100, (1, 1), (1, 1), (1, 1))
    system = wcs.WCS(naxis=2)
    system.cpdis1 = system.cpdis2 = table
    units = system.to_fits()
    units[0].data = field("f4")
    units[0].header.update(PS3_0="AXIS3", QUALDATA="GOOD")
    units += [fits.ImageHDU(field("f4"), name=name) for name in ("AXIS3", "GOOD", "GRID")]
    units[-1].header["BUNIT"] = "Angstrom"
    fits.HDUList(units).writeto(path := tmp_path / "a.fits")
    assert taus(path) == [2, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("intent", [1002, 1006, 1007, 1008, 2006, 2007, 2016])
def test_nifti_intents(tmp_path, intent):
    assert taus(nifti(tmp_path / "a.nii", field("f4"), intent)) == [0]
    assert taus(nifti(tmp_path / "a.nii", field("f4"), intent), overrides_guess=True) == [2]


@pytest.mark.parametrize(
    "name, dtype, tau",
    [
        ("T33_SCL_20m.tif", "u1", 0),
        ("LC08_QA_PIXEL.TIF", "u2", 0),
        ("ESA_WorldCover.tif", "u1", 0),
        ("latitude.tif", "f4", 0),
        ("scene_lon.npy", "f4", 0),
        ("wavelengths.npy", "f4", 0),
        ("ants_1InverseWarp.nii", "f4", 0),
        ("gamma_lut.npy", "u1", 0),
        ("dem_lat45_lon7.tif", "f4", 2),
        ("dem_lat_45.tif", "f4", 2),
        ("wave_height.tif", "f4", 2),
        ("flat_classroom.tif", "u2", 2),
        ("phantom_qa.nii", "i2", 2),
    ],
)
def test_names_of_files_and_of_links_to_them(tmp_path, name, dtype, tau):
    path, samples = tmp_path / name, field(dtype)
    writers = {".npy": np.save, ".nii": nifti}
    writers.get(path.suffix, tifffile.imwrite)(path, samples)
    assert taus(path) == [tau]
    path = path.rename(tmp_path / "SHA256E-s1--0a")
    assert (taus(path), taus(path, links=[f"sub/{name}"])) == ([2], [tau])


def test_a_photograph_may_show_a_flag(tmp_path, photo):
    Image.fromarray(photo).save(path := tmp_path / "flag.png")
    assert taus(path) == [2]


def test_content_counts_in_archives_and_in_scientific_files(tmp_path):
    classes = field("u1") // 40 * 7
    tifffile.imwrite(path := tmp_path / "a.tif", classes)
    assert (taus(path), taus(path, is_archive=False)) == ([0], [2])
    mrcfile.write(path := tmp_path / "a.mrc", classes.astype("f4"))
    assert taus(path, is_archive=False) == [0]


def test_bands_have_their_own_names_scales_and_bounds(tmp_path):
    names, scales = ("B04", "height", "SCL"), (0.25, 3, 1)
    path = geotiff(tmp_path / "a.tif", [field()] * 3, descriptions=names, scales=scales)
    survey, bounds = settled(path, 10, is_physical=True)
    assert [(b.name, b.tau, b.physical_tau, b.channels) for b in bounds] == [
        ("B04", 40, 10, (0,)),
        ("height", 3, 9, (1,)),
        ("SCL", 0, None, (2,)),
    ]
    (page,) = survey.pages
    assert (page.tolerance.taus, page.exact_channels) == ((40, 3, 0), (2,))
    assert "SCL" in bounds[2].kept_exact and bounds[2].is_guess
    assert float(scales_note(survey, [page.tolerance.taus])) * 40 == 10

    def ask(name):
        return Request(Tolerance((int(name == "SCL"),)), overrides_guess=name == "SCL")

    assert taus(path, ask=ask) == [0, 0, 1]


@pytest.mark.parametrize("tau, scale, stored", [(0.3, 0.1, 2), (1, 0.25, 4), (1, 3, 0)])
def test_rounding_never_passes_a_physical_bound(tmp_path, tau, scale, stored):
    path = geotiff(tmp_path / "a.tif", [field()], scales=(scale,))
    (bound,) = settled(path, tau, is_physical=True)[1]
    assert (bound.tau, bound.is_rounded_to_zero) == (stored, not stored)
    assert bound.physical_tau <= tau


def test_a_relative_bound_leaves_out_the_range_of_an_exact_band(tmp_path):
    path = geotiff(tmp_path / "a.tif", [field(), field() * 200], descriptions=("red", "QA"))
    request = Request(Tolerance((0.1,), relative=True))
    assert taus(path, ask=lambda name: request) == [np.ptp(field()) // 10, 0]


def test_what_lies_beside_a_geotiff(tmp_path):
    path = geotiff(tmp_path / "a.tif", [field()] * 3)
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>5</Scale><UnitType>m</UnitType>'
        '<NoDataValue>7</NoDataValue></PAMRasterBand><PAMRasterBand band="3">'
        "<CategoryNames><Category>water</Category></CategoryNames></PAMRasterBand></PAMDataset>"
    )
    survey, bounds = settled(path)
    assert [(b.tau, b.physical_tau, b.units) for b in bounds[:2]] == [(2, 10, "m"), (2, None, None)]
    assert (bounds[2].tau, survey.pages[0].nodata) == (0, 7)


def test_named_pages_and_channels_of_a_tiff(tmp_path):
    stack = field(shape=(2, 48, 64))
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "nuclei labels"]}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", stack, metadata=metadata)
    assert {b.name: b.tau for b in settled(path)[1]} == {"DAPI": 2, "nuclei labels": 0}
    with tifffile.TiffWriter(path := tmp_path / "b.tif") as file:
        for samples, name in zip(stack, ("counts", "flags"), strict=True):
            file.write(samples, metadata=None, extratags=[(285, "s", 0, name)])
    assert taus(path) == [0]


def test_luma_and_chroma_are_bounded_in_rgb(tmp_path, photo):
    tifffile.imwrite(path := tmp_path / "a.tif", photo, photometric="ycbcr", subsampling=(1, 1))
    with pytest.warns(NotKeptWarning, match="as RGB they may move by 6"):
        assert taus(path) == [2] * 3
    with pytest.warns(NotKeptWarning, match="by 3"):
        assert taus(path, 5, is_physical=True) == [1] * 3


def test_a_rule_overrides_a_guess_but_not_a_palette(tmp_path, photo):
    Image.fromarray(photo).save(path := tmp_path / "a.png")
    (bound,) = settled(path, because="a list has its checksum")[1]
    assert (bound.tau, bound.kept_exact) == (0, "a list has its checksum")
    assert taus(path, because="a list has its checksum", overrides_guess=True) == [2]
    Image.fromarray(photo).quantize(200).save(path)
    (bound,) = settled(path, overrides_guess=True)[1]
    assert (bound.tau, bound.is_guess) == (0, False) and "palette" in bound.kept_exact


def test_nothing_is_guessed_when_nothing_may_move(tmp_path, monkeypatch):
    monkeypatch.delattr("nll_jax.files.archive.meaning.content.guess")
    np.save(path := tmp_path / "a.npy", field())
    assert taus(path, 0) == taus(path, 0.5) == [0]


def test_a_tau_for_each_channel_of_an_array(tmp_path):
    np.save(path := tmp_path / "a.npy", np.dstack([field()] * 2))
    assert taus(path, (1, 3)) == taus(path, (1, 3), axes="yxc") == [1, 3]
    with pytest.raises(NllError, match="3 values of tau do not suit 2"):
        taus(path, (1, 2, 3))


def test_backgrounds_are_found(tmp_path):
    def found(samples, write=np.save):
        write(content := io.BytesIO(), samples)
        (path := tmp_path / "a").write_bytes(content.getvalue())
        (bound,) = settled(path)[1]
        return bound.keeps_zero, bound.fill_value

    is_outside = np.hypot(*np.ogrid[-24:24, -32:32]) > 30
    assert found(field()) == found(field("i2") - 120) == (False, None)
    assert found(np.where(is_outside, 0, field("i2") - 120)) == (True, None)
    # FITS stores these as signed, with zero at -32768.
    assert found(np.where(is_outside, 0, field()), fits.writeto) == (True, None)
    assert found(np.where(is_outside, -9999, field("f4"))) == (False, -9999)
    assert found(np.where(is_outside, 9999, field("i2") * 47)) == (False, None)
