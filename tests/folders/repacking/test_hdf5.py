"""What plain HDF5 files hold comes through, as h5py reads it, or the file is refused."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import nll_jax
from nll_jax.format.hdf5_filter import FILTER_ID
from tests.folders.repacking.conftest import filters_of, h5py, judge, refusal, repacked, waves

RECORD = np.dtype([("id", ">i2"), ("name", h5py.string_dtype()), ("pair", "f4", 2)])


def write_oddities(path, **options):
    with h5py.File(path, "w", userblock_size=512, **options) as file:
        file.attrs["history"] = np.array([b"one", b"two"])
        file.attrs["matrix"], file.attrs["nothing"] = np.eye(2, dtype=">f4"), h5py.Empty("i2")
        file.attrs["yes"], file.attrs["z"], file.attrs[b"\xb0"] = True, 1j, np.void(b"\0raw")
        field = file.create_dataset(
            "a/field", data=waves((30, 50)).astype(">f4"), compression="lzf"
        )
        file["z_type"] = RECORD
        file["z_type"].attrs["about"] = "a named type"
        records = np.array([(n, "ü" * n, [n, 1]) for n in range(4)], RECORD)
        file.create_dataset("records", (4,), file["z_type"])[:] = records
        file["unnamed_type"] = np.dtype("i8")
        file.create_dataset("of_unnamed", (2,), file["unnamed_type"])[:] = [1, 2]
        del file["unnamed_type"]
        file["hard"], file["a/loop"] = field, file["/"]
        file["soft"], file["broken"] = h5py.SoftLink("/a/field"), h5py.SoftLink("/nowhere")
        file["outside"] = h5py.ExternalLink("other.h5", "/x")
        file.create_dataset("references", (3,), h5py.ref_dtype)[:2] = [field.ref, file["a"].ref]
        file.create_dataset("regions", (1,), h5py.regionref_dtype)[0] = field.regionref[2:4, 5:9]
        file["a"].attrs["partner"] = file["records"].ref
        file["scale"] = np.linspace(0, 1, 50)
        file["scale"].make_scale("metres")
        field.dims[1].attach_scale(file["scale"])
        field.dims[0].label = "rows"
        file.create_dataset("ragged", (2,), h5py.vlen_dtype("i4"), maxshape=(None,))[1] = [1, 2, 3]
        file["null"], file["scalar"], file["none"] = h5py.Empty("f4"), 1.5, np.zeros((0, 3))
        file["bools"], file["complex"] = waves((80, 80)) > 280, waves((40, 40)) * 1j
        file["opaque"], file["texts"] = np.void(b"\1\0\2"), np.array([b"ab", b"c"] * 2000)
        file["half"], file["long"] = waves((50, 50)).astype("f2"), np.longdouble([1, 2]) / 3
        file["nine"] = waves((2,) * 8 + (9,))
        file.create_dataset("arrays", (2,), np.dtype("(2,3)i2"))[...] = np.arange(12).reshape(
            2, 2, 3
        )
        sparse = file.create_dataset("sparse", (10**5, 10**5), "f4", chunks=(200, 200), fillvalue=7)
        sparse[500:520, 99_980:] = waves((20, 20))
        file.create_dataset("limited", data=waves((9, 70)), maxshape=(12, 70), scaleoffset=3)
        (twelve := h5py.h5t.STD_U16LE.copy()).set_precision(12)
        h5py.h5d.create(file.id, b"twelve", twelve, h5py.h5s.create_simple((3,)))
        file["twelve"][:] = [1, 4095, 7]
        file.id.set_comment(b"scalar", b"a comment")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3")


@pytest.mark.parametrize("options", [{}, {"libver": "latest", "track_order": True}])
def test_every_kind_of_object_comes_through(options):
    write_oddities("in.h5", **options)
    (warning,) = repacked("in.h5", "out.h5", tau=0.5)["warnings"]
    assert "link to the file other.h5" in warning
    assert Path("out.h5").read_bytes()[:512] == Path("in.h5").read_bytes()[:512]
    with h5py.File("out.h5") as new, h5py.File("in.h5") as old:
        assert (list(new), list(new.attrs)) == (list(old), list(old.attrs))
        for name in ("a/field", "half", "nine", "limited"):
            assert (new[name].dtype, new[name].maxshape) == (old[name].dtype, old[name].maxshape)
            assert 0 < np.abs(new[name][...] - old[name][...]).max() <= 0.5
        for name in [
            "records",
            "of_unnamed",
            "ragged",
            "null",
            "scalar",
            "none",
            "bools",
            "complex",
            "opaque",
        ]:
            assert repr(new[name][()]) == repr(old[name][()])
        for name in ("scale", "texts", "long", "arrays", "twelve", "bools", "complex"):
            assert new[name].id.get_type() == old[name].id.get_type()
            assert np.array_equal(new[name][...], old[name][...])
        for name in set(old.attrs) - {"history"}:
            assert repr(new.attrs[name]) == repr(old.attrs[name])
        assert list(new.attrs["history"][:2]) == [b"one", b"two"]
        assert new.attrs["history"][2].startswith(b"nll repack --tau 0.5")
        assert filters_of(new["a/field"]) == [FILTER_ID]
        assert new["hard"] == new["soft"] == new["a/loop/a/field"] == new[new["references"][0]]
        assert new.get("broken", getlink=True).path == "/nowhere"
        assert new.get("outside", getlink=True).filename == "other.h5"
        assert not new["references"][2] and new[new["a"].attrs["partner"]] == new["records"]
        assert np.array_equal(new["hard"][new["regions"][0]], new["hard"][2:4, 5:9])
        assert new["hard"].dims[1]["metres"] == new["scale"] and new["hard"].dims[0].label == "rows"
        assert new["records"].id.get_type().committed()
        assert new["z_type"].attrs["about"] == "a named type"
        assert new.id.get_comment(b"scalar") == b"a comment"
        box = np.s_[490:530, 99_970:]
        assert np.abs(new["sparse"][box] - old["sparse"][box]).max() <= 0.5
        assert new["sparse"][0, 0] == 7
    assert "Zarr cannot hold" in refusal("in.h5", "out.zarr")


@pytest.mark.skipif(not shutil.which("h5diff"), reason="HDF5's tools are not installed")
def test_h5diff_finds_no_change_in_a_plain_copy():
    write_oddities("in.h5")
    with h5py.File("in.h5", "r+") as file:
        # That tool would read all of the first, and lacks the filter of the second.
        del file["sparse"], file["hard"], file["a/loop"], file["a/field"], file["soft"]
        del file["references"], file["regions"], file["scale"], file["complex"], file["none"]
        del file["null"], file["outside"], file["broken"]
    repacked("in.h5", "out.h5", plain=True)
    command = ["h5diff", "--exclude-attribute", "/", "in.h5", "out.h5"]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_names_of_hdf_eos_are_understood():
    with h5py.File("in.he5", "w") as file:
        swath = file.create_group("HDFEOS/SWATHS/O3 Column")
        codes = np.round(waves((40, 60)) * 50).astype("u2")
        codes[::7] = 14000
        swath["Data Fields/Column"] = codes
        about = {"ScaleFactor": [0.02], "Offset": [0.0], "MissingValue": [14000], "Units": b"DU"}
        swath["Data Fields/Column"].attrs.update(about)
        swath["Geolocation Fields/SolarZenithAngle"] = waves((40, 60))
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.array(b"GROUP=Swath", "S32000")
    repacked("in.he5", "out.he5", tau=0.5)
    with h5py.File("out.he5") as file:
        swath = file["HDFEOS/SWATHS/O3 Column"]
        moved = swath["Data Fields/Column"][...]
        assert 20 < np.abs(moved.astype(int) - codes).max() <= 25
        assert np.array_equal(moved == 14000, codes == 14000)
        assert np.array_equal(swath["Geolocation Fields/SolarZenithAngle"], waves((40, 60)))


def test_samples_that_the_file_does_not_hold_are_refused():
    with h5py.File("virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((4,), "f4")
        layout[:] = h5py.VirtualSource("gone.h5", "x", (4,))
        file.create_virtual_dataset("x", layout)
    with h5py.File("external.h5", "w") as file:
        file.create_dataset("x", data=waves((9,)), external="samples.raw")
    with h5py.File("unknown.h5", "w") as file:
        options = {"compression": 60001, "allow_unknown_filter": True}
        file.create_dataset("x", (4,), "f4", **options).id.write_direct_chunk((0,), b"??")
    for output in ("out.h5", "out.zarr"):
        assert "virtual" in refusal("virtual.h5", output)
        assert "external files" in refusal("external.h5", output)
        assert "filter 60001" in refusal("unknown.h5", output)


def test_a_damaged_chunk_is_an_error_in_a_source_and_in_an_output():
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("x", data=waves((40, 60)), compression="gzip", chunks=(40, 60))
    repacked("in.h5", "out.h5", tau=0.1)
    assert nll_jax.verify("out.h5").ok
    for name in ("in.h5", "out.h5"):
        with h5py.File(name) as file:
            offset = file["x"].id.get_chunk_info(0).byte_offset
        with open(name, "r+b") as stream:
            stream.seek(offset + 200)
            stream.write(b"damage")
    assert "cannot read x" in refusal("in.h5", "other.h5")
    assert "cannot read x" in nll_jax.verify("out.h5").files[0]["error"]


def test_netcdf_lists_attributes_as_before_where_their_order_is_not_tracked():
    with h5py.File("in.h5", "w") as file:
        for item in (file, file.create_dataset("x", data=waves((40, 60)))):
            item.attrs.update({name: 1 for name in "zyxabcmnopqr"})
    repacked("in.h5", "out.h5", tau=0.1)
    assert judge("out.h5", "in.h5")
