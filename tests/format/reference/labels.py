"""A decoder of labels records and of repeats, written from docs/spec/labels.md alone."""

import collections

import numpy as np

from nll_jax.format.byte_fields import Reader

HASH_FACTOR = 0x9E3779B97F4A7C15


class Decisions:
    def __init__(self, content):
        self.content, self.shifts = bytes(content), 0
        self.low, self.high = 0, 2**32 - 1
        self.window = int.from_bytes(self.content[:4].ljust(4, b"\0"), "big")
        self.contexts = collections.defaultdict(lambda: (2**23, 0))

    def learn(self, context, bit):
        p, uses = self.contexts[context]
        p += (2**24 - 1 - p) // (uses + 2) if bit else -(p // (uses + 2))
        self.contexts[context] = p, min(uses + 1, 255)

    def decide(self, context, family=None):
        uses = self.contexts[context][1]
        if family and not uses:
            self.contexts[context] = self.contexts[family][0], min(self.contexts[family][1], 2)
        middle = self.low + (self.high - self.low) * (self.contexts[context][0] >> 8 | 1) // 65536
        bit = int(self.window <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            byte = sum(self.content[self.shifts + 4 : self.shifts + 5])
            self.low, self.high = (self.low << 8) % 2**32, (self.high << 8 | 255) % 2**32
            self.window, self.shifts = (self.window << 8 | byte) % 2**32, self.shifts + 1
        self.learn(context, bit)
        if family and uses < 6:
            self.learn(family, bit)
        return bit

    def tree(self, name, bits, family=None):
        node = 1
        for _ in range(bits):
            node = 2 * node + self.decide((name, node), family and (family, node))
        return node - 2**bits

    def number(self, name, depth):
        length = min(self.tree((name, "length"), depth.bit_length()), depth)
        if length < 2:
            return length
        high_bits = min(length - 1, 8)
        number = 2**high_bits + self.tree((name, "high", length), high_bits)
        for place in reversed(range(length - 1 - high_bits)):
            family = (name, "lows", place, number % 2)
            number = 2 * number + self.decide((name, "low", place, number % 256), family)
        return number


class Stream:
    def __init__(self, content, shape, depth, neighbours):
        self.coder, self.depth, self.neighbours = Decisions(content), depth, neighbours
        self.count, self.layer, self.row = int(np.prod(shape)), shape[1] * shape[2], shape[2]
        self.lead_distance, self.line = (self.row, self.row) if neighbours else (1, self.layer)
        self.values, self.followers, self.copy_end = [], [0] * 4096, 0
        self.distances = [self.layer, self.row, 1, 0]
        self.by_column = [0] * self.row if shape[1] > 1 else None

    def v(self, back):
        return self.values[-back] if back <= len(self.values) else 0

    @property
    def lead(self):
        return self.v(self.lead_distance)

    @property
    def deep(self):
        return len(self.values) >= self.layer

    def differ(self, *distances):
        return tuple(self.v(back) != self.lead for back in distances)

    def decode(self):
        while len(self.values) < self.count:
            if self.leads_go_on():
                continue
            if self.coder.decide(("copy", min(len(self.values) - self.copy_end, 3))):
                self.copy()
            else:
                self.values.append(self.change())
        assert self.coder.shifts == len(self.coder.content) - 1
        return self.values

    def leads_go_on(self):
        v, row, layer, lead, deep = self.v, self.row, self.layer, self.lead, self.deep
        if self.neighbours:
            others = self.differ(2, row - 2, 2 * row, 2 * row - 1)
            family = self.differ(1, row + 1, row - 1)
            is_calm = not any(family + others)
            family += (v(1) != v(row + 1), len(self.values) % row == 0)
            others += (lead == 0,)
            if deep:
                family += (v(layer) != lead, v(layer) != v(layer + row))
                others += tuple(v(layer) != v(layer + step) for step in (1, -1, -row))
            else:
                others += self.differ(row + 2, 2 * row + 1)
        else:
            others = self.differ(*range(3, 9))
            is_calm = not any(self.differ(2) + others)
            family = (v(2) != lead, lead == 0, deep and v(layer) != v(layer + 1))
        if is_calm and (span := self.span()) >= 4:
            return self.run(span)
        if self.coder.decide(("same", deep, family, others), ("family", deep, family)):
            self.values.append(lead)
            return True
        return False

    def span(self):
        v, left = self.v, self.line - len(self.values) % self.line
        span = left if self.neighbours else min(left, 4096)
        if self.deep:
            behind = range(self.layer, self.layer - span, -1)
            changes = (
                i for i, back in enumerate(behind) if v(back) != v(back + self.lead_distance)
            )
            span = next(changes, span)
        if self.neighbours:
            span = min(
                span, next((i - 2 for i in range(left) if v(self.row - i) != self.lead), span)
            )
        return span

    def run(self, span):
        lead, bits = self.lead, (span - 1).bit_length()
        ends_line = (len(self.values) + span) % self.line == 0
        length = span
        if not self.coder.decide(
            ("run", bits, lead == 0, ends_line, self.deep and self.v(self.layer) == lead)
        ):
            length = 0
            for bit in reversed(range(bits)):
                if length + 2**bit < span:
                    context = ("end", bit, length == 0, length + 2 ** (bit + 1) > span)
                    length += 2**bit * self.coder.decide(context)
        self.values += [lead] * length
        return length == span

    def copy(self):
        coder, place, depth = self.coder, len(self.values), self.count.bit_length()
        if self.by_column:
            self.distances[3] = self.by_column[place % self.row]
        if coder.decide(("recent", place == self.copy_end)):
            distance = self.distances.pop(coder.tree("which", 2))
        else:
            distance = 1 + coder.number("distance", depth)
        self.distances = [distance, *self.distances[:3]]
        self.copy_end = place + 1 + coder.number("length", depth)
        assert 0 < distance <= place and self.copy_end <= self.count
        for covered in range(place, self.copy_end):
            self.values.append(self.v(distance))
            if self.by_column:
                self.by_column[covered % self.row] = distance

    def change(self):
        v, lead, deep, layer = self.v, self.lead, self.deep, self.layer
        if self.depth == 1:
            return 1 - lead
        if not self.neighbours and not deep:
            return self.literal()
        a, b = (v(layer), v(2 * layer)) if deep else (v(1), lead)
        slot = (a * HASH_FACTOR + b) * HASH_FACTOR % 2**64 >> 52
        candidates = [self.followers[slot]]
        if self.neighbours:
            candidates += [v(1), v(layer if deep else 2), v(self.row - 1), v(self.row + 1)]
        for refusals, value in enumerate(dict.fromkeys(c for c in candidates if c != lead)):
            context = ("candidate", value == v(layer))
            if self.neighbours:
                equal = tuple(other == value for other in candidates)
                context = (min(refusals, 3), equal, v(1) == lead, deep and v(layer) == v(layer + 1))
            if self.coder.decide(context):
                break
        else:
            value = self.literal()
        self.followers[slot] = value
        return value

    def literal(self):
        if self.depth > 12:
            return self.coder.number("literal", self.depth)
        return self.coder.tree(("literal", self.lead % 16), self.depth, "literals")


def decode_labels(record, shape, width):
    """The unsigned values, (layers, rows, columns), of `width` bytes each."""
    reader, count = Reader(record), int(np.prod(shape))
    form, depth = reader.byte(), reader.varint()
    if form & 128:
        flat = bytes([form - 128]) + bytes(record[1:])
        values = decode_labels(flat, (1, shape[1], shape[2] * shape[0]), width)
        return np.moveaxis(values.reshape(*shape[1:], shape[0]), 2, 0).copy()
    least = int.from_bytes(reader.sized(), "little") if form & 64 else 0
    if not form & 8:
        packed = int.from_bytes(reader.take(-(-count * depth // 8)), "little")
        reader.finish()
        values = np.array([packed >> i * depth & 2**depth - 1 for i in range(count)], np.uint64)
    elif form & 32:
        size = reader.varint()
        palette = decode_labels(reader.sized(), (1, 1, size), 8).ravel()
        values = palette[Stream(reader.rest(), shape, (size - 1).bit_length(), form & 16).decode()]
    else:
        values = np.array(Stream(reader.rest(), shape, depth, form & 16).decode(), np.uint64)
    if form & 7:
        values = np.where(values % 2, ~(values // 2), values // 2)
        for bit, lag in enumerate([1, shape[2], shape[1] * shape[2]]):
            if form >> bit & 1:
                padded = np.pad(values, (0, -count % lag)).reshape(-1, lag)
                values = padded.cumsum(axis=0).ravel()[:count]
        values &= np.uint64(2**depth - 1)
    return (values + np.uint64(least)).astype(f"u{width}").reshape(shape)


def read_repeats(reader, shape):
    """For each axis, the place in the box of distinct values of each layer, row or column."""
    sources = []
    for length in shape:
        record, places, distinct = reader.sized(), [], 0
        backs = decode_labels(record, (1, 1, length), 4).ravel() if len(record) else [0] * length
        for back in map(int, backs):
            places.append(places[-back] if back else distinct)
            distinct += not back
        sources.append(places)
    return sources
