"""Every instance that a DICOM object names is found, wherever and however it is written."""

import gzip
import io
from pathlib import Path
from unittest import mock

import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import uid

from nll_jax.files.archive.sources.dicom_references import references
from nll_jax.format.stream_view import StreamView

OWN = "2.25.1"
# The length of this one is the character "2", and the tag after it starts with a "2" too.
NESTED, PRIVATE, IN_TEXT = "2.25." + "7" * 45, "2.25.3", "2.25.4"
SYNTAXES = [
    *(uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian),
    *(uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian),
]


def item(**elements):
    made = pydicom.Dataset()
    made.update(elements)
    return made


def written(syntax=SYNTAXES[0], nested=NESTED):
    made = item(SOPClassUID=uid.CTImageStorage, SOPInstanceUID=OWN)
    inner = item(ReferencedSOPInstanceUID=nested, RequestingPhysician="Doe")
    made.ContentSequence = [item(), item(ReferencedSOPSequence=[inner])]
    made["ContentSequence"].is_undefined_length = True
    block = made.private_block(0x29, "MAKER", create=True)
    block.add_new(1, "SQ", [item(ReferencedSOPInstanceUID=PRIVATE, SOPInstanceUID=OWN)])
    block.add_new(2, "OB", f"source={IN_TEXT};self={OWN}".encode())
    made.add_new("PixelData", "OB", b"2.25.99\0")
    made.file_meta = pydicom.dataset.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = syntax
    pydicom.dcmwrite(content := io.BytesIO(), made, enforce_file_format=True)
    return content.getvalue()


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
@pytest.mark.parametrize("syntax", SYNTAXES)
def test_references_at_any_depth(syntax, wrap):
    assert references(memoryview(wrap(written(syntax)))) == (OWN, {NESTED, PRIVATE, IN_TEXT})


def test_pixel_data_is_not_read_and_what_follows_it_is():
    made = pydicom.dcmread(io.BytesIO(written()))
    made.PixelData = bytes(2**22)
    made.private_block(0x7FE1, "MAKER", create=True).add_new(1, "UI", "2.25.5")
    made.save_as(content := io.BytesIO())
    stream = mock.Mock(wraps=content)
    assert references(StreamView(stream, 0)) == (OWN, {NESTED, PRIVATE, IN_TEXT, "2.25.5"})
    assert sum(call.args[0] for call in stream.read.call_args_list) < 2**14


def test_an_object_may_refer_to_itself():
    assert OWN in references(memoryview(written(nested=OWN)))[1]


def test_a_dicomdir_names_its_images():
    path = Path(pydicom.__file__).parent / "data/test_files/dicomdirtests/DICOMDIR"
    records = pydicom.dcmread(path).DirectoryRecordSequence
    wanted = {record.get("ReferencedSOPInstanceUIDInFile") for record in records} - {None}
    assert len(wanted) > 20 and wanted <= references(memoryview(path.read_bytes()))[1]


@pytest.mark.parametrize("content", [b"", b"2.25.1 is text", gzip.compress(b"2.25.1")])
def test_other_files_have_none(content):
    assert references(memoryview(content)) == (None, frozenset())


def test_a_truncated_file_gives_what_it_has():
    content = written()
    assert PRIVATE in references(memoryview(content[: content.index(b"source=")]))[1]


@settings(max_examples=200)
@given(st.sampled_from(SYNTAXES), st.integers(132, 700), st.binary(max_size=8), st.booleans())
def test_damage_raises_nothing(syntax, at, damage, is_cut):
    content = written(syntax)
    content = content[:at] + damage + (b"" if is_cut else content[at + len(damage) :])
    assert isinstance(references(memoryview(content))[1], frozenset)
