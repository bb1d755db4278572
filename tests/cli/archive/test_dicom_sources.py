"""pydicom writes the sources, and judges what comes back."""

import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate, encapsulate_extended, generate_frames

import nll_jax

MARKS = {
    *("SOPInstanceUID", "ImageType", "LossyImageCompression", "LossyImageCompressionRatio"),
    *("LossyImageCompressionMethod", "PixelData", "ExtendedOffsetTable"),
    "ExtendedOffsetTableLengths",
}


def dataset(samples, bits=None, colour="MONOCHROME2", **elements):
    made = pydicom.Dataset()
    made.SOPClassUID, made.SOPInstanceUID = uid.CTImageStorage, "2.25.7"
    made.ImageType, made.PatientName = ["ORIGINAL", "PRIMARY"], "Doe^J"
    made.private_block(0x29, "MAKER", create=True).add_new(1, "OB", b"secret")
    made.set_pixel_data(samples, colour, bits or 8 * samples.itemsize, generate_instance_uid=False)
    made.update(elements)
    return made


def save(made, syntax=None):
    made.file_meta.TransferSyntaxUID = syntax or made.file_meta.TransferSyntaxUID
    pydicom.dcmwrite("IM1", made, enforce_file_format=True)


def check_header(back, is_lossy):
    before, after = pydicom.dcmread(back.before), pydicom.dcmread(back.after)
    assert [e for e in after if e.keyword not in MARKS] == [
        e for e in before if e.keyword not in MARKS
    ]
    assert after.file_meta.TransferSyntaxUID == before.file_meta.TransferSyntaxUID
    assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID
    assert after.SOPInstanceUID.is_valid
    assert (after.SOPInstanceUID != before.SOPInstanceUID) == is_lossy
    assert (after.get("LossyImageCompression") == "01") == is_lossy
    assert list(after.ImageType) == ["DERIVED" if is_lossy else "ORIGINAL", "PRIMARY"]
    data, length = back.after.read_bytes(), after.file_meta.FileMetaInformationGroupLength
    assert data[144 + length : 146 + length] in (b"\x08\0", b"\0\x08")
    return after


@pytest.mark.parametrize("tau", [0, 2])
@pytest.mark.parametrize(
    "shape, dtype, bits, syntax",
    [
        ((30, 41), "u2", 12, uid.ImplicitVRLittleEndian),
        ((4, 30, 41), "i2", 12, uid.ExplicitVRLittleEndian),
        ((30, 41), "i2", 16, uid.ExplicitVRBigEndian),
        ((31, 41, 3), "u1", 8, uid.ExplicitVRLittleEndian),
        ((3, 30, 41), "i2", 12, uid.RLELossless),
        ((30, 41, 3), "u1", 8, uid.RLELossless),
        ((2, 30, 41), "u2", 12, uid.JPEGLSLossless),
        ((30, 41), "i2", 16, uid.JPEGLSLossless),
        ((30, 41, 3), "u1", 8, uid.JPEGLSLossless),
    ],
)
def test_samples_stay_in_their_bits(trip, waves, error, shape, dtype, bits, syntax, tau):
    low = -(2 ** (bits - 1)) * (dtype == "i2")
    samples = waves(shape, dtype, low, low + 2**bits - 1)
    made = dataset(samples, bits, "RGB" if shape[-1] == 3 else "MONOCHROME2")
    if syntax.is_compressed:
        made.compress(syntax, generate_instance_uid=False)
    elif not syntax.is_little_endian:
        made.PixelData = samples.byteswap().tobytes()
    save(made, syntax)
    back = trip("IM1", tau, archive=bool(tau))
    after = check_header(back, is_lossy=bool(tau))
    assert not back.whole and error(after.pixel_array.astype(dtype), samples) == tau
    assert tau or syntax.is_compressed or back.match == "identical bytes"


@pytest.mark.parametrize("table", ["basic", "extended", "fragments"])
@pytest.mark.parametrize("syntax", [uid.JPEG2000Lossless, uid.JPEGLosslessSV1])
def test_offset_tables_follow_the_frames(trip, waves, error, syntax, table):
    is_j2k = syntax == uid.JPEG2000Lossless
    samples = waves((3, 40, 50), "i2" if is_j2k else "u2", -900 * is_j2k, 2000)
    encode = imagecodecs.jpeg2k_encode if is_j2k else imagecodecs.jpeg8_encode
    options = {"codecformat": "j2k", "reversible": True} if is_j2k else {"lossless": True}
    frames = [encode(frame, bitspersample=12, **options) for frame in samples]
    made = dataset(samples, 12)
    if table == "extended":
        made.PixelData, *tables = encapsulate_extended(frames)
        made.ExtendedOffsetTable, made.ExtendedOffsetTableLengths = tables
    else:
        made.PixelData = encapsulate(frames, 3 if table == "fragments" else 1)
    made["PixelData"].VR = "OB"
    save(made, syntax)
    after = check_header(trip("IM1", 3), is_lossy=True)
    tables = table == "extended" and (after.ExtendedOffsetTable, after.ExtendedOffsetTableLengths)
    found = generate_frames(after.PixelData, number_of_frames=3, extended_offsets=tables or None)
    decode = imagecodecs.jpeg2k_decode if is_j2k else imagecodecs.ljpeg_decode
    assert error([decode(frame) for frame in found], samples) == 3


