"""The encoding with which xarray writes a dataset to Zarr or netCDF, bounded in physical units."""

import contextlib
import dataclasses
import functools
import importlib
import math
import sys
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from nll_jax.errors import NllError
from nll_jax.extras import require
from nll_jax.files.datasets import bounds
from nll_jax.files.datasets.chunking import Chunks
from nll_jax.files.datasets.conventions import Meaning, meaning_of, units_key
from nll_jax.files.datasets.exactness import ExactnessJudge, Override
from nll_jax.files.datasets.model import Attribute, Variable, decode_text
from nll_jax.files.datasets.storage import Request, Storage, plan_storage, why_not_bounded
from nll_jax.files.nodata import as_sample
from nll_jax.folders.options import RepackOptions
from nll_jax.format.volume import Span
from nll_jax.text import suggestion

FORMATS = ("zarr", "zarr2", "netcdf")
# An encoding replaces a variable's own, so it must repeat what decides the stored numbers.
_VALUE_KEYS = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# xarray moves all these from a variable's attributes into its encoding.
_CF_KEYS = (*_VALUE_KEYS, "coordinates", "bounds", "grid_mapping", "formula_terms", "cell_measures")

Bounds = float | Mapping[Hashable, float]


def _attributes(*mappings: Mapping[Any, Any]) -> dict[str, Attribute]:
    found = {}
    for name, value in (item for mapping in mappings for item in mapping.items()):
        if isinstance(value, str | bytes):
            text = decode_text(value) if isinstance(value, bytes) else value
            found[str(name)] = Attribute("char", (text.encode(errors="replace"),))
        elif isinstance(value, int | float | list | tuple | np.ndarray | np.generic):
            # A ragged list is no array.
            with contextlib.suppress(ValueError):
                if (numbers := np.asarray(value)).dtype.kind in "iuf":
                    found[str(name)] = Attribute.of_numbers(numbers)
    return found


def _with_own_sign(array: Any) -> Any:
    """xarray writes `_Unsigned` only beside a fill value, so without one the type must say it."""
    own = dict(array.encoding)
    has_fill = any(own.get(key) is not None for key in ("_FillValue", "missing_value"))
    if has_fill or "_Unsigned" not in own:
        return array
    kind, dtype = (
        "u" if own.pop("_Unsigned") == "true" else "i",
        np.dtype(own.get("dtype", array.dtype)),
    )
    array = array.copy(deep=False)
    array.encoding = own | (
        {"dtype": np.dtype(f"{kind}{dtype.itemsize}")} if dtype.kind in "iu" else {}
    )
    return array


def _is_decoded(array: Any) -> bool:
    """Whether xarray will pack the array's values as it writes them."""
    return "scale_factor" in array.encoding or "add_offset" in array.encoding


def _read(array: Any, dtype: np.dtype, box: Span) -> np.ndarray:
    """The samples as xarray will store them."""
    from xarray.conventions import encode_cf_variable

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(encode_cf_variable(array[box].to_base_variable().compute()).values, dtype)


def _variable(name: Hashable, array: Any, is_coordinate: bool) -> Variable:
    is_numeric = isinstance(array.dtype, np.dtype) and array.dtype.kind in "iuf"
    dtype = np.dtype(array.encoding.get("dtype", array.dtype) if is_numeric else object)
    attributes = _attributes(
        array.attrs, {k: v for k, v in array.encoding.items() if k in _CF_KEYS}
    )
    fills = attributes["_FillValue"].numbers.tolist() if "_FillValue" in attributes else []
    fill = as_sample(fills[0], dtype) if fills and dtype.kind in "iuf" else None
    return Variable(
        f"/{name}",
        tuple(map(str, array.dims)),
        array.shape,
        dtype,
        attributes,
        functools.partial(_read, array, dtype),
        is_numeric=dtype.kind in "iuf" and dtype.itemsize <= 8,
        max_shape=tuple(length or None for length in array.shape),
        full_shape=array.shape,
        fill=None if fill is None else dtype.type(fill),
        is_scale=is_coordinate,
    )


def _measure(array: Any, variable: Variable, meaning: Meaning) -> bounds.Extent:
    """A Dask array is measured where it lies."""
    if array.chunks is None:
        return bounds.measure_extent(variable, meaning)
    import dask

    bare = array[(slice(0, 0),) * array.ndim].compute()
    parts = [dask.delayed(_extent)(part, bare, meaning) for part in array.data.to_delayed().flat]
    return bounds.joined(list(dask.compute(*parts)))


