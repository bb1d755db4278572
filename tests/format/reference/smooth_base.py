"""The coefficients and transforms of a smooth record, written from docs/spec/smooth.md alone."""

import collections
import functools
import math

import numpy as np

PAD = 4
# An array, then one offset or two. Numbers are layers ago, "0" and "1" sides, and letters guides.
COMMON_TAPS = [
    *((0, *at) for at in [(0, -1), (0, -2), (-1, 0), (-2, 0), (-1, -1), (-1, 1)]),
    *[(0, -1, -2, -1, 2), (0, -2, -1, -2, 1)],
    *((1, *at) for at in [(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)]),
    *((ago, 0, 0) for ago in (2, 3, 4)),
]
SIDE_TAPS = [
    [("X", 0, 0, 0, 1), ("X", 0, -1, 0, 2), ("X", -1, 0, -1, 1), ("X", 1, 0, 1, 1)]
    + [("B", 0, 0, 0, 1), ("Y", 0, 0, 0, 1), (0, -3, 0)],
    [("Y", 0, 0, 1, 0), ("Y", -1, 0, 2, 0), ("Y", 0, -1, 1, -1), ("Y", 0, 1, 1, 1)]
    + [("B", 0, 0, 1, 0), ("X", 0, 0, 1, 0), ("0", 0, -1, 1, 0), ("0", 0, 0, 1, -1)],
    [("0", 0, 0, 1, 0), ("0", -1, 0, 2, 0), ("1", 0, 0, 0, 1), ("1", 0, -1, 0, 2)]
    + [("B", 0, 0, 1, 1), ("B", 0, 1, 1, 0), ("0", 0, -1, 1, 1), ("0", 0, 1, 1, -1)],
    [],
]


def hold(value, most):
    return np.clip(value, -most, most)


def wrap(value, bits):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def mirror(index, length):
    index = index % max(2 * length - 2, 1)
    return np.minimum(index, 2 * length - 2 - index)


def log4(value):
    n = min(int(value), 1023) + 1
    return 4 * (n.bit_length() - 2) + (4 * n >> n.bit_length() - 1)


def bucket(value, most):
    return min(3 * log4(value) >> 3, most)


@functools.cache
def logistic(logit):
    odds = 2**30
    for _ in range(min(abs(logit), 160)):
        odds = 1008687096 * odds >> 30
    chance = 2**16 * odds // (odds + 2**30)
    return chance if logit < 0 else 2**16 - chance


def times(value, weight):
    return wrap((wrap(value, 32) * weight + 2**13) >> 14, 32)


def merge(part, corner):
    powers = [
        (low < length) * np.where(np.arange(length) < low, -1, 1)
        for low, length in zip(corner, part.shape, strict=True)
    ]
    part[:] = times(part, np.array([12397, 14252, 16384, 18835, 21653])[np.add.outer(*powers) + 2])
    for lines, low in zip((part, part.T), corner, strict=True):
        if low < len(lines):
            lines[0::2], lines[1::2] = lines[:low].copy(), lines[low:].copy()
            for step, weight in enumerate((-7266, -14466, 868, 25987)):
                at = np.arange(step % 2, len(lines), 2)
                both = lines[mirror(at - 1, len(lines))] + lines[mirror(at + 1, len(lines))]
                lines[at] = wrap(lines[at] + times(both, weight), 32)


def cosine(j, n):
    j = int(mirror(j, 2 * n + 1))
    if j > n:
        return -cosine(2 * n - j, n)
    angle, series = 1686629713 * j // n, 2**30
    for m in range(12, 0, -2):
        series = 2**30 - ((angle**2 >> 30) * series >> 30) // (m * (m - 1))
    return series


