"""A decoder of the fast method's records, written from docs/spec/fast.md alone."""

import re
from pathlib import Path

import numpy as np

from nll_jax.format.byte_fields import Reader

# The two tables are read from the page itself, so that it cannot drift from the code.
PAGE = (
    (Path(__file__).parents[3] / "docs" / "spec" / "fast.md")
    .read_text("utf-8")
    .replace("\N{MINUS SIGN}", "-")
)
TAPS = [
    ({"A": "across", "D": "down"}[kind], int(back), int(row), int(column))
    for back, line in re.findall(r"^\| \d+ to \d+ \| (\d) \| (.*)", PAGE, re.MULTILINE)
    for kind, row, column in re.findall(r"([AD])\[(-?\d), (-?\d)\]", line)
]
MASSES = np.array([line.split(",") for line in re.findall(r"\| ((?:\d+, ){15}\d+) \|", PAGE)], int)


def wrap(x):
    return (x + 32768) % 65536 - 32768


def arranged(places):
    """Rearranges a box that holds each code's own index, and -1 where a code is missing."""
    layers, rows, columns = places.shape
    is_small = places.size <= 16384
    if 1 in (rows, columns) or (
        layers >= 8 and rows * columns <= 4096 and (rows < 8 or columns < 4)
    ):
        places = places.reshape(1, layers, -1)
    layers, rows, columns = places.shape
    if columns < rows and (columns < 4 or layers * columns < 16):
        places = places.swapaxes(1, 2)
    layers, rows, columns = places.shape
    if columns > 4096 or rows < (2 if is_small else 8):
        width = min(max(-(-columns // 32), 256 if is_small else 32), 1024, columns)
        lines = np.pad(
            places.reshape(-1, columns), [(0, 0), (0, -columns % width)], constant_values=-1
        )
        places = lines.reshape(layers * rows, -1, width)
    return places


def read_filter(reader, number, used):
    shift, weights, terms = reader.varint(), np.zeros(36, int), np.zeros(7, int)
    for tap in range((18, 30, 36)[min(number, 2)]):
        if used >> tap & 1:
            folded = reader.varint()
            weights[tap] = (-(folded + 1) // 2 if folded % 2 else folded // 2) << shift
    for term in range(7 if number else 5):
        b = reader.varint()
        terms[term] = b and ((8 + b % 8) << b // 8) >> 3
    return np.concatenate([weights, terms])


class Cells:
    """The fields of every step, in the lanes from -3 to n."""

    def __init__(self, steps, lanes, pitch, delay):
        self.lanes, self.pitch, self.delay, self.lead = lanes, pitch, delay, 2 * pitch + 8
        names = ("value", "across", "down", "miss", "coded")
        self.fields = {name: np.zeros((self.lead + steps, lanes + 5), int) for name in names}
        self.step = 0

    def __call__(self, name, row, column, back=0):
        step = self.lead + self.step - back * self.pitch + 2 * row + column
        return self.fields[name][step, 3 + row : 4 + row + self.lanes]

    def finish_step(self, coded, codes, miss):
        left, ahead = self("coded", 0, -1), self("coded", -1, 1)
        a, d = (
            np.where(left, self(name, 0, -1), ahead * self(name, -1, 1))
            for name in ("across", "down")
        )
        carried = self("value", -1, 1) - self("across", -1, 1) + d
        value = np.where(coded, codes, np.where(ahead, carried, self("value", 0, -1))) % 65536
        found = {
            "value": value,
            "across": np.where(coded & left, wrap(value - self("value", 0, -1)), a),
            "down": np.where(coded & self("coded", -1, 0), wrap(value - self("value", -1, 0)), d),
            "miss": miss * coded,
            "coded": coded,
        }
        for name, field in self.fields.items():
            self(name, 0, 0)[:] = found[name]
            for lane in (-1, -2, -3) if self.delay and self.step >= self.delay else ():
                now = self.lead + self.step
                field[now, 3 + lane] = field[now - self.delay, 3 + lane + self.lanes]
        self.step += 1


def spreads_of(cells, terms):
    def m(row, column, back=0):
        return cells("miss", row, column, back)

    near = [(0, -1), (0, -1), (-1, 0), (-1, 0), (0, -2), (-2, 0), (-1, 1)]
    inputs = [
        8192 * sum(1 - cells("coded", *place) for place in near),
        m(0, -1) + (m(0, -2) >> 1),
        m(-1, 0) + (m(-2, 0) >> 1),
        m(-1, -1) + m(-1, 1),
        2 * m(0, 0, 1),
        ((m(0, 1, 1) + m(0, -1, 1) + 1) >> 1) + ((m(1, 0, 1) + m(-1, 0, 1) + 1) >> 1),
    ]
    return np.minimum(terms[0] + (np.array(inputs) * terms[1:] >> 16).sum(0), 65535)


class Symbols:
    def __init__(self, shape, lanes, content):
        words = np.frombuffer(content, "<u2").tolist()
        self.states = [words[lane] << 16 | words[lanes + lane] for lane in range(lanes)]
        self.words = iter(words[2 * lanes :])
        y = np.arange(10240)
        i, within = np.divmod(np.minimum(4 * y, y + 6144), 1024)
        self.h = (np.cumsum(MASSES[shape]) - MASSES[shape])[i] + (MASSES[shape][i] * within >> 10)
        self.slots = 2 * int(self.h[-1])

    def consume(self, lane, start, end):
        state = (end - start) * (self.states[lane] >> 16) + self.states[lane] % 65536 - start
        self.states[lane] = state if state >= 65536 else state << 16 | next(self.words)

    def symbol(self, lane, stride, phase):
        """None for an escape."""
        slot = self.states[lane] % 65536
        if slot >= self.slots:
            return self.consume(lane, self.slots, 65536)
        reach = 10239 // stride + 2
        x = np.arange(-reach, reach + 1) * stride - (phase * stride >> 16)
        starts = self.h[-1] + np.sign(x) * self.h[np.minimum(abs(x), 10239)]
        end = np.searchsorted(starts, slot, "right")
        self.consume(lane, int(starts[end - 1]), int(starts[end]))
        return int(end) - 1 - reach

    def residuals(self, coded, spreads, phases):
        bits = {lane: max(int(spreads[lane]).bit_length() - 9, 0) for lane in np.flatnonzero(coded)}
        symbols = {
            lane: self.symbol(lane, 65536 // max(spreads[lane] >> b, 4), phases[lane] >> b)
            for lane, b in bits.items()
        }
        symbols = {lane: next(self.words) if q is None else q for lane, q in symbols.items()}
        residuals = np.zeros(len(coded), int)
        for lane, b in bits.items():
            raw = self.states[lane] % 65536 >> (16 - b)
            if b:
                self.consume(lane, raw << (16 - b), (raw + 1) << (16 - b))
            residuals[lane] = wrap((symbols[lane] << b) + raw)
        return residuals


def decode_fast(record, missing):
    """The codes of a box that has the shape of `missing`. Missing codes are 0."""
    places = arranged(np.where(missing, -1, np.arange(missing.size).reshape(missing.shape)))
    layers, rows, columns = places.shape
    reader = Reader(record)
    n, (unit, shape), used = reader.varint(), divmod(reader.varint(), 6), reader.varint()
    c, s = (reader.varint(), reader.varint()) if layers > 2 else (1, 1)
    numbers = [0, 1, *(2 + k // (c * s) * c + k % c for k in range(layers - 2))][:layers]
    filters = np.array([read_filter(reader, i, used) for i in range(max(numbers) + 1)])[numbers]
    symbols, pitch = Symbols(shape, n, reader.rest()), columns + 3
    steps = -(-rows // n) * layers * pitch + 2 * n
    cells = Cells(steps, n, pitch, layers * pitch - 2 * n if n < rows else None)
    lanes, codes = np.arange(n + 1), np.zeros(missing.size, int)
    for step in range(steps):
        p = step - 2 * lanes
        column, layer, row = p % pitch, p // pitch % layers, lanes + n * (p // (layers * pitch))
        inside = (p >= 0) & (lanes < n) & (row < rows) & (column < columns)
        index = np.where(inside, places[layer, row * inside, column * inside], -1)
        coded, own = index >= 0, filters[layer].T
        taps = np.array([cells(name, down, right, back) for name, back, down, right in TAPS])
        total = 2048 + (taps * own[:36]).sum(0)
        phases = 16 * (total % 4096)
        residuals = symbols.residuals(coded, spreads_of(cells, own[36:]) << unit, phases)
        found = (cells("value", 0, -1) + (total >> 12) + residuals) % 65536
        e = abs(64 * np.clip(residuals >> unit, -500, 500) + 32 - (phases >> 10))
        cells.finish_step(coded, found, np.maximum(e - 26, e >> 2))
        codes[index[coded]] = found[coded]
    assert set(symbols.states) == {65536}
    assert next(symbols.words, None) is None
    return codes.reshape(missing.shape)