def _extent(values: np.ndarray, like: Any, meaning: Meaning) -> bounds.Extent:
    array = type(like)(like.dims, values, like.attrs, like.encoding)
    dtype = np.dtype(like.encoding.get("dtype", like.dtype))
    return bounds.extent_of(_read(array, dtype, ()), meaning)


def _has_lossy_codec(array: Any) -> bool:
    """xarray remembers the codec of a Zarr store that it opens."""
    from nll_jax.plugins.chunks import ChunkSettings

    compressors = array.encoding.get("compressors")
    for codec in (array.encoding.get("serializer"), *np.array(compressors, object).flat):
        is_ours = getattr(codec, "codec_id", None) == "nll"
        settings = codec.get_config() if is_ours else {}
        settings = codec.to_settings() if isinstance(codec, ChunkSettings) else settings
        if settings.get("tau") or settings.get("pointwise"):
            return True
    return False


def _bounded_in_file(path: object) -> set[tuple[str, tuple[int, ...]]]:
    """The names and shapes of the variables that have a bound in the file that xarray read.

    xarray does not report a netCDF variable's filter, so the file itself must be asked.
    """
    from nll_jax.files.datasets.opening import format_of, open_dataset

    # The file may have gone since it was read, or may hold something that we refuse to open.
    with contextlib.suppress(NllError, OSError):
        if isinstance(path, str) and format_of(path) == "HDF5":
            with open_dataset(path) as file:
                bounded = filter(bounds.recorded_bound, file.variables.values())
                return {(variable.name, variable.shape) for variable in bounded}
    return set()


def _has_bound_in_file(name: Hashable, array: Any, bounded_in: Callable[[object], Any]) -> bool:
    shape = tuple(array.encoding.get("original_shape", ()))
    return (name, shape) in bounded_in(array.encoding.get("source"))


def _warn_of_outdated_record(name: Hashable, variable: Variable) -> None:
    """xarray copies a variable's attributes to the output, and an encoding cannot change them."""
    for record in (record for record in bounds.RECORDS if record in variable.attributes):
        warnings.warn(
            f"the attribute {record} of {name} leaves out the error that is added now; "
            "correct it before you write the dataset",
            stacklevel=3,
        )


def _request(name: Hashable, tau: Bounds, pointwise: Bounds, options: dict[str, Any]) -> Request:
    asked = [each.get(name) if isinstance(each, Mapping) else None for each in (tau, pointwise)]
    is_named = any(each is not None for each in asked)
    if not is_named:
        asked = [0 if isinstance(each, Mapping) else each for each in (tau, pointwise)]
    checked = RepackOptions(tau=asked[0] or 0, pointwise=asked[1] or 0, **options)
    return Request(
        checked.tau,
        checked.relative,
        checked.pointwise,
        effort=checked.effort,
        named_by=Override.ITS_NAME if is_named else None,
        adds_error=checked.add_error,
        chunks=checked.chunks,
    )


def _chunks(array: Any, storage: Storage, asked: Chunks | None) -> tuple[int, ...]:
    """The chunk shape, fitted so that no two of Dask's tasks write to one chunk."""
    assert storage.chunks
    if array.chunks is None or asked is not None:
        return storage.chunks
    fitted = []
    for wanted, lengths in zip(storage.chunks, array.chunks, strict=True):
        if common := math.gcd(*lengths[:-1]):
            divisors = (n for n in range(1, common + 1) if common % n == 0)
            wanted = min(divisors, key=lambda n, wanted=wanted: abs(math.log(n / wanted)))  # type: ignore[misc]
        fitted.append(wanted)
    return tuple(fitted)


def _load_filter() -> None:
    importlib.import_module("nll_jax.plugins.hdf5")


def _load_filter_on_workers() -> None:
    """Loads the filter on the workers of any current Dask client, and on those that join later."""
    with contextlib.suppress(KeyError, ValueError):
        sys.modules["distributed"].get_client().register_worker_callbacks(_load_filter)


