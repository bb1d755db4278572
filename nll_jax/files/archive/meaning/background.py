"""Finds the values that stand for "nothing here", although no header says so."""

import numpy as np

from nll_jax.files.io.mapping import blocks

# A background has runs of this length, which chance seldom gives to a measured value.
_RUN_LENGTH = 8
# At least this share of the samples must start such a run.
_LEAST_SHARE = 2**-10
_COMMON_SHARE = 0.01
# Programs commonly fill with these values, besides the ends of the samples' type.
_FILLS = (
    *(-99999, -32768, -32767, -9999.9, -9999, -8888, -7777, -1111.1, -999.99, -999.9, -999),
    *(9999, 65535, 99999, 9.969209968386869e36),
)
_HUGE = 1e20


def _run_starts(has_value: np.ndarray) -> int:
    """How many samples start a run of the value, along the axis on which most do."""
    counts = [0]
    for axis in range(has_value.ndim):
        runs, length = np.moveaxis(has_value, axis, 0), 1
        while length < _RUN_LENGTH and len(runs) > length:
            runs, length = runs[length:] & runs[:-length], 2 * length
        counts.append(int(np.count_nonzero(runs)) if length == _RUN_LENGTH else 0)
    return max(counts)


def is_background(samples: np.ndarray, value: float, colour_axis: int | None = None) -> bool:
    """Whether `value` fills areas, or is far commoner than the values beside it.

    With a `colour_axis`, only areas of black pixels count.
    """
    has_colours = colour_axis is not None
    if colour_axis is not None:
        samples = np.moveaxis(samples, colour_axis, -1)[..., :3]
    size = samples.size // (3 if has_colours else 1)
    starts = count = beside = 0
    for span in blocks(samples.shape, has_colours):
        block = samples[span]
        if not (has_value := block == value).any():
            continue
        if has_colours:
            has_value = has_value[..., 0] & has_value[..., 1] & has_value[..., 2]
        elif samples.dtype.kind != "f":
            beside += int(np.count_nonzero((block == value + 1) | (block == value - 1)))
        count += int(np.count_nonzero(has_value))
        starts += _run_starts(has_value)
        if starts > _LEAST_SHARE * size:
            return True
    return not has_colours and count > max(_COMMON_SHARE * size, 3 * beside, _RUN_LENGTH)


def fill_value(samples: np.ndarray, nodata: float | None) -> float | None:
    """A customary fill value at an end of the range, far from all other samples."""
    if samples.itemsize == 1:
        return None
    kind = np.finfo if samples.dtype.kind == "f" else np.iinfo
    limits = kind(samples.dtype)  # type: ignore[arg-type]
    with np.errstate(over="ignore"):
        customary = {samples.dtype.type(v) for v in _FILLS if limits.min <= v <= limits.max}
    customary |= {limits.min, limits.max}
    for end in (np.fmin.reduce(samples, axis=None), np.fmax.reduce(samples, axis=None)):
        if end in (0, nodata) or not np.isfinite(end):
            continue
        if end in customary or abs(float(end)) >= _HUGE * 0.99:
            margin = abs(float(end)) / 16
            nearby = (
                np.count_nonzero((block != end) & (np.abs(block - np.float64(end)) < margin))
                for block in (samples[span] for span in blocks(samples.shape))
            )
            with np.errstate(all="ignore"):
                if not any(nearby):
                    return end.item()
    return None
