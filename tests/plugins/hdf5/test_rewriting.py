"""However a dataset is written and copied, each sample is within the bound of its last value."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nll_jax.format.hdf5_filter import FILTER_ID
from tests.plugins.hdf5.fields import field, largest_error, stored_values

DTYPES = "f2", "f4", "f8", "u1", "i1", "u2", "i2", "i4", "u4", "i8", "u8"
STEPS = "slices", "slices", "box", "same again", "append", "reopen", "copy", "copy unfilled"


class Trial:
    """A dataset with the filter, beside an array of what was last written to each place."""

    def __init__(self, h5py, plugin, random, dtype, axes):
        self.h5py, self.random, self.dtype = h5py, random, dtype
        self.is_float = dtype.kind == "f"
        self.tau = self.choose([0.013, 0.5, 1.7, 9] if self.is_float else [1, 2.5, 7])
        self.pointwise = self.choose([0, 0, 0.03]) if self.is_float else 0
        self.tau *= not self.pointwise or self.choose([0, 1])
        far = np.finfo(dtype).max / 34 if self.is_float else np.iinfo(dtype).max
        self.fill = self.choose([None, 61, far, *[np.nan] * self.is_float])
        self.nodata = self.choose([None, 47])
        self.effort = self.choose([0, 0, 0, 1])
        self.earlier = self.choose([None] * 7 + ["shuffle", "fletcher32", "deflate"])
        shape = tuple(random.integers(1, round(900 ** (1 / axes)) + 1, axes).tolist())
        self.expected = np.full(shape, 0 if self.fill is None else self.fill, dtype)
        self.store, self.file, self.count = io.BytesIO(), None, 0
        self.reopen()
        asked = plugin.Nll(
            self.tau, effort=self.effort, pointwise=self.pointwise, nodata=self.nodata
        )
        self.create(asked.filter_options, self.fill)

    def choose(self, options):
        return options[self.random.integers(len(options))]

    @property
    def dataset(self):
        return self.file[str(self.count)]

    def reopen(self):
        mode = "r+" if self.file else "w"
        if self.file:
            self.file.close()
        self.file = self.h5py.File(self.store, mode, rdcc_nbytes=self.choose([0, 0, 600, 2**20]))

    def create(self, values, fill):
        h5py, shape = self.h5py, self.expected.shape
        chunks = [int(self.random.integers(-(-length // 3), length + 1)) for length in shape]
        creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        creation.set_chunk((chunks[0] + self.choose([0, 2]), *chunks[1:]))
        if self.earlier:
            getattr(creation, f"set_{self.earlier}")()
        creation.set_filter(FILTER_ID, h5py.h5z.FLAG_OPTIONAL, values)
        if fill is not None:
            creation.set_fill_value(np.array(fill, self.dtype))
        self.count += 1
        self.stored_fill = 0 if fill is None else fill
        space = h5py.h5s.create_simple(shape, (h5py.h5s.UNLIMITED, *shape[1:]))
        kind = h5py.h5t.py_create(self.dtype.newbyteorder(self.choose("<>")))
        h5py.h5d.create(self.file.id, str(self.count).encode(), kind, space, creation)

    def new_values(self, shape):
        values = field(shape, "f8", int(self.random.integers(99)))
        values -= self.choose([0, 60]) * (self.dtype.kind != "u")
        values = values.astype(self.dtype)
        for value in (self.fill, self.nodata, *[np.inf] * self.is_float):
            if value is not None:
                values[self.random.random(shape) < self.choose([0, 0.02, 0.4])] = value
        return values

    def write(self, box):
        self.expected[box] = self.new_values(self.expected[box].shape)
        self.dataset[box] = self.expected[box]

    def take(self, step):
        shape = self.expected.shape
        if step == "slices":
            axis, dataset = self.random.integers(len(shape)), self.dataset
            values = self.new_values(shape)
            for index in self.random.permutation(shape[axis])[:12]:
                box = (*[slice(None)] * axis, index)
                dataset[box] = self.expected[box] = values[box]
        elif step == "box":
            starts = self.random.integers(0, shape)
            self.write(tuple(map(slice, starts, self.random.integers(starts, shape) + 1)))
        elif step == "same again":
            self.dataset[::2] = self.dataset[::2]
        elif step == "append":
            more = np.full((3, *shape[1:]), self.stored_fill, self.dtype)
            self.expected = np.concatenate([self.expected, more])
            self.dataset.resize(len(self.expected), axis=0)
            self.write(slice(shape[0], -1))
        elif step == "reopen":
            self.reopen()
        else:
            # nccopy passes the stored parameters back, and drops the fill value.
            samples, values = self.dataset[:], stored_values(self.dataset)
            self.create(values, self.fill if step == "copy" else None)
            for start in range(0, len(samples), 5):
                self.dataset[start : start + 5] = samples[start : start + 5]

    def check(self):
        found, expected = self.dataset[:].astype(self.dtype), self.expected
        stored_values(self.dataset)
        is_exact = ~np.isfinite(expected) | bool(self.earlier)
        for value in {self.fill, self.nodata} - {None}:
            assert ((found == self.dtype.type(value)) == (expected == self.dtype.type(value))).all()
        assert found[is_exact].tobytes() == expected[is_exact].tobytes()
        found, expected = found[~is_exact], expected[~is_exact]
        if self.pointwise:
            found, expected = found.astype(float), expected.astype(float)
            assert (
                abs(found - expected) <= np.maximum(self.tau, self.pointwise * abs(expected))
            ).all()
        else:
            assert largest_error(found, expected) <= self.tau


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(1, 5), st.lists(st.sampled_from(STEPS), max_size=7))
def test_the_bound_holds_after_every_step(h5py, plugin, dtype, seed, axes, steps):
    random = np.random.default_rng([seed, DTYPES.index(dtype)])
    trial = Trial(h5py, plugin, random, np.dtype(dtype), axes)
    for step in ["slices", *steps, "reopen"]:
        trial.take(step)
        trial.check()
    trial.file.close()


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_chunk_written_row_by_row_is_no_larger_than_one_written_at_once(plugin, file, dtype):
    samples, options = field((64, 64), dtype), {"chunks": (64, 64), **plugin.Nll(3)}
    at_once = file.create_dataset("at once", data=samples, **options)
    by_rows = file.create_dataset("by rows", samples.shape, dtype, **options)
    for index, row in enumerate(samples):
        by_rows[index] = row
    assert 2 < largest_error(by_rows[:], samples) <= 3
    assert by_rows.id.get_storage_size() <= at_once.id.get_storage_size() < samples.nbytes / 5
