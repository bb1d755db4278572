"""A range coder over parallel lanes, in NumPy on the host.

Each lane is its own stream. A symbol is an interval [start, start + size) of 2**16. The range is
32 bits wide and is topped up 16 bits at a time, so it is never below 2**16 and every interval
keeps at least one value. A lane reads as zeros past its end, so trailing zeros are not stored.
"""

from typing import NamedTuple

import numpy as np

from nll_jax.arithmetic.varint import read_varint, varints
from nll_jax.errors import DamagedFileError

PRECISION = 16
TOTAL = 1 << PRECISION
FULL_RANGE = 2**32 - 1


class EncoderState(NamedTuple):
    """Each field is (lanes,)."""

    low: np.ndarray  # Below 2**32.
    carry: np.ndarray  # Whether `low` has overflowed since the last word went out.
    width: np.ndarray


def new_encoder(lanes: int) -> EncoderState:
    return EncoderState(*(np.full(lanes, value, np.uint32) for value in (0, 0, FULL_RANGE)))


def encode_steps(
    state: EncoderState, starts: np.ndarray, sizes: np.ndarray
) -> tuple[EncoderState, np.ndarray]:
    """Codes (steps, lanes) intervals.

    Returns the new state and int32 (steps, lanes) words: -1 where none went out, and with bit 16
    set where the word before must be increased by one.
    """
    low = state.low.astype(np.int64) + (state.carry.astype(np.int64) << 32)
    width = state.width.astype(np.int64)
    starts = np.asarray(starts, np.int64)
    words = np.empty(starts.shape, np.int32)
    for step, (start, end) in enumerate(zip(starts, starts + sizes, strict=True)):
        below = width * start >> PRECISION
        low += below
        width = (width * end >> PRECISION) - below
        full = width < TOTAL
        words[step] = np.where(full, low >> 16, -1)
        low = np.where(full, (low & 0xFFFF) << 16, low)
        width = np.where(full, width << 16, width)
    return EncoderState(*(x.astype(np.uint32) for x in (low, low >> 32, width))), words


class LaneWriter:
    """Gathers the words of `encode_steps` into a payload."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._words: list[np.ndarray] = []
        self._counts: list[np.ndarray] = []

    def add(self, words: np.ndarray) -> None:
        by_lane = np.ascontiguousarray(words[:, : self._lanes].T)
        written = by_lane >= 0
        self._words.append(np.compress(written.ravel(), by_lane.ravel()))
        self._counts.append(written.sum(1))

    def finish(self, state: EncoderState) -> bytes:
        """The payload: the lengths of all lanes but the last, then every lane's bytes."""
        low, carry, width = (np.asarray(x, np.int64) for x in state)
        low += carry << 32
        # Any value in the final range decodes, so take the one that ends in the most zero bytes.
        last = -(-low >> 16) << 16
        for bits in (24, 32):
            rounder = -(-low >> bits) << bits
            last = np.where(rounder < low + width, rounder, last)
        self.add((last >> 16).astype(np.int32)[None])

        owners = np.concatenate(
            [np.arange(self._lanes, dtype=np.uint16).repeat(c) for c in self._counts]
        )
        words = np.concatenate(self._words)[np.argsort(owners, kind="stable")]
        # A lane's first word never carries, so nothing crosses from one lane to another.
        while (carries := words >> 16).any():
            words &= 0xFFFF
            words[:-1] += carries[1:]
        data = words.astype(">u2").tobytes()
        ends = (2 * np.cumsum(np.sum(self._counts, axis=0))).tolist()
        streams = [data[a:b].rstrip(b"\0") for a, b in zip([0, *ends], ends, strict=False)]
        return _write_lengths([len(stream) for stream in streams[:-1]]) + b"".join(streams)


def encode_lanes(starts: np.ndarray, sizes: np.ndarray) -> bytes:
    """The payload for (steps, lanes) intervals. A size of 2**16 stands for no symbol."""
    lanes = starts.shape[1]
    state, words = encode_steps(new_encoder(lanes), starts, sizes)
    writer = LaneWriter(lanes)
    writer.add(words)
    return writer.finish(state)


def _write_lengths(lengths: list[int]) -> bytes:
    """Stores each length less the one before, with the sign in the lowest bit."""
    changes = np.diff(lengths, prepend=0).astype(np.int64).tolist()
    return varints(*(2 * change if change >= 0 else -2 * change - 1 for change in changes))


def _read_lengths(payload: bytes, lanes: int) -> tuple[list[int], int]:
    """Every lane's length, and where the first lane begins."""
    lengths: list[int] = []
    position = length = 0
    for _ in range(lanes - 1):
        try:
            number, position = read_varint(payload, position)
        except DamagedFileError:
            raise DamagedFileError(
                "the lengths of the coder's lanes are cut short or malformed"
            ) from None
        length += (number >> 1) ^ -(number & 1)
        lengths.append(length)
    lengths.append(len(payload) - position - sum(lengths))
    if min(lengths) < 0:
        raise DamagedFileError("the lengths of the coder's lanes do not fit its payload")
    return lengths, position


class LaneReader:
    """The 16-bit words of a payload. Lanes from `lanes` up to `padded` are empty."""

    def __init__(self, payload: bytes, lanes: int, padded: int = 0) -> None:
        payload = bytes(payload)
        lengths, position = _read_lengths(payload, lanes)
        streams = []
        for length in lengths + [0] * (padded - lanes):
            streams.append(payload[position : position + length] + bytes(2 + length % 2))
            position += length
        self._words = np.frombuffer(b"".join(streams), ">u2").astype(np.uint16)
        counts = np.array([len(stream) // 2 for stream in streams], np.int32)
        self._zeros = np.cumsum(counts, dtype=np.int32) - 1
        self._next = self._zeros + 1 - counts

    def peek(self, count: int) -> np.ndarray:
        """uint16 (lanes, count): each lane's next words."""
        index = self._next[:, None] + np.arange(count, dtype=np.int32)
        return self._words.take(np.minimum(index, self._zeros[:, None]))

    def skip(self, counts: np.ndarray | int) -> None:
        self._next += counts

    def first_value(self) -> np.ndarray:
        """uint32 (lanes,): takes the 32 bits that a decoder starts from."""
        high, low = self.peek(2).astype(np.uint32).T
        self.skip(2)
        return high << 16 | low


class LaneDecoder:
    """Decodes one symbol in each lane at a time."""

    def __init__(self, payload: bytes, lanes: int, padded: int = 0) -> None:
        self._reader = LaneReader(payload, lanes, padded)
        self._value = self._reader.first_value().astype(np.int64)
        self._width = np.full_like(self._value, FULL_RANGE)

    def target(self) -> np.ndarray:
        """(lanes,): a number within the next symbol's interval."""
        return np.minimum((((self._value + 1) << PRECISION) - 1) // self._width, TOTAL - 1)

    def advance(self, starts: np.ndarray, sizes: np.ndarray) -> None:
        """Moves past the symbols whose intervals held the targets."""
        starts = np.asarray(starts, np.int64)
        below = self._width * starts >> PRECISION
        width = (self._width * (starts + sizes) >> PRECISION) - below
        value = self._value - below
        full = width < TOTAL
        self._value = np.where(full, value << 16 | self._reader.peek(1)[:, 0], value) & FULL_RANGE
        self._width = np.where(full, width << 16, width)
        self._reader.skip(full)
