"""What the filter makes of each type, setting and neighbouring filter, and of damage."""

import ctypes
import hashlib
import json
import pickle
import struct
from pathlib import Path

import numpy as np
import pytest

import nll_jax
from nll_jax.engines.native import hdf5_filter
from nll_jax.format.hdf5_filter import FILTER_ID, FilterSettings
from tests.plugins.hdf5.fields import field, largest_error, stored_values

GOLDEN = Path(__file__).parents[2] / "golden/hdf5"


def create(file, samples, values, **options):
    options = {"chunks": samples.shape, "compression_opts": tuple(values)} | options
    return file.create_dataset(str(len(file)), data=samples, compression=FILTER_ID, **options)


@pytest.mark.parametrize("effort", range(4))
def test_a_chunk_is_a_nll_file_of_the_effort_asked_for(plugin, file, params, effort):
    samples = field(dtype=">f4")
    dataset = file.create_dataset(
        "t", data=samples, chunks=samples.shape, compression=plugin.Nll(0.5, effort=effort)
    )
    _, chunk = dataset.id.read_direct_chunk((0, 0))
    assert nll_jax.info(chunk).effort == effort and len(chunk) < samples.nbytes / 6
    assert (nll_jax.decode(params, chunk) == dataset[:]).all()
    assert 0.4 < largest_error(dataset[:], samples) <= 0.5


def test_the_stored_parameters_are_as_specified(plugin, file):
    asked = plugin.Nll(2.5, effort=0, nodata=[255, 0.5, -129])
    assert asked.filter_options[:5] == (0, 0x40040000, 0, 0, 0) and 32768 <= FILTER_ID < 65536
    assert pickle.loads(pickle.dumps(asked)) == asked == eval(repr(asked), vars(plugin))
    samples = field((2, 3, 1, 4, 5, 6), "i1")
    values = stored_values(create(file, samples, asked.filter_options, fillvalue=-7))
    assert values == (0, 0x40040000, 0x22400, 0, 0, 6, 4, 5, 6, 249, 255, 1000)
    assert FilterSettings.from_values(values) == FilterSettings(2.5, 0, kept=(-1,))


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("f4", 59.9), ("f2", 60), ("i8", -(2**63) + 2), ("u8", 2**64 - 2)]
)
def test_nodata_stays_and_is_never_taken(plugin, file, dtype, nodata):
    samples = field(dtype=dtype)
    if samples.dtype.kind != "f":
        samples = samples % 3 + (nodata - 1)
    samples[::3] = nodata
    dataset = create(file, samples, plugin.Nll(5, nodata=nodata).filter_options)
    assert ((dataset[:] == nodata) == (samples == nodata)).all()
    assert FilterSettings.from_values(stored_values(dataset)).kept == (samples[0, 0].item(),)


def test_a_missing_value_that_only_an_attribute_names_stays_if_it_is_past_the_data(plugin, file):
    samples = field()
    samples[5] = -999.9
    found = create(file, samples, plugin.Nll(5).filter_options)[:]
    assert ((found == samples[5, 0]) == (samples == samples[5, 0])).all()


@pytest.mark.parametrize(("dtype", "other_sign"), [("f4", False), ("u1", False), ("i1", True)])
def test_no_sample_crosses_the_valid_range(file, dtype, other_sign):
    values = FilterSettings(9, kept=(3,), valid_range=(110, 210), other_sign=other_sign).to_values()
    read = (field((2, 40, 50)).clip(10, 110) + 100).astype("u1" if other_sign else dtype)
    read[:, 0, 0], read[1, 1, :2] = 3, (211, 212)
    dataset = create(file, read.view(dtype), values, chunks=(1, 40, 50))
    found = dataset[:].view(read.dtype)
    assert 5 < largest_error(found[0], read[0]) <= 9 and (found[1] == read[1]).all()
    assert found[0, 1:].min() >= 110 and found[0].max() <= 210
    assert FilterSettings.from_values(stored_values(dataset)) == FilterSettings.from_values(values)