def _codec_encoding(storage: Storage, chunks: tuple[int, ...], format: str) -> dict[str, Any]:
    assert storage.settings and storage.coding
    if format == "netcdf":
        from nll_jax.plugins.hdf5 import FILTER_ID

        values = storage.settings.to_values()
        return {"compression": FILTER_ID, "compression_opts": values, "chunksizes": chunks}
    # xarray keeps _FillValue in an attribute, where no codec sees it.
    settings = dataclasses.replace(storage.coding, fill=None).codec_settings(storage.variable.dtype)
    if format == "zarr":
        from nll_jax.plugins.zarr import NllCodec

        codecs: dict[str, Any] = {"serializer": NllCodec(**settings), "compressors": None}
    else:
        from nll_jax.plugins.numcodecs import Nll

        codecs = {"compressors": (Nll(**settings, axes="X" if len(chunks) == 1 else None),)}
    return {**codecs, "filters": None, "chunks": chunks}


def encoding(
    dataset: Any,
    tau: Bounds = 0,
    *,
    pointwise: Bounds = 0,
    format: str = "zarr",
    relative: bool = False,
    effort: int = 1,
    chunks: Chunks | None = None,
    add_error: bool = False,
) -> dict[Hashable, dict[str, Any]]:
    """The `encoding` for `dataset.to_zarr` or `dataset.to_netcdf`. The dataset is not changed.

    Args:
        dataset: An `xarray.Dataset`, or a `DataArray` that has a name.
        tau: The largest error in physical units: for every measurement, or for some variables by
            name. All others are exact.
        pointwise: Likewise, as a share of each value.
        format: "zarr", "zarr2" for `zarr_format=2`, or "netcdf" for `engine="h5netcdf"`.
        relative: Whether `tau` is a share of each variable's range, which is computed now.
        effort: As in `nll_jax.encode`.
        chunks: Lengths by dimension. Without them they are chosen, to fit any Dask chunks.
        add_error: Whether a variable that already has a bound takes this one too.
    """
    xarray = require("xarray", "netcdf")
    if format not in FORMATS:
        raise NllError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    if isinstance(dataset, xarray.DataArray) and dataset.name is not None:
        dataset = dataset.to_dataset()
    if not isinstance(dataset, xarray.Dataset):
        raise NllError("give an xarray.Dataset, or a DataArray that has a name")
    arrays = {name: _with_own_sign(array) for name, array in dataset.variables.items()}
    for name in (name for each in (tau, pointwise) if isinstance(each, Mapping) for name in each):
        if name not in arrays:
            advice = suggestion(str(name), list(map(str, arrays)))
            raise NllError(f"the dataset has no variable {name!r}{advice}")
    variables = {n: _variable(n, array, n in dataset.coords) for n, array in arrays.items()}
    bounded_in = functools.cache(_bounded_in_file)
    judge = ExactnessJudge(variables.values(), [_attributes(dataset.attrs)])
    options = {"relative": relative, "effort": effort, "chunks": chunks, "add_error": add_error}
    found, units = {}, dict[str, Hashable]()
    for name, variable in variables.items():
        array, request = arrays[name], _request(name, tau, pointwise, options)
        request = dataclasses.replace(request, packs_values=_is_decoded(array))
        exactness = judge.why_exact(variable)
        why = why_not_bounded(variable, exactness, request)
        if not why and add_error:
            _warn_of_outdated_record(name, variable)
        elif not why and (_has_lossy_codec(array) or _has_bound_in_file(name, array, bounded_in)):
            why = "it already has a bound"
        if why and request.named_by and (request.tau or request.pointwise):
            warnings.warn(f"nll_jax keeps {name} as it is, since {why}", stacklevel=2)
        if why:
            request = dataclasses.replace(request, tau=0, pointwise=0)
        elif exactness:
            # An encoding cannot round a coordinate, so one that is named gets the codec.
            exactness = None
        elif request.tau and not (relative or request.named_by):
            units.setdefault(units_key(meaning_of(variable).units), name)
        measure = functools.partial(_measure, array, variable)
        storage = plan_storage(variable, exactness, request, measure)
        if storage.method == "nll":
            own = {key: array.encoding[key] for key in _VALUE_KEYS if key in array.encoding}
            fitted = _chunks(array, storage, request.chunks)
            found[name] = own | _codec_encoding(storage, fitted, format)
    if format == "netcdf" and any(array.chunks for array in arrays.values()):
        _load_filter_on_workers()
    if len(units) > 1:
        example = ", ".join(f"{name!r}: ..." for name in units.values())
        raise NllError(
            f"one absolute tau cannot suit variables of different units, {list(units)}; "
            f"give relative=True, or tau={{{example}}}"
        )
    return found
