"""netCDF and HDF5 files: their variables are coded as samples, and every byte comes back."""

import gzip
import lzma
import os
import statistics
import sys
from pathlib import Path

import numpy as np
import pytest

from nll_jax.files.io.mapping import Scratch
from nll_jax.folders.samples import decode_all
from nll_jax.format.container import Container

h5py, netCDF4 = pytest.importorskip("h5py"), pytest.importorskip("netCDF4")  # noqa: N816


@pytest.fixture
def field(waves):
    return waves((5, 37, 50), "i2", 100, 3000)


@pytest.fixture
def pages(trip):
    """The samples that a file's archive codes, once the file has come back as it was."""

    def of(name, **keywords):
        found = trip(name, **keywords)
        assert found.whole is None and found.after.read_bytes() == found.before.read_bytes()
        file = Container(found.packed.read_bytes(), None)
        return [page.samples for page in decode_all(file, None, Scratch())[0]]

    return of


def are_equal(found, wanted):
    return len(found) == len(wanted) and all(map(np.array_equal, found, wanted))


def write_netcdf(name, format, field, count=2, **options):
    with netCDF4.Dataset(name, "w", format=format) as file:
        for dimension, length in zip("tyx", (None, *field.shape[1:]), strict=True):
            file.createDimension(dimension, length)
        file.createVariable("fixed", "f8", ("y", "x"), **options)[:] = field[0]
        for index, dtype in enumerate(["i2", "f4"][:count]):
            made = file.createVariable(
                f"v{index}", dtype, ("t", "y", "x"), fill_value=-9, **options
            )
            made[:] = field + index


@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("count", [1, 2])
def test_classic_files_with_lone_and_interleaved_records(pages, field, format, count):
    write_netcdf("a.nc", format, field := field[..., :49], count)
    assert are_equal(pages("a.nc"), [field[0], field, field + 1][: 1 + count])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"zlib": True},
        {"zlib": True, "shuffle": False, "complevel": 9},
        {"zlib": True, "fletcher32": True},
    ],
)
def test_netcdf_4_files(pages, field, options):
    write_netcdf("a.nc", "NETCDF4", field, **options)
    assert are_equal(pages("a.nc"), [field[0], field, field + 1])


def test_one_that_is_named_or_gzipped_needs_no_flag(pages, field):
    write_netcdf("a.nc", "NETCDF3_CLASSIC", field)
    Path("b.nc.gz").write_bytes(gzip.compress(Path("a.nc").read_bytes()))
    assert len(pages("a.nc", archive=False)) == len(pages("b.nc.gz", archive=False)) == 3


@pytest.mark.parametrize("dtype", ["<i2", ">f8"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (2, 16, 32), "fillvalue": 7},
        {"chunks": (9, 40, 64), "maxshape": (None, None, None)},
        {"chunks": (2, 16, 32), "compression": "gzip", "fillvalue": -99},
        {"chunks": (3, 30, 20), "compression": "gzip", "shuffle": True, "fletcher32": True},
    ],
)
def test_hdf5_datasets_behind_a_user_block(pages, field, dtype, options):
    with h5py.File("a.h5", "w", userblock_size=512) as file:
        file.create_dataset("group/a", data=field.astype(dtype), **options)
    assert are_equal(pages("a.h5"), [field])


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_unwritten_chunks_hold_the_fill_value(pages, field, compression):
    with h5py.File("a.h5", "w", libver="latest") as file:
        options = {"chunks": (1, 37, 50), "fillvalue": -5, "compression": compression}
        file.create_dataset("a", field.shape, "i2", **options)[1:] = field[1:]
        wanted = file["a"][:]
    assert are_equal(pages("a.h5"), [wanted])


