"""A second decoder, written from docs/bitstream.md, one pixel at a time in 64-bit NumPy.

Agreeing with it shows that the page is complete and that the 32-bit codec never overflows.
"""

import bisect
import collections
from types import SimpleNamespace

import numpy as np
import pytest

from nll_jax.engines.recipes import EAGER_RECIPE
from nll_jax.engines.xla.tile import Guide, TileSettings, encode_tile
from nll_jax.training.random_model import random_params

T = np.rint(2**18 / (1 + np.exp(16 - np.minimum(np.arange(514), 512) / 16))).astype(np.int64)
NEIGHBOURS = sorted(
    ((dy, dx) for dy in range(-5, 1) for dx in range(-5, 6) if dx + 2 * dy < 0),
    key=lambda o: (o[0] ** 2 + o[1] ** 2, -o[0], o[1]),
)
AROUND = [(dy, dx) for dy in range(-2, 3) for dx in range(-2, 3) if abs(dy) + abs(dx) <= 2]


def r(x, n):
    return x + (1 << n - 1) >> n


def clip(x, a):
    return np.minimum(np.maximum(x, -a), a)


def bits(x):
    return np.frexp(np.asarray(x, float))[1].astype(np.int64)


def log2(x):
    return (bits(x) - 1 << 8) + (x << 31 - bits(x) >> 22) - 256


def exp2(x):
    f = x & 255
    c = (((2564 * f >> 8) + 7410) * f >> 8) + 22794
    return (c * f >> 8) + 32768 << 15 >> np.minimum(30 - (x >> 8), 31)


def sigmoid(z):
    i = z + 65536 >> 8
    return T[i] + ((T[i + 1] - T[i]) * (z & 255) >> 8)


def planes_of(v):
    return 16 * (np.array(v, np.int64) - [0, int(v[0]), int(v[0])])


class Stream:
    def __init__(self, data):
        self.data, self.at, self.width = data, 0, 2**32 - 1
        self.value = self.word() << 16 | self.word()

    def word(self):
        self.at += 2
        return int.from_bytes(self.data[self.at - 2 : self.at].ljust(2, b"\0"))

    def read(self, count, start):
        def s(j):
            return self.width * int(65536 if j == count else start(j) if j else 0) >> 16

        j = bisect.bisect_right(range(count), self.value, key=s) - 1
        self.value, self.width = self.value - s(j), s(j + 1) - s(j)
        if self.width < 65536:
            self.value, self.width = self.value << 16 | self.word(), self.width << 16
        return j


