"""What docs/spec/bitstream-adaptive.md adds to the second decoder, written from that page."""

import math
from types import SimpleNamespace

import numpy as np

from tests.engines.second_decoder import (
    NEIGHBOURS,
    Decoder,
    bits,
    clip,
    exp2,
    log2,
    new_activity,
    normalised,
    pair,
    quot,
    r,
)

NEAR = NEIGHBOURS[:20]
BEFORE = [(0, -1), (-1, 0), (-1, -1), (-1, 1), (0, 0), (0, 1), (1, 0), (1, -1), (1, 1)]
BEFORE += [(0, -2), (-2, 0), (0, 2), (2, 0)]
FAR = [(0, -1), (-1, 0), (0, 0)]
VALUE, ERROR, ACTIVITY, CLIMATE, FLAT_ERROR, FULL_ERROR, MISSING, INSIDE = range(8)


def adaptive_decoder(model, payload, shape, settings):
    """The decoder that the payload's style asks for."""
    style = payload[0]
    kind = StackDecoder if style & 1 else MemoryDecoder if style & 4 else LightDecoder
    return kind(model, payload[1:], shape, settings, light=bool(style & 2))


class LightDecoder(Decoder):
    def __init__(self, model, payload, shape, settings, light):
        super().__init__(model, payload, shape, settings)
        self.light = light
        if light:
            self.recipe = 160, 60, 3, 0, 6

    def learn(self):
        if not self.light or (len(self.fronts) - 1) % 5 == 0:
            super().learn()

    def learns(self, layer):
        return not self.light or layer.startswith("output")


class MemoryDecoder(LightDecoder):
    def __init__(self, *arguments, light):
        super().__init__(*arguments, light)
        self.b = min((self.shape[0] * self.shape[1]).bit_length() + 6, 21)
        self.seen, self.expected = np.zeros((2, 2**self.b + 1024), np.int64)
        self.u, self.reads = np.zeros((3, 6), np.int64), []

    def cells_of_symbol_0(self, p, s):
        def plane(dy, dx, i):
            place = p.y + dy, p.x + dx
            return int(self.kept[place][0][i]) >> 4 if place in self.kept else 0

        def n(x):
            return min(max(x, -4), 4)

        W, N, NW, NE = (plane(dy, dx, s) for dy, dx in NEAR[:4])
        first = int(p.values[0]) if s else 0
        second = int(p.values[1]) - first if s == 2 else 0
        moved = (first, second)[s - 1] - plane(0, -1, s - 1) if s else 0
        tables = [
            (first, second, 0, 0),
            (0 if s else W, second, 0, first),
            (first >> 3 if s else N, second, 0, first),
            (first if s == 2 else 0, 0, 0, 0),
            (first, second, 1024 * W + N, 0),
            (n(N - W), n(NW - W), 16 * n(NE - N) + n(moved), first + W),
        ]
        for t, (*keys, since) in enumerate(tables):
            h = 0
            for k in (1 + 6 * s + t, *keys):
                h = (h + k) * 0x9E3779B1 % 2**32
                h ^= h >> 15
            yield (h * 0x9E3779B1 % 2**32 >> 32 - self.b) + 512 - since

    def read_symbol(self, stream, S, p, centre):
        s, count = len(p.values), len(S) - 1
        j0 = clip(centre - 16, 0, max(count - 32, 0))
        window = np.arange(j0, min(j0 + 32, count))
        size = S[window + 1] - S[window]
        cells = np.add.outer(list(self.cells_of_symbol_0(p, s)), window)
        tilt = log2(self.seen[cells] + 400) - log2(self.expected[cells] + 400)
        share = size * exp2(clip(((self.u[s] >> 10) @ tilt >> 10) + 2304, 0, 3584))
        share >>= max(bits(share.sum()) - 15, 0)
        spare = size.sum() - len(window)
        S[window] = S[j0] + window - j0 + spare * (share.cumsum() - share) // share.sum()
        x = stream.read(S)
        room = np.maximum(self.seen[cells], self.expected[cells]) < 2**22
        self.reads.append((s, window == x, cells, room, size, tilt, share))
        return x

    def end_front(self, front):
        reads, self.reads = self.reads, []
        for s, hit, cells, room, size, tilt, share in reads:
            np.add.at(self.expected, cells, r(size, 4) * room)
            np.add.at(self.seen, cells, 4096 * hit * room)
            if hit.any():
                self.u[s] += 4 * (tilt @ hit - quot(tilt @ share, share.sum()))
        self.u = clip(self.u, -(2**20), 2**21)
        super().end_front(front)


