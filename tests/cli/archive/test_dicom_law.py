"""A lossy DICOM object agrees with PS3.3, or stays exact. pydicom and dciodvfy judge."""

import gzip
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid

from nll_jax.files.archive.sources import dicom_marks
from nll_jax.files.archive.sources.dicom_meaning import MARKABLE

ORIGINAL = ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"]
SYNTAXES = [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian]


def item(**elements):
    made = pydicom.Dataset()
    made.update(elements)
    return made


@pytest.fixture
def save(waves):
    def write(kind=uid.CTImageStorage, syntax=SYNTAXES[0], shape=(2, 30, 40), **elements):
        made = item(SOPClassUID=kind, SOPInstanceUID="2.25.7", ImageType=ORIGINAL)
        samples = waves(shape, "u2", 5, 4000)
        made.set_pixel_data(samples, "MONOCHROME2", 16, generate_instance_uid=False)
        made.FrameIncrementPointer = 0x00181063
        for key, value in elements.items():
            if isinstance(value, tuple):
                made.add_new(int(key, 16) if key[0].isdigit() else key, *value)
            else:
                setattr(made, key, value)
        if not syntax.is_little_endian:
            made.PixelData = samples.byteswap().tobytes()
        made.file_meta.TransferSyntaxUID = syntax
        pydicom.dcmwrite("a.dcm", made, enforce_file_format=True)
        return made

    return write


def groups(sequence="MRImageFrameTypeSequence", is_delimited=False):
    frames = [
        item(
            **{sequence: [item(FrameType=[*ORIGINAL[:3], last])]},
            PixelValueTransformationSequence=[item(RescaleSlope=slope, RescaleIntercept=0)],
        )
        for last, slope in (("NONE", 1.5), ("MIXED", 20))
    ]
    shared = [item(ReferencedImageSequence=[item(ReferencedSOPInstanceUID="2.25.8")])]
    made = item(PerFrameFunctionalGroupsSequence=frames, SharedFunctionalGroupsSequence=shared)
    for element in made.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = is_delimited
            for each in element.value:
                each.is_undefined_length_sequence_item = is_delimited
    return {element.keyword: element.value for element in made}


def errors(path):
    run = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    assert run.returncode >= 0 and "Not found" not in run.stderr
    return {line for line in run.stderr.splitlines() if line.startswith("Error")}


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize("kind", ["CT", "MR", "PET", "other"])
def test_dciodvfy_finds_no_new_error(save, trip, kind):
    enhanced = {"CT": ("2.1", "2.2"), "MR": ("4.1", "4.3", "4.4"), "PET": ("130", "128.1")}
    others = [each for each in MARKABLE if not any(each in some for some in enhanced.values())]
    for each in enhanced.get(kind, others):
        sequence = "PETFrameTypeSequence" if kind == "PET" else f"{kind}ImageFrameTypeSequence"
        save(dicom_marks.STORAGE + each, **(groups(sequence) if kind in enhanced else {}))
        back = trip(Path("a.dcm").rename(f"{each}.dcm"), 2)
        assert back.match == "within tau", each
        assert errors(back.after) <= errors(back.before), each


@pytest.mark.parametrize("is_delimited", [False, True])
@pytest.mark.parametrize("syntax", SYNTAXES)
def test_each_frame_is_derived(nll, save, trip, error, syntax, is_delimited):
    save(uid.EnhancedMRImageStorage, syntax, **groups(is_delimited=is_delimited))
    back = trip("a.dcm", 2)
    wanted, after = pydicom.dcmread(back.before), pydicom.dcmread(back.after)
    for frame in wanted.PerFrameFunctionalGroupsSequence:
        frame.MRImageFrameTypeSequence[0].FrameType[0] = "DERIVED"
    wanted.SharedFunctionalGroupsSequence[0].DerivationImageSequence = []
    assert all(after[keyword] == wanted[keyword] for keyword in groups())
    assert after.ImageType[0] == "DERIVED" and error(after.pixel_array, wanted.pixel_array) == 2
    assert nll("info", back.packed, "--json").report["files"][0]["scaled_tau"] == 40


def test_what_version_2_marked_still_verifies(nll, save, monkeypatch):
    save(uid.EnhancedMRImageStorage, **groups())
    with monkeypatch.context() as patch:
        patch.setattr(dicom_marks, "lossy_marks", dicom_marks.marks_of_version_2)
        nll("encode", "a.dcm", "--tau", 2)
    assert nll("verify", "a.nll", "a.dcm", "--json").report["files"][0]["match"] == "within tau"