@pytest.mark.parametrize("dtype", ["?", "c8", "S3", "g", "i1,>f4", "enum", "bfloat16", "12 bits"])
def test_types_that_are_no_plain_numbers_are_lossless(h5py, plugin, file, dtype):
    kind = {"bfloat16": h5py.h5t.IEEE_F32LE.copy(), "12 bits": h5py.h5t.STD_I16BE.copy()}.get(dtype)
    if dtype == "bfloat16":
        kind.set_fields(15, 7, 8, 0, 7)
        kind.set_precision(16)
        kind.set_size(2)
    elif dtype == "12 bits":
        kind.set_precision(12)
    else:
        classes = h5py.enum_dtype({str(n): n for n in range(128)}, ">i2")
        kind = h5py.h5t.py_create(classes if dtype == "enum" else np.dtype(dtype), logical=True)
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_chunk((16, 32))
    creation.set_filter(FILTER_ID, 0, plugin.Nll(5, effort=0).filter_options)
    dataset = h5py.h5d.create(file.id, b"t", kind, h5py.h5s.create_simple((40, 50)), creation)
    raw = field((40, 50, kind.get_size()), "u1")
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, raw, kind)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, found := np.zeros_like(raw), kind)
    assert (found == raw).all() and stored_values(file["t"])[:2] == (0, 0)


def test_strings_of_any_length_are_stored_as_they_are(h5py, plugin, file, capfd):
    words = np.array(["one", "three"] * 9, h5py.string_dtype())
    assert (file.create_dataset("t", data=words, **plugin.Nll(5)).asstr()[:] == words).all()
    assert not capfd.readouterr().err


@pytest.mark.parametrize("earlier", [{"shuffle": True}, {"scaleoffset": 0}])
def test_behind_another_filter_it_is_lossless(plugin, file, earlier):
    samples = field(dtype="i4")
    dataset = create(file, samples, plugin.Nll(5).filter_options, **earlier)
    assert (dataset[:] == samples).all() and stored_values(dataset)[:2] == (0, 0)
    assert dataset.id.get_storage_size() < samples.nbytes / 4


def test_a_checksum_after_it_leaves_the_bound(plugin, file):
    dataset = create(file, field(), plugin.Nll(5).filter_options, fletcher32=True)
    assert 4 < largest_error(dataset[:], field()) <= 5


def test_a_copy_of_another_type_is_lossless_since_its_units_may_differ(plugin, file):
    packed = create(file, field(dtype="i2"), plugin.Nll(5).filter_options)
    unpacked = packed[:] * np.float32(0.01)
    assert (create(file, unpacked, stored_values(packed))[:] == unpacked).all()


def test_a_pointwise_bound_is_for_floats_and_leaves_integers_exact(plugin, file):
    values, samples = plugin.Nll(pointwise=0.01).filter_options, np.exp(field() / 3)
    assert 0.005 < abs(create(file, samples, values)[:] / samples - 1).max() <= 0.01
    assert (create(file, field(dtype="i4") ** 3, values)[:] == field(dtype="i4") ** 3).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau": -1}, "tau cannot be -1"),
        ({"tau": [1, 2]}, "one number"),
        ({"tau": "1"}, "must be a number"),
        ({"effort": 4}, "effort must be"),
        ({"pointwise": 1}, "pointwise must be"),
        ({"nodata": "none"}, "must be a number"),
        ({"nodata": range(9)}, "at most 8"),
        ({"nodata": [0.5, 2**63 - 1]}, "no one dtype"),
    ],
)
def test_wrong_settings_are_refused(plugin, settings, message):
    with pytest.raises(nll_jax.NllError, match=message):
        plugin.Nll(**settings)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((5,), "as a double"),
        ((5, 1), "as a double"),
        ((0, 0xBFF00000), "not negative"),
        ((0, 0, 4), "effort of 0"),
        ((0, 0, 1 << 21), "newer version"),
        ((0, 0, 1, 0, 0x3FF00000), "pointwise"),
        ((0, 0, 1, 0, 0, 7), "as a double"),
        ((0, 0, 1, *[0] * 40), "too many"),
        ((0, 0, 0xA201, 0, 0, 40, 50), "cut short"),
    ],
)
def test_wrong_parameters_fail_the_creation_with_their_cause(file, values, message):
    with pytest.raises((ValueError, OSError), match=f"nll filter: .*{message}"):
        create(file, field(), values)
    assert not len(file)


