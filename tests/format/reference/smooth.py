"""A decoder of smooth records, written from docs/spec/smooth.md alone."""

import ast
import functools
import re
from pathlib import Path

import numpy as np

from tests.format.reference.smooth_base import bucket, decode_base, hold, logistic, wrap

TERM_TABLES = {
    **dict(band_neighbours=12, band_scale=4, chunk_place=12, chunk_hint=12, chunk_west=4),
    **dict(group_bend=16, group_density=12, group_place=16, group_neighbours=18),
    **dict(sample_bend=16, sample_neighbours=24, sample_wait=20, sample_place=6),
    **dict(sign_neighbours=9, sign_corners=9, sign_far=9, sign_before=9, sign_bend=17),
    **dict(size_length=4, size_neighbours=4, filter_change=8),
}
# Layers, rows and columns on, and the usual amount.
SPILLS = {(0, 0, 1): 5, (0, 0, 2): 1, (0, 1, -1): 3, (0, 1, 0): 5, (0, 1, 1): 3, (0, 2, 0): 1}
SPILLS |= dict.fromkeys([(1, 0, 0), (0, 1, -2), (0, 1, 2), (0, 2, -1), (0, 2, 1)], 0)


@functools.cache
def trained_tables():
    source = (Path(__file__).parents[3] / "native/methods/smooth/weights.c").read_text()
    found = re.findall(r"\.(\w+) =([^.;]*\})[,}]", source.translate({10: " "}))
    braces = str.maketrans("{}", "[]")
    return {
        name: np.array(ast.literal_eval(text.strip().translate(braces))) for name, text in found
    }


class Decisions:
    def __init__(self, content):
        self.content, self.read = bytes(content), 4
        self.range, self.offset = 2**32 - 1, int.from_bytes(self.content[:4].ljust(4, b"\0"), "big")
        terms = iter((256 * trained_tables()["terms"]).tolist())
        self.terms = {name: [next(terms) for _ in range(n)] for name, n in TERM_TABLES.items()}

    def decide(self, chance):
        share = (self.range >> 16) * chance
        rest = self.range - share
        answer = int(self.offset >= rest)
        self.offset, self.range = (self.offset - rest, share) if answer else (self.offset, rest)
        while self.range < 2**24:
            byte = sum(self.content[self.read : self.read + 1])
            self.range, self.offset = self.range * 256, (self.offset * 256 + byte) % 2**32
            self.read += 1
        return answer

    def even(self, count):
        return sum(self.decide(2**15) << place for place in reversed(range(count)))

    def learn(self, slowness, **entries):
        chance = logistic((sum(self.terms[name][i] for name, i in entries.items()) + 2**11) >> 12)
        answer = self.decide(chance)
        change = (2**16 * answer - chance + 2 ** (slowness - 1)) >> slowness
        for name, i in entries.items():
            self.terms[name][i] = max(-(2**20), min(self.terms[name][i] + change, 2**20))
        return answer


def changed_filters(coder):
    filters = trained_tables()["filters"].copy()
    for weights in filters[:3].reshape(12, 24):
        for i in range(24 * coder.learn(2, filter_change=0)):
            length = 0
            while length < 7 and coder.learn(2, filter_change=1 + length):
                length += 1
            if length:
                size = 2 ** (length - 1) + coder.even(length - 1)
                weights[i] += 32 * size * (1 - 2 * coder.even(1))
    return hold(filters, 8191)