def test_planes_padding_and_slope(nll, trip, waves, error):
    planar = dataset(colours := waves((2, 30, 40, 3)), colour="RGB", PlanarConfiguration=1)
    planar.PixelData = np.moveaxis(colours, 3, 1).tobytes()
    save(planar)
    back = trip("IM1", "0,2,2")
    after = pydicom.dcmread(back.after).pixel_array
    assert (error(after[..., 0], colours[..., 0]), error(after, colours)) == (0, 2)
    assert nll_jax.info(back.packed.read_bytes()).axes == "ZYXC"

    made = dataset(samples := waves((30, 40), "i2", -110, -90), RescaleSlope=2.5)
    made.add_new("PixelPaddingValue", "SS", -100)
    save(made)
    back = trip("IM1", 4)
    after = pydicom.dcmread(back.after).pixel_array
    assert error(after, samples) > 2 and np.array_equal(after == -100, samples == -100)
    assert nll("info", back.packed, "--json").report["files"][0]["scaled_tau"] == 10


@pytest.mark.parametrize(
    "elements",
    [
        {"Modality": "SEG"},
        {"PhotometricInterpretation": "PALETTE COLOR"},
        {"BitsStored": 10, "HighBit": 9},
        {"BitsStored": 12, "HighBit": 15},
    ],
)
def test_classes_and_overlay_bits_are_exact(trip, waves, elements):
    save(dataset(waves((30, 40), "u2", high=4000), **elements))
    back = trip("IM1", 3)
    assert not back.whole and back.match == "identical bytes"


def test_a_file_that_is_also_a_tiff_stays_both(trip, waves, error):
    save(dataset(samples := waves((30, 40), "u2", high=4000)))
    data = Path("IM1").read_bytes()
    tags = {256: 40, 257: 30, 258: 16, 262: 1, 273: len(data) - 2400, 278: 30, 279: 2400}
    entries = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
    Path("a.dcm").write_bytes((b"II*\0\x08\0\0\0\x07\0" + entries).ljust(128, b"\0") + data[128:])
    back = trip("a.dcm", 2, archive=False)
    assert (back.packed.name, back.after.name) == ("a.nll", "a.dcm")
    after = check_header(back, is_lossy=True).pixel_array
    assert error(after, samples) == 2 and np.array_equal(tifffile.imread(back.after), after)


@pytest.mark.filterwarnings("ignore")
def test_pydicoms_own_files_come_back(nll, error):
    folder = Path(pydicom.__file__).parent / "data" / "test_files"
    names = ["CT_small", "ExplVR_BigEnd", "MR_small_jp2klossless", "MR_truncated", "JPEG2000"]
    names += ["SC_rgb_rle_16bit_2frame", "image_dfl", "liver_1frame", "rtdose", "rtplan"]
    paths = [folder / f"{name}.dcm" for name in names]
    run = nll("encode", "--archive", *paths, "--tau", 1, "-o", "packed", "--json")
    assert run.status == nll("decode", "packed", "-o", "back").status == 0
    coded = [Path(file["input"]) for file in run.report["files"] if not file["stored_whole"]]
    assert len(coded) == 5
    for path in paths:
        after = Path("back", path.name)
        if path in coded:
            assert error(*(pydicom.dcmread(each).pixel_array for each in (after, path))) <= 1
        else:
            assert after.read_bytes() == path.read_bytes()
    assert "truncated" in nll("encode", folder / "MR_truncated.dcm", "-o", "a.nll").err


def test_a_missing_extra_is_named(nll, waves, monkeypatch):
    save(dataset(waves((30, 40))))
    nll("encode", "IM1", "-o", "coded.nll")
    monkeypatch.setitem(sys.modules, "pydicom", None)
    for flags, status in (((), 1), (("--archive",), 0)):
        run = nll("encode", "IM1", *flags)
        assert run.status == status and "-m nll_jax.install science" in run.err
    assert nll("verify", "coded.nll", "IM1").status == nll("decode", "coded.nll").status == 0