def test_the_filter_twice_is_refused(h5py, file):
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_filter(FILTER_ID, 1, ())
    with pytest.raises((ValueError, OSError), match="only once"):
        create(file, field(), (), dcpl=creation)


@pytest.mark.parametrize("effort", [0, 1])
def test_a_damaged_chunk_is_a_read_error_and_spares_the_others(plugin, file, params, effort, capfd):
    samples = field((2, 16, 16))
    values = plugin.Nll(1, effort=effort).filter_options
    dataset = create(file, samples, values, chunks=(1, 16, 16))
    _, chunk = dataset.id.read_direct_chunk((0, 0, 0))
    flipped = [chunk[:at] + bytes([chunk[at] ^ 4]) + chunk[at + 1 :] for at in range(len(chunk))]
    others = samples[0, :8], samples, samples[0].view("i4")
    foreign = [nll_jax.encode(params, other, effort=0) for other in others]
    for damaged in (*flipped, chunk[:-1], chunk[:9], chunk + b"\0", *foreign):
        dataset.id.write_direct_chunk((0, 0, 0), damaged)
        with pytest.raises(OSError):
            dataset[0]
        assert capfd.readouterr().err.startswith("nll filter: ")
    assert largest_error(dataset[1], samples[1]) <= 1


def test_with_no_hdf5_behind_its_caller_it_reads_but_creates_nothing(plugin, file, capfd):
    """Here the caller is ctypes, which stands for a program that hides its HDF5."""
    dataset = create(file, field(), plugin.Nll(1).filter_options)
    values, (_, chunk) = stored_values(dataset), dataset.id.read_direct_chunk((0, 0))
    address, size_t, pointer = hdf5_filter._filter_class().value, ctypes.c_size_t, ctypes.c_void_p
    *_, set_local, run = struct.unpack("4i4P", ctypes.string_at(address, 48))
    handles = (ctypes.c_int64,) * 3
    assert ctypes.CFUNCTYPE(ctypes.c_int, *handles)(set_local)(1, 2, 3) < 0
    assert "link the program to a shared libhdf5" in capfd.readouterr().err

    libc = ctypes.CDLL(None)
    libc.malloc.restype = pointer
    buffer, capacity = pointer(libc.malloc(len(chunk))), size_t(len(chunk))
    ctypes.memmove(buffer, chunk, len(chunk))
    run = ctypes.CFUNCTYPE(size_t, ctypes.c_uint, size_t, pointer, size_t, pointer, pointer)(run)
    words, out = (ctypes.c_uint * len(values))(*values), map(ctypes.byref, (capacity, buffer))
    assert run(0x100, len(values), words, len(chunk), *out) == capacity.value == dataset.nbytes
    assert ctypes.string_at(buffer, capacity.value) == dataset[:].tobytes()
    libc.free(buffer)


def test_golden_files_give_the_samples_that_they_always_did(h5py, plugin):
    digests = json.loads((GOLDEN / "digests.json").read_text())
    assert digests.keys() == {path.name for path in GOLDEN.iterdir()} - {"digests.json"}
    for name, datasets in digests.items():
        with h5py.File(GOLDEN / name) as file:
            for path, digest in datasets.items():
                FilterSettings.from_values(stored_values(file[path]))
                assert hashlib.sha256(file[path][:].tobytes()).hexdigest() == digest, (name, path)