def split_streams(data, count):
    lengths, at = [0], 0
    for _ in range(count - 1):
        number = shift = 0
        while True:
            number, shift, at = number | (data[at] & 127) << shift, shift + 7, at + 1
            if data[at - 1] < 128:
                break
        lengths.append(lengths[-1] + (-(number + 1) // 2 if number % 2 else number // 2))
    edges = [*(at + np.cumsum(lengths)), len(data)]
    return [Stream(data[a:b]) for a, b in zip(edges, edges[1:], strict=False)]


class Mix:
    def __init__(self, logits, m, g):
        e = exp2(logits - logits.max() + 3840)
        self.w = e * (2**30 // e.sum()) >> 18
        self.w[0] += 4096 - self.w.sum()
        self.m, self.inv = clip(m, 2**25), exp2(4352 - np.clip(g, -1024, 3584))
        self.reach = 1 << 30 - bits(self.inv)

    def z(self, v):
        return clip(clip(256 * v - 128 - self.m, self.reach) * self.inv >> 13, 65536)


class Decoder:
    def __init__(self, model, payload, shape, settings, guide):
        self.max, self.tau, self.guide = settings.max_value, settings.tau, guide
        self.step, self.shape, self.n = 2 * self.tau + 1, shape, payload[0]
        name = "wide" if settings.effort == 3 else "fast"
        if guide:
            name = "corrected" if self.tau else "plain"
        self.spec = dict(model.spec.networks)[name]
        arrays = {k: v for k, v in model.arrays.items() if k.startswith(name)}
        self.weights = {k.split("/")[1]: v.astype(np.int64) for k, v in arrays.items()}
        self.W = {k[:-7]: v << 20 for k, v in self.weights.items() if k.endswith("kernel")}
        self.used = {k: r(v, 20) for k, v in self.W.items()}
        self.M = {k: np.zeros(v.shape[1:] * 2, np.int64) for k, v in self.W.items()}
        self.p = collections.defaultdict(int)
        self.recipe = payload[1:6] if settings.effort > 1 else b""
        self.streams = split_streams(payload[1 + len(self.recipe) :], min(self.n, shape[0]))
        self.fronts, self.learned = [], 0

    def decode(self):
        height, width, channels = self.shape
        out, pitch = np.zeros(self.shape, np.int64), max(width, 2 * self.n)
        times = collections.defaultdict(list)
        for y, x in np.ndindex(height, width):
            times[y // self.n * pitch + 2 * (y % self.n) + x].append((y, x))
        first = [1, 0, 2] if channels > 2 else list(range(channels))
        later = [list(range(c, min(c + 3, channels))) for c in range(2, channels - 1, 2)]
        for held in (first, *later):
            self.kept = {}
            for time in range(max(times) + 1):
                front = []
                for y, x in times[time]:
                    pixel = self.look(y, x, len(held) == 1)
                    known = None if held is first else out[y, x, held[0]]
                    self.read_pixel(pixel, y, x, len(held), known)
                    out[y, x, held] = pixel.values[: len(held)]
                    front.append(pixel)
                self.fronts.append(front)
                if self.recipe:
                    self.learn()
        return out

    def look(self, y, x, grey):
        def near(dy, dx, part):
            return self.kept[y + dy, x + dx][part] if (y + dy, x + dx) in self.kept else None

        def pair(a, b, otherwise):
            found = [v for v in (a, b) if v is not None] or [np.array(otherwise)]
            return found[0] + found[-1] >> 1

        p, start = SimpleNamespace(guide=None), (8 * self.max, 0, 0)
        if self.guide:
            lossy = self.guide.lossy_image[..., [1, 0, 2]]
            p.bases, start = lossy[y, x].tolist(), planes_of(lossy[y, x])
        P = p.P = pair(near(0, -1, 0), near(-1, 0, 0), start)
        d = [near(*o, 0) for o in NEIGHBOURS[: self.spec.neighbours]]
        d = np.array([0 * P if v is None else v - P for v in d])
        E = [near(*o, 1) for o in NEIGHBOURS[: self.spec.errors]]
        E = np.array([0 * P if v is None else v for v in E])
        A = p.A = pair(near(0, -1, 2), near(-1, 1, 2), [-1] * 3)
        C = (2 * abs(d[:4]).sum(0) + abs(d[4:10]).sum(0) >> 4) + (abs(E[:4]).sum(0) >> 2) + (A >> 5)
        C = p.C = np.minimum(np.where(A < 0, 2 * self.max, C) + 16 + 8 * self.tau, 2**19)
        N = p.N = lambda v, j=...: clip(r(clip(v, 4 * C[j]) * (2**27 // C[j]), 22), 127)
        L, V, log_step = log2(C) - 1024, P + [0, P[0], P[0]], log2(np.int64(self.step))
        grid = [y == 0, y < 2, x == 0, x < 2, *(2 * (y % 2) + x % 2 == i for i in range(4))]
        grid += [y % 8 == 0, x % 8 == 0, y & 2 == 0, x & 2 == 0]
        rows = [
            N(d),
            N(2 * E),
            (L - log_step >> 4) - 32,
            log2(np.maximum(A, 0) + 8) - L - 1536 >> 3,
            (4 * V >> bits(self.max + 1) - 1) - 32,
            N(np.maximum(V, 0) >> 1, 0) - N(np.maximum(16 * self.max - V, 0) >> 1, 0) >> 1,
            32 * np.array(grid),
            log_step >> 4,
            32 * np.array([self.tau > 0, self.max > 255, grey, x == self.shape[1] - 1]),
            (L[0] >> 5) - 24,
        ]
        p.features = clip(np.concatenate([np.ravel(row) for row in rows]), 127)
        filtered = (self.weights["context_taps"] * clip(d >> 3, 2**15)).sum(0)
        if self.guide:
            places = [(y + dy, x + dx) for dy, dx in AROUND]
            inside = [0 <= i < self.shape[0] and 0 <= j < self.shape[1] for i, j in places]
            places = [at if ok else (y, x) for at, ok in zip(places, inside, strict=True)]
            a = np.array([planes_of(lossy[at]) for at in places]) - P
            p.guide = np.concatenate([N(a).ravel(), clip(self.guide.features[y, x] >> 3, 127)])
            filtered += (self.weights["guide_taps"] * clip(a >> 3, 2**15)).sum(0)
        p.anchor = 16 * P + r(filtered, 3)
        return p

    def network(self, p, tape):
        """Yields each slot's mixture; `p` must have the slot's value before the next."""

        def layer(name, source, side=None, extra=None):
            inputs = {name: p.features if source is None else tape[source].output}
            inputs |= {} if extra is None else {side: extra}
            total = self.weights[f"{name}_bias"] + sum(self.used[k] @ v for k, v in inputs.items())
            output = total if name.startswith("output") else np.clip(r(total, 7), 0, 127)
            tape[name] = SimpleNamespace(inputs=inputs, output=output, source=source, back=0)
            return name

        trunk = layer("trunk0", None, "guide", p.guide)
        for i in range(1, self.spec.depth):
            trunk = layer(f"trunk{i}", trunk)
        for s in range(3):
            e, j, earlier = np.array(p.errors[:s], np.int64), slice(s), None
            if s:
                planes = planes_of([*p.values, 0, 0][:3])[j]
                size = clip(log2(abs(e) + 4) - log2(p.C[j]) + 512 >> 4, 127)
                earlier = np.concatenate([p.N(2 * e, j), p.N(planes - p.P[j], j), p.N(e, s), size])
            head = layer(f"head{s}_0", trunk, f"earlier{s}", earlier)
            for i in range(1, self.spec.head_depth):
                head = layer(f"head{s}_{i}", head)
            o = tape[layer(f"output{s}", head)].output.reshape(3 + s, -1)
            m = p.anchor[s] + (256 * p.values[0] if s else 0)
            m = m + r(clip(r(o[1], 4), 2047) * p.C[s], 4)
            m = m + r(clip(r(o[3:], 4), 512) * e[:, None], 4).sum(0)
            yield s, Mix(r(o[0], 3), m, r(o[2], 3) + log2(p.C[s]) - 1536)

    def read_pixel(self, p, y, x, present, known):
        p.values, p.errors, p.lowest = [], [], {}
        for s, mix in self.network(p, {}):
            mean = int(np.clip(r(mix.w @ mix.m, 16), 0, 16 * self.max))
            if s >= present or (s == 0 and known is not None):
                value = p.values[0] if s else known
            else:
                base = p.bases[s] if self.guide else r(mean, 4)
                p.lowest[s] = self.read_bin(self.streams[y % self.n], mix, base)
                value = min(max(p.lowest[s] + self.tau, 0), self.max)
            p.values.append(value)
            p.errors.append(16 * value - mean if s < present else 0)
        e = np.array(p.errors)
        activity = np.where(p.A < 0, abs(e) >> 1, p.A + (16 * abs(e) - p.A >> 3))
        self.kept[y, x] = planes_of(p.values), e, activity

    def read_bin(self, stream, mix, base):
        tau, step = self.tau, self.step
        centre = (base + tau) // step
        origin, bins = base - tau - centre * step, centre + (self.max - base + tau) // step + 1
        plain = (self.max + 2 * tau) // step < 256

        def cell(k):
            o = max(k.bit_length() - 4, 0)
            return k if plain else -1 - cell(-1 - k) if k < 0 else 8 * o + (k >> o)

        def first(c):
            return c if plain or abs(c) < 16 else -first(-c) if c < 0 else 8 + c % 8 << c // 8 - 1

        def begins(j):
            return min(max(centre + first(cell(-centre) + j), 0), bins)

        def start(j):
            below = mix.w @ sigmoid(mix.z(origin + begins(j) * step)) >> 14
            return (below * (65536 - count) >> 16) + j

        count = cell(bins - 1 - centre) - cell(-centre) + 1
        j = stream.read(count, start)
        b = (begins(j + 1) - begins(j) - 1).bit_length()
        i = stream.read(1 << b, lambda i: i << 16 - b)
        return origin + min(begins(j) + i, bins - 1) * step

    def learn(self):
        first, last, pull, replays, _ = self.recipe
        f, age = len(self.fronts) - 1, self.learned // 128
        rate = 2 * (last + int(300 * (first - last) / (300 + age))) * min(age + 1, 32) // 32
        for i in range(replays):
            t = (f % 4096 * replays + i) * 40503 % 65536
            lag = (t * (t >> 1) >> 15) * min(f + 1, 2048) >> 16
            self.train(self.fronts[f - lag], age, rate, pull, False)
        self.learned += self.train(self.fronts[f], age, rate, pull, age < 512 or f % 4 == 0)

    def output_gradient(self, p, s, mix):
        if s not in p.lowest:
            return np.zeros((3 + s) * len(mix.w), np.int64)
        lowest, end = p.lowest[s], np.full(len(mix.w), 65536)
        a = -end if lowest <= 0 else mix.z(lowest)
        b = end if lowest + 2 * self.tau >= self.max else mix.z(lowest + self.step)
        below, above = sigmoid(a), 2**18 - sigmoid(b)
        mass = mix.w * (2**18 + 1 - below - above)
        p.unsure |= mass.sum() < 2**30 - 2 ** (30 - self.recipe[4])
        k = max(bits(mass.sum()) - 15, 0)
        share = (mass >> k) * (2**30 // (mass.sum() >> k)) >> 20
        h = np.minimum(b - a >> 4, 4096)
        wide = (b >> 4) * above - (a >> 4) * below >> 18
        wide += exp2(2048 - (h * (185 + (15 * h >> 8)) >> 8))

        def by(x):
            return r(r(share * (above - below), 20) * (clip(16 * x, mix.reach) * mix.inv >> 17), 8)

        rows = [r(355 * r(mix.w - 4 * share, 4), 8), by(p.C[s]), r(355 * r(share * wide, 10), 8)]
        return clip(np.concatenate([*rows, *map(by, p.errors[:s])]), 4095)

    def train(self, front, age, rate, pull, whiten):
        tapes = [{} for _ in front]
        for p, tape in zip(front, tapes, strict=True):
            p.unsure = False
            for s, mix in self.network(p, tape):
                tape[f"output{s}"].G = self.output_gradient(p, s, mix)
            for name, layer in reversed(tape.items()):
                if not name.startswith("output"):
                    layer.G = r(layer.back, 3) * ((layer.output > 0) & (layer.output < 127))
                if layer.source:
                    tape[layer.source].back += self.used[name].T @ clip(r(layer.G, 4), 127)
        taken = np.array([p.unsure for p in front])
        count = int(taken.sum())
        for name, layer in tapes[0].items():
            G = clip(np.array([tape[name].G for tape in tapes])[taken], 4095)
            if count:
                self.p[name] += (G * G).sum(0) // count - self.p[name] >> min(bits(age + 1) - 1, 7)
            U = clip(r(G * exp2(3840 - (log2(self.p[name] + 64) >> 1)), 12), 127)
            for k in layer.inputs:
                x = np.array([tape[name].inputs[k] for tape in tapes])[taken]
                M, W = self.M[k], self.W[k]
                Y = clip(r(128 * x - x @ r(M, 20).T, 5), 127)
                drift = W - (self.weights[f"{k}_kernel"] << 20) >> 12
                D = U.T @ Y
                size = (abs(D).sum(0) // len(D)).sum() // D.shape[1]
                self.W[k] = clip(W - D * (1536 * rate // max(size, 1536)) - drift * pull, 127 << 20)
                if whiten:
                    q = 2**23 // (((x * x).sum(1) >> 2).sum() + 2**15)
                    decay = (M >> 15) * (26 * q * max(count, 1) >> 8)
                    self.M[k] = clip(M + q * (Y.T @ x) - decay, 127 << 20)
        self.used = {k: r(v, 20) for k, v in self.W.items()}
        return count


@pytest.mark.parametrize(
    ("kind", "wild", "channels", "max_value", "tau", "effort"),
    [
        ("predictive", False, 3, 255, 0, 1),
        ("predictive", False, 1, 4095, 2, 2),
        ("predictive", False, 4, 255, 1, 3),
        ("predictive", True, 3, 65535, 0, 1),
        ("predictive", True, 3, 65535, 30000, 2),
        ("predictive", True, 2, 65535, 1, 3),
        ("layered", False, 3, 255, 2, 1),
    ],
)
def test_a_decoder_written_from_the_page_agrees(
    request, photo, kind, wild, channels, max_value, tau, effort
):
    rng = np.random.default_rng(0)
    model = request.getfixturevalue(f"{kind}_params")
    samples = np.tile(photo[:13, :14], 2)[..., :channels].astype(np.int64) * max_value // 255
    if wild:
        model = random_params(kind, 1)
        samples = rng.choice([0, 0, 1, 30000, max_value, max_value], samples.shape)
    guide = None
    if kind == "layered":
        features = rng.integers(-1200, 1200, (13, 14, 4)).astype(np.int16)
        guide = Guide(photo[1:14, :14], features)
    settings = TileSettings(max_value, tau, effort, recipe=EAGER_RECIPE if effort == 3 else None)
    payload, reconstruction = encode_tile(model, samples, settings, guide)
    decoded = Decoder(model, payload, samples.shape, settings, guide).decode()
    np.testing.assert_array_equal(decoded, reconstruction)
    assert np.abs(decoded - samples).max() <= tau