def test_what_is_not_understood_stays_in_the_skeleton(pages, field, waves):
    Path("elsewhere.bin").write_bytes(field.tobytes())
    with h5py.File("a.h5", "w") as file:
        file["a"] = wanted = waves((9, 80, 90), "i2", 0, 999)
        file["again"], file["soft"] = file["a"], h5py.SoftLink("/a")
        file["outside"] = h5py.ExternalLink("missing.h5", "/a")
        file["scalar"], file["text"], file["empty"] = 1.5, ["words"] * 200, h5py.Empty("f4")
        file["complex"], file["table"] = field[0] * 1j, np.zeros(200, "i4,f8")
        file.create_dataset("lzf", data=field, compression="lzf")
        file.create_dataset("scaled", data=field, scaleoffset=0, compression="gzip")
        file.create_dataset("external", field.shape, "i2", external="elsewhere.bin")
        file.create_dataset("never", field.shape, "i2")
        file.create_dataset("vast", (10**6, 10**6), "u1", chunks=(64, 64))[0, 0] = 1
        skipped = file.create_dataset(
            "skipped", (37, 50), "i2", chunks=(37, 50), compression="gzip"
        )
        skipped.id.write_direct_chunk((0, 0), field[0].tobytes(), filter_mask=1)
    assert are_equal(pages("a.h5"), [wanted])


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("flags", [("--tau", 2), ("--rules", "rules.toml")])
def test_a_bound_changes_nothing_and_points_to_repack(nll, field, format, flags):
    write_netcdf("a.nc", format, field)
    Path("rules.toml").write_text('[[rule]]\narrays = "v1"\ntau = 2\n')
    encoded = nll("encode", "--archive", "a.nc", *flags)
    assert encoded.status == 0 and "nll repack" in encoded.err and "kept exact" in encoded.out
    assert nll("decode", "a.nc.nll", "-o", "b.nc").status == 0
    assert Path("b.nc").read_bytes() == Path("a.nc").read_bytes()


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_that_is_cut_short_is_stored_whole(trip, field, format):
    write_netcdf("a.nc", format, field)
    os.truncate("a.nc", Path("a.nc").stat().st_size - 999)
    found = trip("a.nc")
    assert found.whole and found.match == "identical bytes"


def test_only_encoding_needs_h5py(nll, trip, field, monkeypatch):
    write_netcdf("a.nc", "NETCDF4", field, zlib=True)
    packed = trip("a.nc").packed
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert nll("verify", packed, "a.nc").status == nll("decode", packed, "-o", "b.nc").status == 0
    encoded = nll("encode", "--archive", "a.nc")
    assert encoded.status == 0 and "-m nll_jax.install netcdf" in encoded.err


@pytest.mark.parametrize("writer", ["netCDF4", "h5py"])
def test_a_salvaged_file_opens_with_its_sound_variables(nll, trip, field, writer):
    if writer == "netCDF4":
        write_netcdf("a.nc", "NETCDF4", field, zlib=True, complevel=1, fletcher32=True)
    else:
        with h5py.File("a.nc", "w") as file:
            options = {"chunks": (3, 30, 50), "compression": 1, "shuffle": True, "fletcher32": True}
            for index in range(2):
                file.create_dataset(
                    f"v{index}", data=(field + index).astype(f"i{2 << index}"), **options
                )
    data = bytearray(trip("a.nc").packed.read_bytes())
    data[-6] ^= 1
    Path("b.nc.nll").write_bytes(data)
    assert (
        nll("decode", "b.nc.nll", "--salvage", "--json").report["files"][0]["status"] == "salvaged"
    )
    with h5py.File("b.nc") as file:
        assert np.array_equal(file["v0"], field) and not np.array_equal(file["v1"], field + 1)


@pytest.mark.slow
def test_the_shared_files_are_well_below_xzs_size(nll):
    if "NLL_DATA" not in os.environ:
        pytest.skip("NLL_DATA does not name the shared data")
    ratios = {}
    for path in Path(os.environ["NLL_DATA"], "netcdf").iterdir():
        # Encoding restores each file, and compares it with its source.
        (report,) = nll("encode", "--archive", path, "-o", "packed/", "--json").report["files"]
        assert report["same_bytes"]
        ratios[path.name] = report["output_bytes"] / len(lzma.compress(path.read_bytes()))
    # Its groups repeat one another, which xz sees and pages do not.
    del ratios["nc4uvt.nc"]
    assert len(ratios) == 8 and statistics.geometric_mean(ratios.values()) <= 0.8
