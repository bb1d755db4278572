"""A second decoder, written from docs/spec/bitstream.md, one pixel at a time in 64-bit NumPy.

Agreeing with it shows that the page is complete and that the 32-bit codec never overflows.
"""

import bisect
import collections
from types import SimpleNamespace

import numpy as np

T = np.rint(2**18 / (1 + np.exp(16 - np.minimum(np.arange(514), 512) / 16))).astype(np.int64)
NEIGHBOURS = sorted(
    ((dy, dx) for dy in range(-5, 1) for dx in range(-5, 6) if dx + 2 * dy < 0),
    key=lambda o: (o[0] ** 2 + o[1] ** 2, -o[0], o[1]),
)
CELL_STARTS = np.array([c if c < 16 else 8 + c % 8 << c // 8 - 1 for c in range(128)])
AROUND = [(dy, dx) for dy in range(-2, 3) for dx in range(-2, 3) if abs(dy) + abs(dx) <= 2]


def r(x, n):
    return x + (1 << n - 1) >> n


def clip(x, a, b=None):
    low, high = (-a, a) if b is None else (a, b)
    return np.minimum(np.maximum(x, low), high)


def bits(x):
    if np.isscalar(x):
        return int(x).bit_length()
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


def quot(a, b):
    return np.sign(a) * (abs(a) // b)


def pair(a, b, otherwise):
    found = [v for v in (a, b) if v is not None] or [np.array(otherwise)]
    return found[0] + found[-1] >> 1


def normalised(x, C):
    return clip(r(clip(x, 4 * C) * (2**27 // C), 22), 127)


def new_activity(A, error):
    return np.where(A < 0, abs(error) >> 1, A + (16 * abs(error) - A >> 3))


def planes_of(v):
    return 16 * (np.array(v, np.int64) - [0, int(v[0]), int(v[0])])


class Stream:
    def __init__(self, data):
        self.data, self.at, self.width = data, 0, 2**32 - 1
        self.value = self.word() << 16 | self.word()

    def word(self):
        self.at += 2
        return int.from_bytes(self.data[self.at - 2 : self.at].ljust(2, b"\0"))

    def read(self, starts):
        """`starts` has where each symbol's interval starts, and then 65536."""

        def s(c):
            return self.width * int(c) >> 16

        j = bisect.bisect_right(starts, self.value, key=s) - 1
        self.value, self.width = self.value - s(starts[j]), s(starts[j + 1]) - s(starts[j])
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
        self.m, self.inv = clip(m, 2**25), exp2(4352 - clip(g, -1024, 3584))
        self.reach = 1 << 30 - bits(self.inv)

    def mean(self, top):
        return min(max(r(int(self.w @ self.m), 16), 0), 16 * top)

    def z(self, v):
        return clip(clip(256 * v - 128 - self.m, self.reach) * self.inv >> 13, 65536)


class Decoder:
    slots = 3

    def __init__(self, model, payload, shape, settings, guide=None):
        self.max, self.tau, self.guide = settings.max_value, settings.tau, guide
        self.step, self.shape, self.n = 2 * self.tau + 1, shape, payload[0]
        self.missing = np.zeros(shape, bool) if settings.missing is None else settings.missing
        name, self.spec = self.choose_network(model.spec, settings.effort)
        arrays = {k: v for k, v in model.arrays.items() if k.startswith(name)}
        self.weights = {k.split("/")[1]: v.astype(np.int64) for k, v in arrays.items()}
        self.W = {k[:-7]: v << 20 for k, v in self.weights.items() if k.endswith("kernel")}
        self.used = {k: r(v, 20) for k, v in self.W.items()}
        self.M = {k: np.zeros(v.shape[1:] * 2, np.int64) for k, v in self.W.items()}
        self.p, self.inputs = collections.defaultdict(int), {}
        self.recipe = payload[1:6] if settings.effort > 1 else b""
        self.streams = split_streams(payload[1 + len(self.recipe) :], min(self.n, self.rows()))
        self.fronts, self.learned = [], 0

    def choose_network(self, spec, effort):
        name = "wide" if effort == 3 else "fast"
        if self.guide:
            name = "corrected" if self.tau else "plain"
        networks = dict(spec.networks)
        return (name, networks[name]) if name in networks else spec.networks[0]

    def rows(self):
        return self.shape[0]

    def order(self):
        """The (row, column) pairs of each front of a pass."""
        pitch, times = max(self.shape[1], 2 * self.n), collections.defaultdict(list)
        for y, x in np.ndindex(self.rows(), self.shape[1]):
            times[y // self.n * pitch + 2 * (y % self.n) + x].append((y, x))
        return [times[time] for time in range(max(times) + 1)]

    def decode(self):
        out, channels = np.zeros(self.shape, np.int64), self.shape[2]
        first = [1, 0, 2] if channels > 2 else list(range(channels))
        later = [list(range(c, min(c + 3, channels))) for c in range(2, channels - 1, 2)]
        for held in (first, *later):
            self.kept = {}
            for places in self.order():
                front = []
                for y, x in places:
                    pixel = self.look(y, x, len(held) == 1)
                    known = None if held is first else out[y, x, held[0]]
                    self.read_pixel(pixel, self.missing[y, x, held], known)
                    out[y, x, held] = pixel.values[: len(held)]
                    front.append(pixel)
                self.end_front(front)
        return out

    def end_front(self, front):
        self.fronts.append(front)
        if self.recipe:
            self.learn()

    def look(self, y, x, grey):
        def near(dy, dx, part):
            return self.kept[y + dy, x + dx][part] if (y + dy, x + dx) in self.kept else None

        p, start = SimpleNamespace(y=y, x=x, guide=None), (8 * self.max, 0, 0)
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
        N = p.N = lambda v, j=...: normalised(v, C[j])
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

    def levers(self, p, s):
        return np.array(p.errors[:s], np.int64)

    def network(self, p, tape):
        """Yields each slot's mixture; `p` must have the slot's value before the next."""

        def layer(name, source, side=None, extra=None):
            inputs = {name: p.features if source is None else tape[source].output}
            inputs |= {} if extra is None else {side: extra}
            self.inputs[name] = list(inputs)
            total = self.weights[f"{name}_bias"] + sum(self.used[k] @ v for k, v in inputs.items())
            output = total if name.startswith("output") else clip(r(total, 7), 0, 127)
            tape[name] = SimpleNamespace(inputs=inputs, output=output, source=source, back=0)
            return name

        trunk = layer("trunk0", None, "guide", p.guide)
        for i in range(1, self.spec.depth):
            trunk = layer(f"trunk{i}", trunk)
        for s in range(self.slots):
            e, j, earlier = self.levers(p, s), slice(s), None
            if s:
                planes = planes_of([*p.values, 0, 0][:3])[j]
                size = clip(log2(abs(e) + 4) - log2(p.C[j]) + 512 >> 4, 127)
                earlier = np.concatenate([p.N(2 * e, j), p.N(planes - p.P[j], j), p.N(e, s), size])
            head = layer(f"head{s}_0", trunk, f"earlier{s}", earlier)
            for i in range(1, self.spec.head_depth):
                head = layer(f"head{s}_{i}", head)
            o = tape[layer(f"output{s}", head)].output.reshape(3 + len(e), -1)
            m = p.anchor[s] + (256 * p.values[0] if s else 0)
            m = m + r(clip(r(o[1], 4), 2047) * p.C[s], 4)
            m = m + r(clip(r(o[3:], 4), 512) * e[:, None], 4).sum(0)
            yield s, Mix(r(o[0], 3), m, r(o[2], 3) + log2(p.C[s]) - 1536)

    def read_pixel(self, p, missing, known):
        p.values, p.errors, p.lowest = [], [], {}
        for absent, (s, mix) in zip(missing, self.network(p, {}), strict=False):
            mean = mix.mean(self.max)
            base = p.bases[s] if self.guide else r(mean, 4)
            if s == 0 and known is not None:
                value = known
            else:
                value = base if absent else self.read_value(p, s, mix, base)
            p.values.append(value)
            p.errors.append(16 * value - mean)
        p.values += [p.values[0]] * (3 - len(missing))
        p.errors += [0] * (3 - len(missing))
        e = np.array(p.errors)
        self.kept[p.y, p.x] = planes_of(p.values), e, new_activity(p.A, e)

    def read_symbol(self, stream, starts, p, centre):
        return stream.read(starts)

    def read_value(self, p, s, mix, base):
        tau, step, stream = self.tau, self.step, self.streams[p.y % self.n]
        centre = (base + tau) // step
        origin, bins = base - tau - centre * step, centre + (self.max - base + tau) // step + 1
        plain = (self.max + 2 * tau) // step < 256

        def cell(k):
            o = max(k.bit_length() - 4, 0)
            return k if plain else -1 - cell(-1 - k) if k < 0 else 8 * o + (k >> o)

        def first(c):
            return c if plain else np.sign(c) * CELL_STARTS[abs(c)]

        count = cell(bins - 1 - centre) - cell(-centre) + 1
        symbols = np.arange(count + 1)
        B = clip(centre + first(cell(-centre) + symbols), 0, bins)
        F = sigmoid(mix.z(origin + B[:, None] * step)) @ mix.w >> 14
        starts = (F * (65536 - count) >> 16) + symbols
        starts[0], starts[-1] = 0, 65536
        j = self.read_symbol(stream, starts, p, centre)
        b = int(B[j + 1] - B[j] - 1).bit_length()
        i = stream.read(range(0, 65537, 65536 >> b))
        p.lowest[s] = origin + min(int(B[j]) + i, bins - 1) * step
        return min(max(p.lowest[s] + tau, 0), self.max)

    def learn(self):
        first, last, pull, replays, _ = self.recipe
        f, age = len(self.fronts) - 1, self.learned // 128
        rate = 2 * (last + quot(300 * (first - last), 300 + age)) * min(age + 1, 32) // 32
        for i in range(replays):
            t = (f % 4096 * replays + i) * 40503 % 65536
            lag = (t * (t >> 1) >> 15) * min(f + 1, 2048) >> 16
            self.train(self.fronts[f - lag], age, rate, pull, False)
        self.learned += self.train(self.fronts[f], age, rate, pull, age < 512 or f % 4 == 0)

    def learns(self, layer):
        return True

    def output_gradient(self, p, s, mix):
        levers = self.levers(p, s)
        if s not in p.lowest:
            return np.zeros((3 + len(levers)) * len(mix.w), np.int64)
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
        return clip(np.concatenate([*rows, *map(by, levers)]), 4095)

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
        taken = [tape for p, tape in zip(front, tapes, strict=True) if p.unsure]
        count = len(taken)

        def rows(vectors, length):
            return np.array(vectors, np.int64).reshape(count, length)

        for name, inputs in self.inputs.items():
            if not self.learns(name):
                continue
            G = clip(rows([tape[name].G for tape in taken], len(self.W[name])), 4095)
            if count:
                self.p[name] += (G * G).sum(0) // count - self.p[name] >> min(bits(age + 1) - 1, 7)
            U = clip(r(G * exp2(3840 - (log2(self.p[name] + 64) >> 1)), 12), 127)
            for k in inputs:
                M, W = self.M[k], self.W[k]
                x = rows([tape[name].inputs[k] for tape in taken], len(M))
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