def cosine_weight(f, i, n):
    if 2 * i >= n:
        return (-1) ** f * cosine_weight(f, n - 1 - i, n)
    return (cosine((2 * i + 1) * f, n) * math.isqrt(2 ** (41 if f else 40) // n) + 2**29) >> 30


def box_sums(array):
    return sum(np.roll(array, (y, x), (0, 1)) for y in (-1, 0, 1) for x in (-1, 0, 1))


def guides_of(corner, shape):
    places = [
        mirror(step * np.arange(-PAD, low + PAD), length) // step
        for low, length in zip(corner.shape, shape, strict=True)
        for step in [1 + (low < length)]
    ]
    low = hold(corner, 2**26)[np.ix_(*places)]

    def at(y, x):
        return np.roll(low, (-y, -x), (0, 1))

    def second(array, axis):
        return np.roll(array, 1, axis) - 2 * array + np.roll(array, -1, axis)

    differences = {
        "X": second(second(low, 1), 1),
        "Y": second(second(low, 0), 0),
        "B": second(second(low, 1), 0),
        "slope": abs(at(1, 1) - low) + abs(at(1, 0) - at(0, 1)),
    }
    return {name: hold((d + 32) >> 6, 4095) for name, d in differences.items()}


class Base:
    def __init__(self, coder, tables, missing):
        self.coder, self.tables, self.chances = coder, tables, {}
        self.shapes, self.covers = [missing.shape[1:]], []
        while len(self.shapes) <= 8 and max(self.shapes[-1]) > 2:
            self.shapes.append(tuple((n + 1) // 2 if n > 2 else n for n in self.shapes[-1]))
        self.levels = len(self.shapes) - 1
        self.shapes.append(self.shapes[-1])
        cover = 16 * ~missing.all(0)
        for rows, columns in self.shapes[1:]:
            sums = box_sums(np.pad(cover, 1, "reflect"))[1:-1, 1:-1]
            cover = (8 + sums[:: 1 + (rows < len(cover)), :: 1 + (columns < len(cover.T))]) // 9
            self.covers.append(cover)
        # By the layer's turn, the level and the side: the padded values, sizes and around.
        self.used = {}

    def kept(self, turn, level, side):
        blank = np.zeros((3, *np.add(self.shapes[level + 1], 2 * PAD)), int)
        return self.used.get((turn, level, side), blank)

    def layer(self, turn, plane):
        rows, columns = self.shapes[-1]
        self.band(turn, max(self.levels - 1, 0), 3, plane[:rows, :columns], {})
        for level in reversed(range(self.levels)):
            part, (y, x) = plane[tuple(map(slice, self.shapes[level]))], self.shapes[level + 1]
            guides = guides_of(part[:y, :x], part.shape)
            for side, band in enumerate((part[:y, x:], part[y:, :x], part[y:, x:])):
                if band.size:
                    self.band(turn, level, side, band, guides)
            merge(part, (y, x))

    def band(self, turn, level, side, out, guides):
        siblings = range(side % 3)
        neighbours = 4 * (((turn - 1, level, side) in self.used) if turn else 2)
        neighbours += 2 * ((turn, level + 1, side) in self.used)
        neighbours += any((turn, level, other) in self.used for other in siblings)
        if not self.coder.learn(2, band_neighbours=neighbours, band_scale=min(level, 3)):
            return
        own = self.used[turn, level, side] = self.kept(turn, level, side)
        arrays = collections.defaultdict(lambda: np.zeros_like(own))
        arrays |= {ago: self.kept(turn - ago, level, side) for ago in range(5)}
        arrays |= {str(other): self.kept(turn, level, other) for other in siblings}
        arrays |= {name: guide[None] for name, guide in guides.items()}
        if (turn, level + 1, side) in self.used:
            places = [
                PAD + (np.arange(-PAD, n + PAD) >> (above < n)).clip(0, above)
                for n, above in zip(*self.shapes[level + 1 : level + 3], strict=True)
            ]
            arrays["parent"] = self.used[turn, level + 1, side][:, places[0]][:, :, places[1]]
        wide = np.zeros(out.shape[1], int)
        for y, row in enumerate(out):
            known = self.row_knows(arrays, turn, level, side, y, wide)
            self.row(level, side, y, *known, row, own[:, PAD + y, PAD:], own[1, PAD + y - 1, PAD])
        own[2, PAD:-PAD, PAD:-PAD] = box_sums(own[1])[PAD:-PAD, PAD:-PAD]

    def row_knows(self, arrays, turn, level, side, y, wide):
        def at(name, kind, dy=0, dx=0):
            return arrays[name][kind, PAD + y + dy, PAD + dx : PAD + dx + len(wide)]

        def sizes(dy, *dxs):
            return sum(at(0, 1, dy, dx) for dx in dxs)

        scale, tables = min(level, 3), self.tables
        taps = [at(a, 0, *o[:2]) + at(a, 0, *o[-2:]) for a, *o in COMMON_TAPS + SIDE_TAPS[side]]
        mean = tables["filters"][side, scale, 2 : len(taps)] @ np.array(taps[2:])
        wide[:] = np.minimum((3 * wide >> 2) + 2 * sizes(-1, *range(-3, 4)), 8191)
        guide = "XYB-"[side]
        bend = abs(at(guide, 0)) + abs(at(guide, 0, side > 0, side != 1))
        siblings = [at("0", kind) + at("1", kind) for kind in (1, 2)]
        hint = 4 * sizes(-1, -1, 0, 1) + (wide >> 1) + 2 * (at(1, 2) + siblings[1])
        hint = np.minimum(hint + at("parent", 2) + (bend >> 1), 1023)
        counts = [sizes(-1, 0), sizes(-2, 0), sizes(-1, -1, 1), sizes(-1, -2, 2) + sizes(-2, -1, 1)]
        counts += [wide >> 2, at("parent", 1), at("parent", 2), *siblings]
        counts += [at(1, 1), at(1, 2), at(2, 2), abs(mean) >> 12, bend, at("slope", 0)]
        squashed = sum(4096 // most * np.minimum(counts, most) for most in (2, 8, 32, 128, 512))
        features = np.vstack([squashed, 1024 * (16 - self.covers[level][y, : len(wide)])])
        biases = tables["biases"][[side, 4 + scale, 8 + min(turn, 2)] + [11] * (not y)].sum(0)
        sums = (tables["inputs"][min(side, 2), ..., None] * features >> 16).sum(1) + biases[:, None]
        hidden = 16 * wrap(sums, 16).clip(0, 2047)
        sums = (tables["outputs"][:, :-1, None] * hidden >> 16).sum(1) + tables["outputs"][:, -1:]
        return mean.tolist(), hint.tolist(), *(wrap(sums, 16) >> 4).clip(0, 255).tolist()

    def row(self, level, side, y, means, hints, exponents, trusts, out, kept, north):
        scale, state, values, sizes = min(level, 3), 0, (0, 0), (int(north),) * 2
        nearer, farther = self.tables["filters"][side, scale, :2].tolist()
        for start in range(0, len(out), 8):
            hint = sum(hints[start : start + 8])
            if side < 3 and hint < 48:
                west = 2 * (self.covers[level][y, start] >= 8) + any(sizes)
                terms = {"chunk_place": 3 * scale + side, "chunk_hint": bucket(hint, 11)}
                if not self.coder.learn(4, **terms, chunk_west=west):
                    state, values, sizes = 0, (0, 0), (0, 0)
                    continue
            for x in range(start, min(start + 8, len(out))):
                spread = (16 + exponents[x] % 16) * 2 ** (exponents[x] >> 4) >> 4
                spread += trusts[x] * (2 * sizes[0] + sizes[1]) >> 2
                b = log4(spread - 1) if spread < 1024 else 32 + log4((spread >> 8) - 1)
                index = self.index(b, state % 2)
                steps = index and 2 * index - state % 2
                distance = steps and (1 - 2 * self.coder.even(1)) * (64 * steps + 16 * (steps == 1))
                mean = (means[x] + 2 * (nearer * values[0] + farther * values[1]) + 256) >> 9
                out[x] = mean + distance
                values = max(-4095, min((mean + distance + 4) >> 3, 4095)), values[0]
                sizes = min(steps, 1023), sizes[0]
                kept[:2, x] = values[0], sizes[0]
                state = state >> 1 ^ 5 * (state % 2) ^ 2 * (index % 2)

    def index(self, b, q):
        for k in range(23):
            curve = self.tables["curves"][3 * q + k if k < 3 else 6].tolist()
            knot, part = divmod(b if k < 3 else max(b - 4 * (k - 3), 0), 4)
            first = logistic((curve[knot] * (4 - part) + curve[knot + 1] * part + 2) >> 2)
            chance = self.chances.get((b, q, k), first)
            is_above = self.coder.decide(chance)
            self.chances[b, q, k] = chance + ((65535 - chance) >> 7 if is_above else -(chance >> 7))
            if not is_above:
                break
        k += is_above
        return k if k < 3 else 2 ** (k - 2) + 1 + self.coder.even(k - 2)


def decode_base(coder, tables, missing, depth):
    base, layers = Base(coder, tables, missing), np.zeros(missing.shape, np.int64)
    for turn, layer in enumerate(sorted(range(len(layers)), key=lambda z: (z % depth, z))):
        base.layer(turn, layers[layer])
    for first in range(0, len(layers), depth):
        group = layers[first : first + depth]
        n = len(group)
        weights = [[cosine_weight(f, i, n) for f in range(n)] for i in range(n)]
        group[:] = wrap((np.tensordot(weights, group, 1) + 2**19) >> 20, 32)
    return layers