@pytest.mark.parametrize(
    "flag, ratio, method, wanted",
    [("01", "9.5", "ISO_10918_1", ["ISO_10918_1", "NLL_JAX"]), ("00", "1", "", "NLL_JAX")],
)
def test_the_lossy_history_goes_on(save, trip, flag, ratio, method, wanted):
    stated = {"LossyImageCompressionRatio": ratio, "LossyImageCompressionMethod": method}
    save(LossyImageCompression=flag, **stated)
    after = pydicom.dcmread(trip("a.dcm", 2).after)
    assert (after.LossyImageCompression, after.LossyImageCompressionMethod) == ("01", wanted)
    assert after["LossyImageCompressionRatio"].VM == after["LossyImageCompressionMethod"].VM


def table(entries):
    made = item(ModalityLUTType="OD")
    made.add_new("LUTData", "OW", np.asarray(entries, "<u2").tobytes())
    return [made]


def mapping(first, last, slope):
    made = item(RealWorldValueSlope=slope, RealWorldValueIntercept=0)
    made.add_new("RealWorldValueFirstValueMapped", "US", first)
    made.add_new("RealWorldValueLastValueMapped", "US", last)
    return made


@pytest.mark.parametrize(
    "elements",
    [
        {"RedPaletteColorLookupTableDescriptor": ("US", [16, 1024, 16])},
        {"60000100": ("US", 16), "60000102": ("US", 11)},
        {"ModalityLUTSequence": table([0, 9, 3, 7])},
        {"RealWorldValueMappingSequence": [mapping(0, 999, 1), mapping(1000, 4095, 50)]},
        {"SequenceOfUltrasoundRegions": [item(PixelComponentOrganization=0)]},
        {"ConcatenationUID": "2.25.9"},
        {"DigitalSignaturesSequence": [item(MACIDNumber=1)]},
        {"LossyImageCompression": "01", "LossyImageCompressionRatio": "9.5"},
        {"kind": uid.EnhancedUSVolumeStorage},
        {"kind": "2.25.5"},
        {"kind": uid.EnhancedMRImageStorage, "PulseSequenceName": "tfl"},
        {"kind": uid.RTDoseStorage, "DVHSequence": [item(DVHType="CUMULATIVE")]},
    ],
    ids=lambda elements: list(elements)[-1],
)
def test_what_cannot_move_stays_exact(nll, save, elements):
    save(**elements)
    assert nll("encode", "a.dcm", "--tau", 2).status == 0
    assert nll("info", "a.nll", "--json").report["files"][0]["pages"] == 1
    assert nll("decode", "a.nll", "-o", "b.dcm").status == 0
    assert Path("b.dcm").read_bytes() == Path("a.dcm").read_bytes()


@pytest.mark.parametrize(
    "elements, scale",
    [
        ({"ModalityLUTSequence": table([0, 1, 8, 9])}, 7),
        ({"RealWorldValueMappingSequence": [mapping(0, 4095, 12.5)], "RescaleSlope": 3}, 12.5),
        ({"kind": uid.RTDoseStorage, "DoseGridScaling": 0.25}, 0.25),
    ],
)
def test_the_bound_is_stated_in_real_units(nll, save, trip, elements, scale):
    save(**elements)
    facts = nll("info", trip("a.dcm", 2).packed, "--json").report["files"][0]
    assert facts["scaled_tau"] == 2 * scale


@pytest.mark.parametrize("name", ["a.dcm", "a.dcm.gz", "rle.dcm"])
def test_a_salvaged_object_says_so(nll, save, name):
    made = save(uid.EnhancedMRImageStorage, shape=(2, 60, 80), ImageComments="knee", **groups())
    Path("a.dcm.gz").write_bytes(gzip.compress(Path("a.dcm").read_bytes()))
    made.compress(uid.RLELossless, generate_instance_uid=False)
    made.save_as("rle.dcm", enforce_file_format=True)
    nll("encode", "--archive", name, "-o", "a.nll")
    content = bytearray(Path("a.nll").read_bytes())
    content[-20] ^= 0xFF
    Path("a.nll").write_bytes(content)
    nll("decode", "a.nll", "--salvage", "-o", f"back-{name}")
    with (gzip.open if name.endswith("gz") else open)(f"back-{name}", "rb") as file:
        after = pydicom.dcmread(file)
    assert after.SOPInstanceUID == after.file_meta.MediaStorageSOPInstanceUID != "2.25.7"
    assert after.ImageComments.startswith("SALVAGED") and after.ImageComments.endswith("knee")
    frame = after.PerFrameFunctionalGroupsSequence[1].MRImageFrameTypeSequence[0]
    assert after.ImageType[0] == frame.FrameType[0] == "DERIVED"
    assert not np.array_equal(after.pixel_array, made.pixel_array)