def first(samples, part, otherwise):
    return next((sample[part] for sample in samples if sample[INSIDE]), otherwise)


def both(samples, part, otherwise):
    return int(pair(*(sample[part] if sample[INSIDE] else None for sample in samples), otherwise))


def differences(samples, offsets, origin):
    v, (dy, dx) = samples[:, VALUE], np.transpose(offsets)
    guess = ((v[1] - v[2]) * (dx + 1) + (v[0] - v[2]) * dy) * samples[2, INSIDE]
    return np.where(samples[:, INSIDE], v - origin, guess)


class StackDecoder(LightDecoder):
    slots = 1

    def choose_network(self, spec, effort):
        return "stack", spec.stack

    def rows(self):
        return self.shape[0] * self.shape[2]

    def levers(self, p, s):
        return p.lever

    def decode(self):
        height, width, layers = self.shape
        self.kept = np.zeros((layers, height, width, 8), np.int64)
        self.sets, self.G = np.zeros((2, 47), np.int64), np.zeros((48, 48), np.int64)
        self.sets[:, 0], self.fits, fresh = 8192, 0, 0
        for step, places in enumerate(self.order()):
            front = [self.read_sample(*divmod(row, height), x) for row, x in places]
            if step % 3 == 0:
                for q in (self.equation(p) for p in front if p.lowest):
                    self.G += np.outer(q, q)
                    fresh += q.any()
            if fresh >= 192:
                self.fit()
                fresh = 0
            self.end_front(front)
        return self.kept[..., VALUE].transpose(1, 2, 0)

    def neighbours(self, z, y, x, back, offsets):
        height, width, _ = self.shape
        found = np.zeros((len(offsets), 8), np.int64)
        for i, (dy, dx) in enumerate(offsets):
            exists = z >= back and 0 <= y + dy < height and 0 <= x + dx < width
            if exists and dx + 2 * (dy - back * height) < 0:
                found[i] = self.kept[z - back, y + dy, x + dx]
        return found

    def predict(self, z, y, x):
        p = SimpleNamespace(y=z * self.shape[0] + y, guide=None, lowest={})
        near = p.near = self.neighbours(z, y, x, 0, NEAR)
        before = p.before = self.neighbours(z, y, x, 1, BEFORE)
        start = before[4, VALUE] if z else self.max >> 1
        p.origin, p.filler = first(near[:2], VALUE, start), both(near[:2], VALUE, start)
        p.d = differences(near, NEAR, p.origin)
        p.d_before = differences(before, BEFORE, first(before[:2], VALUE, before[4, VALUE]))
        e = near[:4, ERROR]
        terms = [p.d[1:], e >> 2, clip(e, 6 * self.step), p.d_before[1:]]
        for k in range(2, 6):
            far = self.neighbours(z, y, x, k, FAR)
            terms.append(((far[:, VALUE] - first(far, VALUE, 0)) * far[:, INSIDE])[1:])
        p.regressors = np.concatenate(terms)
        wrapped = (self.sets @ p.regressors + 32).astype(np.int32).astype(np.int64)
        anchors = clip(256 * p.origin + (wrapped >> 6), 0, 256 * self.max)
        (p.flat, p.full), p.anchor = r(anchors, 4), anchors[1:]
        return p

    def describe(self, p, z, y, x):
        near, before, flat, full = p.near, p.before, p.flat, p.full
        e, e_before, floor = near[:, ERROR], before[:, ERROR], 16 + 8 * self.tau
        p.A = both(near[[0, 3]], ACTIVITY, before[4, ACTIVITY] if z else -1)
        A = max(p.A, 0)
        p.K = both(near[[0, 3]], CLIMATE, A)
        C = min((2 * self.max if p.A < 0 else (abs(e[:4]).sum() >> 2) + (A >> 4)) + floor, 2**19)
        o = 16 * (p.d[:10] + p.origin) - full
        D = min((abs(o[:4]).sum() >> 2) + C, 2**19)
        p.C, p.lever = [C], clip(np.array([flat - full, 16 * p.filler - full]), 8 * C)
        shape = 16 * (p.d_before[[0, 1, 5, 6, 7, 8]] - p.d_before[4])
        errors = [*e[:10], *e_before[:9], *near[:2, FLAT_ERROR], *near[:2, FULL_ERROR], *p.lever]
        sizes = [D, A >> 4, p.K >> 4, *before[[4, 8], ACTIVITY] >> 4, abs(e[4:10]).sum() >> 3]
        sizes += [abs(e_before[:4]).sum() >> 2, abs(e_before[5:9]).sum() >> 2, abs(e_before[4])]
        sizes += [*abs(near[:4, [FLAT_ERROR, FULL_ERROR]]).sum(0) >> 2, abs(flat - full)]
        sizes += [abs(shape).sum() >> 3, full >> 2]
        grid = [y == 0, y == 1, x == 0, x == 1, x == self.shape[1] - 1, z == 0]
        log_C, log_step, log_row = log2(np.array([C, self.step, min(p.y, 127) + 1]))
        rows = [
            normalised(2 * np.array(errors), C),
            normalised(np.array([o[0] + o[1] - o[2], 4 * (16 * r(full, 4) - full)]), C),
            normalised(np.array([*o, *shape, 16 * before[4, VALUE] - full if z else 0]), D),
            (log2(np.array(sizes) + 2) - log_C >> 4) + 16,
            127 - normalised(np.array([full, 16 * self.max - full]) >> 1, C) >> 1,
            32 * near[:4, MISSING],
            32 * np.array([*grid, y % 2 == 0, x % 2 == 0, self.tau > 0]),
            [(log_C - log_step >> 4) - 96, log_step >> 4, (log_row >> 5) - 56],
        ]
        p.features = clip(np.concatenate(rows), 127)

    def read_sample(self, z, y, x):
        p, missing = self.predict(z, y, x), self.missing[y, x, z]
        self.describe(p, z, y, x)
        p.value, errors, activity = p.filler, [0, 0, 0], max(p.A, 0)
        if not missing:
            [(_, mix)] = self.network(p, {})
            mean = mix.mean(self.max)
            p.value = self.read_value(p, 0, mix, r(mean, 4))
            errors = [16 * p.value - guess for guess in (mean, p.flat, p.full)]
            activity = new_activity(p.A, errors[0])
        p.error, climate = errors[0], p.K + (activity - p.K >> 4)
        self.kept[z, y, x] = p.value, p.error, activity, climate, *errors[1:], missing, True
        return p

    def equation(self, p):
        t = np.append(p.regressors, p.value - p.origin)
        noise = (max(p.A, 0) >> 4) + (abs(p.error) >> 2) + 16 + 8 * self.tau
        return clip(r(t * (2**22 // max(noise, (abs(t).max() >> 4) + 1)), 14), 4095)

    def fit(self):
        """In Python's integers, so that agreement shows that 64 bits are enough."""
        G, L = self.G.astype(object) + 1024 * np.eye(48, dtype=object), np.zeros((48, 47), object)
        for j in range(47):
            rest = G[j:, j] * 2**18 - L[j:, :j] @ L[j, :j]
            L[j, j] = math.isqrt(max(rest[0], 2**27))
            L[j + 1 :, j] = clip(quot(rest[1:], L[j, j]), 2**28)
        for weights, c in zip(self.sets, (27, 47), strict=True):
            w = np.zeros(47, object)
            for j in reversed(range(c)):
                rest = 2**20 * L[47, j] - L[j + 1 : c, j] @ w[j + 1 : c]
                w[j] = int(clip(quot(rest, L[j, j]), 2**25))
            weights[:] = r(w, 6)
        self.G -= self.G >> 3
        self.fits += 1
