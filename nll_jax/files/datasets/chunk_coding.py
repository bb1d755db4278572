"""Codes one chunk, so that what is no measurement stays as it is and no measurement becomes it."""

import dataclasses
import math
from typing import Any

import numpy as np

from nll_jax.codec.pages import decode_pages, encode_pages
from nll_jax.files.archive.meaning.background import fill_value
from nll_jax.files.datasets.conventions import Meaning
from nll_jax.files.datasets.model import in_native_order
from nll_jax.format.document import Page
from nll_jax.format.hdf5_filter import MOST_KEPT
from nll_jax.format.model_store import DEFAULT_MODEL, load_stored

_UNLIMITED = (-math.inf, math.inf)
_LEAST_RATIO_OF_LISTS, _TRIAL_SHARE, _USUAL_TRIAL_WIDTH = 64, 16, 512


@dataclasses.dataclass(frozen=True)
class ChunkCoding:
    """The settings of `nll_jax.encode` for the chunks of one variable.

    Attributes:
        tau: The bound in stored units.
        fill: The stored value with which edge chunks are padded, if there is one.
    """

    meaning: Meaning
    tau: float = 0
    pointwise: float = 0
    effort: int = 1
    stable: bool = True
    fill: Any = None

    @property
    def may_move(self) -> bool:
        return bool(self.tau or self.pointwise)

    def kept(self, dtype: np.dtype, more: Any = ()) -> tuple[float, ...]:
        """The stored values besides `fill` that must stay.

        `more` adds some, in the dtype that is read.
        """
        values = np.array([*self.meaning.missing, *more], self.meaning.dtype)
        values = values.view(dtype.newbyteorder("="))
        return tuple(value for value in values.tolist() if value != self.fill)

    def codec_settings(self, dtype: np.dtype) -> dict[str, Any]:
        """The Zarr codecs' settings for later writes. Those keep each chunk's ends and nodata.

        Values that are off the stable grid would move again in a rewrite, so then rewrites are
        lossless.
        """
        if not (self.may_move and self.stable):
            return {"tau": 0, "effort": self.effort}
        kept = self.kept(dtype)
        found = {"tau": self.tau, "effort": self.effort, "stable": True}
        found |= {"pointwise": self.pointwise} if self.pointwise else {}
        return found | ({"nodata": kept[0]} if kept else {})

    def encode(self, chunk: np.ndarray) -> bytes:
        """A .nll file of stored samples."""
        chunk = in_native_order(chunk)
        if not self.may_move:
            return self._encode_with_best_axes(chunk)
        kept = self._sufficient_kept(chunk)
        if kept is not None:
            return self._encode_with_best_axes(chunk, kept)
        return ChunkCoding(self.meaning, effort=self.effort)._encode_with_best_axes(
            self.rounded(chunk)
        )

    def rounded(self, chunk: np.ndarray) -> np.ndarray:
        """The samples on the stable grid, but for those whose meaning that would change."""
        if not self.may_move:
            return chunk
        meaning, stored = self.meaning, in_native_order(chunk)
        samples = meaning.as_read(stored)
        quick = dataclasses.replace(self, stable=True, effort=0)
        file = quick._encode_with_best_axes(stored, self.kept(stored.dtype)[:MOST_KEPT])
        moved = meaning.as_read(decode_pages(load_stored(DEFAULT_MODEL), file)[0].samples)
        stays = ~(meaning.is_measured(samples) & meaning.is_measured(moved))
        low, high = meaning.valid_as_stored
        stays |= ((samples < low) != (moved < low)) | ((samples > high) != (moved > high))
        return np.where(stays, samples, moved).view(stored.dtype).astype(chunk.dtype, copy=False)

    def _sufficient_kept(self, chunk: np.ndarray) -> tuple[float, ...] | None:
        """The values to keep; None if that is not enough to keep each sample's meaning.

        No sample leaves the range of the others that may move, so none leaves the valid range.
        """
        meaning, outside = self.meaning, np.empty(0)
        if (meaning.valid, meaning.valid_as_stored) != (_UNLIMITED, _UNLIMITED):
            samples = meaning.as_read(chunk)
            outside = np.unique(samples[meaning.is_outside(samples) & np.isfinite(samples)])
            if meaning.valid_as_stored != meaning.valid:
                low, high = meaning.valid_as_stored
                measured = samples[meaning.is_measured(samples)]
                if any(side.any() != side.all() for side in (measured < low, measured > high)):
                    return None
        kept = tuple(dict.fromkeys(self.kept(chunk.dtype, outside[: 2 * MOST_KEPT + 1])))
        return kept if len(kept) <= MOST_KEPT else None

    def _needs_guards(self, chunk: np.ndarray) -> bool:
        """Whether the encoder must keep the missing values, and the least and greatest sample.

        Keeping them slows effort 0 by a third. So at that effort floats get it only for a valid
        range, a fill value within reach, or a ceiling such as 100%. Zero lies on the grid anyway.
        """
        is_quick = not (self.effort or self.pointwise) and chunk.dtype.kind == "f"
        if not is_quick or self.meaning.valid != _UNLIMITED:
            return True
        ends = np.array([np.fmin.reduce(chunk, axis=None), np.fmax.reduce(chunk, axis=None)])
        low, high = ends.tolist()
        missing = (*self.meaning.missing, math.nan if self.fill is None else self.fill.item())
        is_near = any(low - 2 * self.tau <= value <= high + 2 * self.tau for value in missing)
        is_round = any(end and end == float(f"{end:.3g}") for end in (low, high))
        return is_near or is_round or fill_value(ends, None) is not None

    def _encode_with_best_axes(self, chunk: np.ndarray, kept: tuple[float, ...] = ()) -> bytes:
        """Maps of one axis, as on an unstructured grid, may do better as slices than as rows."""
        long = [axis for axis, length in enumerate(chunk.shape) if length > 1]
        if len(long) != 2 or chunk.shape[long[1]] < _LEAST_RATIO_OF_LISTS * chunk.shape[long[0]]:
            return self._encode_with_axes(chunk, kept, None)
        length = chunk.shape[long[1]]
        width = max(length // _TRIAL_SHARE, min(length // 4, _USUAL_TRIAL_WIDTH))
        trial = chunk.take(range((length - width) // 2, (length + width) // 2), long[1])
        others = "ABDEFGHI"[: chunk.ndim]
        ways = [
            "".join(dict(zip(long, way, strict=True)).get(*pair) for pair in enumerate(others))
            for way in ("YX", "TX")
        ]
        best = min(ways, key=lambda axes: len(self._encode_with_axes(trial, kept, axes)))
        return self._encode_with_axes(chunk, kept, best)

    def _encode_with_axes(
        self, chunk: np.ndarray, kept: tuple[float, ...], axes: str | None
    ) -> bytes:
        is_guarded = self.may_move and self._needs_guards(chunk)
        is_told = is_guarded or not self.may_move
        nodata = self.fill.item() if is_told and self.fill is not None else None
        return encode_pages(
            load_stored(DEFAULT_MODEL),
            [Page(chunk, nodata=nodata, axes=axes, kept=kept if is_guarded else ())],
            self.tau,
            effort=self.effort,
            stable=self.stable or not self.may_move,
            keep_ends=is_guarded,
            pointwise=self.pointwise,
        )