class Corrections:
    def __init__(self, coder, base, coarseness, top, slack, missing):
        self.coder, self.top, self.slack, self.missing = coder, top, slack, missing
        self.width, (_, self.rows, self.columns) = 2 * slack + 1, base.shape
        self.pins = coder.decide(2**12), coder.decide(2**12)
        amounts = [coder.even(3) - 2 for _ in SPILLS] if coder.even(1) else SPILLS.values()
        self.spills = [(amount * self.width + 8) >> 4 for amount in amounts]
        self.codes = top // 2 + ((base * self.width * coarseness + 2**12) >> 13)
        plane = [(0, 0), (1, 1), (1, 1)]
        self.curves = hold(wrap(cross(np.pad(base, plane, "reflect")) - 4 * base, 32), 1023)
        self.is_coast = cross(np.pad(missing.astype(int), plane)) > 0
        # Negative places wrap round to the zeros at the far end.
        self.signs = np.zeros(np.add(base.shape, 8), int)

    def snap(self, code):
        if self.pins[0] and code <= self.slack:
            return 0
        return self.top if self.pins[1] and code + self.slack >= self.top else code

    def decode(self):
        heats = [0] * (self.columns // 8 + 2)
        for z, y in np.ndindex(self.codes.shape[:2]):
            spilt = sum(
                spill * np.roll(self.signs[z - dz, y - dy], dx)[: self.columns]
                for (dz, dy, dx), spill in list(zip(SPILLS, self.spills, strict=True))[2:]
            )
            row = self.codes[z, y]
            row[:] = np.clip(row + hold(spilt, self.slack), 0, self.top)
            for g, start in enumerate(range(0, self.columns, 8)):
                density = bucket((heats[g - 1] + 2 * heats[g] + heats[g + 1]) >> 3, 11)
                heats[g] = (7 * heats[g] >> 3) + 32 * self.group(z, y, start, density)
            row[:] = [c if self.signs[z, y, x] else self.snap(c) for x, c in enumerate(row)]
        return self.codes

    def group(self, z, y, start, density):
        end, marks = min(start + 8, self.columns), abs(self.signs[:, :, start : start + 8])
        present = [x for x in range(start, end) if not self.missing[z, y, x]]
        is_outer = y in (0, self.rows - 1)
        if not present or (
            density < 8
            and not self.coder.learn(
                4,
                group_bend=bucket(abs(self.curves[z, y, start:end]).sum() // 8, 15),
                group_density=density,
                group_place=2 * (8 - len(present)) + (is_outer or not start or end == self.columns),
                group_neighbours=min(marks[z, y - 1].sum(), 2)
                + 3 * min(marks[z - 1, y].sum(), 2)
                + 9 * abs(self.signs[z, y, start - 1]),
            )
        ):
            return 0
        count = 0
        for x in present:
            near = self.signs[z, [y, y - 1, y - 1, y - 1], [x - 1, x, x - 1, x + 1]]
            place = 2 if self.is_coast[z, y, x] else is_outer or x in (0, self.columns - 1)
            if self.coder.learn(
                5,
                sample_bend=bucket(abs(self.curves[z, y, x]), 15),
                sample_neighbours=abs(near) @ [1, 2, 8, 8] + 4 * abs(self.signs[z - 1, y, x]),
                sample_wait=8 + density if count or density >= 8 else end - 1 - x,
                sample_place=3 * (self.codes[z, y, x] in (0, self.top)) + place,
            ):
                self.correct(z, y, x)
                count += 1
        return count

    def correct(self, z, y, x):
        own, before, row = self.signs[z], self.signs[z - 1], self.codes[z, y]
        code, curve = self.snap(row[x]), self.curves[z, y, x]
        is_up = code <= self.slack or (
            code + self.slack < self.top
            and self.coder.learn(
                5,
                sign_neighbours=4 + 3 * own[y, x - 1] + own[y - 1, x],
                sign_corners=4 + 3 * own[y - 1, x - 1] + own[y - 1, x + 1],
                sign_far=4 + 3 * own[y, x - 2] + own[y - 2, x],
                sign_before=4
                + 3 * before[y, x]
                + hold(before[[y, y, y - 1, y + 1], [x - 1, x + 1, x, x]].sum(), 1),
                sign_bend=8 + np.sign(curve) * ((bucket(abs(curve), 15) + 1) // 2),
            )
        )
        n, marks = 0, abs(own[y, x - 1]) + abs(own[y - 1, x]) + abs(before[y, x])
        while n < 16 and self.coder.learn(3, size_length=min(n, 3), size_neighbours=marks):
            n += 1
        own[y, x] = 1 if is_up else -1
        row[x] = code + own[y, x] * self.width * (2**n + self.coder.even(n))
        row[x + 1 : x + 3] += own[y, x] * np.array(self.spills[:2])[: self.columns - 1 - x]
        row[x : x + 3] = np.clip(row[x : x + 3], 0, self.top)


def cross(padded):
    """The sums of four neighbours in the plane."""
    return padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]


def decode_smooth(record, shape, top, slack, missing=None):
    """The codes of a box of (layers, rows, columns)."""
    missing = np.zeros(shape, bool) if missing is None else np.reshape(missing, shape) != 0
    coder = Decisions(record)
    coarseness = 40 + 4 * coder.even(6)
    depth = 1 + coder.even(min((shape[0] - 1).bit_length(), 6))
    tables = trained_tables() | {"filters": changed_filters(coder)}
    base = decode_base(coder, tables, missing, depth)
    codes = Corrections(coder, base, coarseness, top, slack, missing).decode()
    assert coder.read >= len(record), "bytes are left over"
    return codes
