"""A slow reader of a gzip file's recipe, written from docs/spec/deflate-format.md alone."""

import bisect
import collections
import struct
import zlib
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "spec" / "deflate-format.md"
ORDER = 16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15
FIXED = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32
RUN_BITS = {16: 2, 17: 3, 18: 7}
Profile = collections.namedtuple("Profile", "parsing hash depth nice shortest far listed good lazy")
Codes = collections.namedtuple("Codes", "literals distances runs run_lengths listed")


def profiles():
    """From the page's own table."""
    table = PAGE.read_text().split("### Profiles")[1].split("\n## ")[0]
    rows = [[cell.strip() for cell in line.split("|")[3:-1]] for line in table.splitlines()]
    rows = [row for row in rows if row][2:]
    return [Profile(*row[:2], *(int(cell or 2**20) for cell in row[2:])) for row in rows]


class Coder:
    def __init__(self, data):
        self.data = iter(data[4:])
        self.range, self.code = 2**32 - 1, int.from_bytes(data[:4].ljust(4, b"\0"))
        self.contexts, self.strings = collections.defaultdict(lambda: [0, 0]), {}

    def flag(self, *name):
        counts = self.contexts[name] if name else [0, 0]
        split = self.range * (2 * counts[0] + 1) // (2 * sum(counts) + 2)
        bit = int(self.code >= split)
        self.code, self.range = (
            (self.code - split, self.range - split) if bit else (self.code, split)
        )
        while self.range < 2**24:
            self.range, self.code = self.range << 8, self.code << 8 | next(self.data, 0)
        counts[bit] += 1
        if sum(counts) == 2**22 or min(counts) > 255:
            counts[:] = counts[0] // 2, counts[1] // 2
        return bit

    def tree(self, bits, *name):
        value = 1
        for _ in range(bits):
            value = 2 * value + self.flag(*name, "tree", value)
        return value - 2**bits

    def number(self, low, *name):
        width, value = 0, 1
        while width < 62 and self.flag(*name, "width", width):
            width += 1
        for _ in range(width):
            has_context = width < 16 and value < 8
            value = 2 * value + self.flag(*(*name, "bit", width, value) * has_context)
        return low + value - 1

    def string(self, name):
        last, differs, found = self.strings.get(name, b""), 0, bytearray()
        size = self.number(0, name) if self.flag(name) else len(last)
        for guess in last[:size].ljust(size, b"\0"):
            differs = self.flag(name, differs)
            found.append(self.tree(8, name) if differs else guess)
        self.strings[name] = bytes(found)
        return found


class Matcher:
    """A token is (length, distance), and a literal is (1, 0)."""

    def __init__(self, content, number, bits, window):
        self.content, self.profile, self.window = content, profiles()[number], 2**window
        self.shortest, self.has_triples = self.profile.shortest, number >= 27
        self.floor, self.plan = 1, None
        s = (bits + 2) // 3
        factor = 0x9E3779B1 if self.profile.hash == "N" else 0x1E35A7BD
        words = [int.from_bytes(content[q : q + 4], "little") for q in range(len(content) - 3)]
        self.hashes = [word * factor % 2**32 >> 32 - bits for word in words]
        if self.profile.hash == "Z":
            threes = zip(content, content[1:], content[2:], strict=False)
            self.hashes = [(a << 2 * s ^ b << s ^ c) % 2**bits for a, b, c in threes]
        self.chains, self.triples, newest = collections.defaultdict(list), [], {}
        for q, value in enumerate(self.hashes):
            self.chains[value].append(q)
        for q, word in enumerate(words if self.has_triples else ()):
            self.triples.append(newest.get(triple := word % 2**24 * factor % 2**32 >> 17, -1))
            newest[triple] = q

    def chain(self, q):
        listed = self.chains[self.hashes[q]] if q < len(self.hashes) else []
        return (listed[i] for i in reversed(range(bisect.bisect_left(listed, q))))

    def matches(self, q, earlier):
        length, room = 0, min(258, len(self.content) - q)
        while length < room and self.content[q + length] == self.content[earlier + length]:
            length += 1
        return length

    def search(self, q, longer_than, depth):
        if q >= len(self.hashes) or longer_than >= min(258, len(self.content) - q):
            return None
        best, margins = None, (1, 1) if self.profile.hash == "L" else (262, 263)
        if self.has_triples and longer_than == 2:
            earlier = self.triples[q]
            if earlier >= max(self.floor, q - self.window + 1) and self.matches(q, earlier) >= 3:
                best, longer_than = (3, q - earlier), 3
        for step, earlier in zip(range(depth), self.chain(q), strict=False):
            if earlier < self.floor or q - earlier > self.window - margins[step > 0]:
                break
            if (length := self.matches(q, earlier)) > longer_than:
                best, longer_than = (length, q - earlier), length
                if length >= self.profile.nice:
                    break
        return best

    def first(self, q):
        found = self.search(q, 2, self.profile.depth)
        is_far = found and found[0] == 3 and found[1] > self.profile.far
        return None if not found or found[0] < self.shortest or is_far else found

    def wait(self, match, at):
        self.plan = match, at
        return 1, 0

    def predict(self, p):
        profile = self.profile
        if profile.parsing == "None" or (self.plan and self.plan[1] > p):
            return 1, 0
        if profile.parsing == "Runs":
            length = self.matches(p, p - 1) if p >= self.floor else 0
            return (length, 1) if length >= 3 else (1, 0)
        match, self.plan = self.plan[0] if self.plan else self.first(p), None
        if not match:
            return 1, 0
        if profile.parsing == "Lazy" and match[0] < profile.lazy:
            depth = profile.depth // (4 if match[0] >= profile.good else 1)
            if found := self.search(p + 1, match[0], depth):
                return self.wait(found, p + 1)
        if profile.parsing.startswith("Scored") and match[0] < profile.nice:
            for k in range(1, 1 + int(profile.parsing[-1])):
                found = self.search(p + k, match[0] - 1, profile.depth >> k)
                if found and score(found) - score(match) > 4 * k - 2:
                    return self.wait(found, p + k)
        return self.backward(p, match) if profile.parsing == "Backward" else match

    def backward(self, p, match):
        if match[0] >= 256 or not (found := self.first(end := p + match[0])):
            return match
        (length, distance), start = found, end
        while start > p and length < 256 and start - distance > self.floor:
            if self.content[start - 1] != self.content[start - 1 - distance]:
                break
            start, length = start - 1, length + 1
        if start <= p + 1:
            moved = length, distance
            return self.backward(p, moved) if start == p else self.wait(moved, start)
        self.plan = found, end
        return match

    def accept(self, p, length):
        if length > self.profile.listed:
            keeps_last = self.profile.hash == "N" and self.profile.listed > 1
            for q in range(p + 1, min(p + length - keeps_last, len(self.hashes))):
                listed = self.chains[self.hashes[q]]
                del listed[bisect.bisect_left(listed, q)]


def score(match):
    return 4 * match[0] - match[1].bit_length()


def code_lengths(weights, most):
    heap = [(weights[symbol], 0, symbol) for symbol in sorted(weights)]
    while len(heap) < 2:
        after = max((node[2] for node in heap), default=-1) + 1
        heap.append((1, 0, after if after < 3 else 0))
    lengths, taken = [0] * (1 + max(node[2] for node in heap)), []

    def sift(place):
        while (child := 2 * place) <= len(heap):
            child += child < len(heap) and heap[child][:2] <= heap[child - 1][:2]
            if heap[place - 1][:2] <= heap[child - 1][:2]:
                break
            heap[place - 1], heap[child - 1], place = heap[child - 1], heap[place - 1], child

    def too_deep(node, depth):
        if isinstance(node[2], int):
            lengths[node[2]] = min(depth, most)
            return depth > most
        return (depth > most) + sum(too_deep(child, depth + 1) for child in node[2])

    for place in range(len(heap) // 2, 0, -1):
        sift(place)
    while len(heap) > 1:
        first, heap[0] = heap[0], heap.pop()
        sift(1)
        taken += (pair := (first, heap[0]))
        heap[0] = first[0] + pair[1][0], 1 + max(first[1], pair[1][1]), pair
        sift(1)
    if excess := too_deep(heap[0], 0):
        counts = collections.Counter(filter(None, lengths))
        for _ in range(excess // 2):
            length = max(n for n in counts if n < most and counts[n])
            counts.subtract([length, most])
            counts[length + 1] += 2
        symbols = [node[2] for node in taken if isinstance(node[2], int)]
        for symbol, length in zip(symbols, sorted(counts.elements(), reverse=True), strict=True):
            lengths[symbol] = length
    return lengths


def all_runs(literals, distances, correct=lambda run, length: run):
    runs, at = [], 0
    while at < len(literals) + len(distances):
        part, i = (literals, at) if at < len(literals) else (distances, at - len(literals))
        count = 1
        while part[i + count : i + count + 1] == [part[i]] and count < (6 if part[i] else 138):
            count += 1
        run = part[i], 0
        if count >= 3 and not part[i]:
            run = (18, count - 11) if count > 10 else (17, count - 3)
        elif count >= 3 and i and part[i - 1] == part[i]:
            run = 16, count - 3
        runs.append(run := correct(run, part[i]))
        at += run[1] + {16: 3, 17: 3, 18: 11}.get(run[0], 1)
    return runs


def run_lengths_of(runs):
    return (code_lengths(collections.Counter(run[0] for run in runs), 7) + [0] * 19)[:19]


def listed_count(run_lengths):
    return max(4, *(i + 1 for i, symbol in enumerate(ORDER) if run_lengths[symbol]))


def symbols_of(length, distance, is_spelled_out):
    """(alphabet, symbol, extra value, extra bits) of a match's two halves."""
    a, b = max(0, (length - 3).bit_length() - 3), max(0, (distance - 1).bit_length() - 2)
    first = 0, 257 + 4 * a + (length - 3 >> a), (length - 3) % 2**a, a
    second = 1, 2 * b + (distance - 1 >> b), (distance - 1) % 2**b, b
    return [(0, 285, 0, 0) if length == 258 and not is_spelled_out else first, second]


def spelled(value, bits):
    return "".join(str(value >> bit & 1) for bit in range(bits))


def body(symbols, *alphabets):
    """As a string of bits."""
    books = []
    for lengths in alphabets:
        books.append(book := {})
        code = 0
        for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
            book[symbol] = f"{code:015b}"[:length]
            code += 2 ** (15 - length)
    return "".join(books[which][symbol] + spelled(*extra) for which, symbol, *extra in symbols)


def dynamic(codes, symbols):
    counts = (len(codes.literals) - 257, 5), (len(codes.distances) - 1, 5), (codes.listed - 4, 4)
    listed = ((codes.run_lengths[symbol], 3) for symbol in ORDER[: codes.listed])
    runs = [(0, symbol, extra, RUN_BITS.get(symbol, 0)) for symbol, extra in codes.runs]
    head = "".join(spelled(*field) for field in (*counts, *listed)) + body(runs, codes.run_lengths)
    return head + body(symbols, codes.literals, codes.distances)


class Reader(Coder):
    """For blocks of fewer than 2**19 tokens."""

    tuning, wary = (6, 15, 15, 0), 0

    def corrected_match(self, matcher, p, had_match):
        near = [q for _, q in zip(range(128), matcher.chain(p), strict=False) if p - q <= 32768]
        candidates = [(n, p - q) for q in near if (n := matcher.matches(p, q)) >= 3]
        if candidates and not self.flag("is_unlisted", had_match):
            lengths = sorted({length for length, _ in candidates}, reverse=True)
            rank = self.number(0, "length_rank", had_match) if lengths[1:] else 0
            alike = [each for each in candidates if each[0] == lengths[rank]]
            return alike[self.number(0, "distance_rank", rank > 0) if alike[1:] else 0]
        length = self.number(3, "length")
        longer = [distance for n, distance in candidates if n > length]
        host = self.number(0, "host") if longer else 0
        return length, longer[host - 1] if host else self.number(1, "distance", length > 3)

    def token(self, matcher, p, count):
        """(length, distance, whether it is spelled out), or None at the block's end."""
        indices = {0: self.was_end_missed} | {2**k - 1: k - 5 for k in range(7, 17)}
        index = indices.get(count, None if count % 4096 else min(19, 11 + count // 4096))
        self.was_end_missed = 0
        if p == len(matcher.content) or (index is not None and self.flag("ends", index)):
            return None
        guess = matcher.predict(p)
        kind = min(8, 1 + (guess[0] - 2).bit_length()) if guess[1] else int(bool(matcher.plan))
        self.missed = self.flag("miss", self.missed, kind) if self.wary else self.flag("calm_miss")
        if not self.missed:
            self.wary = max(0, self.wary - 1)
            return *guess, 0
        matcher.plan = None
        if self.flag("is_end"):
            self.was_end_missed = 1
            return None
        self.wary, token = 4096, (1, 0)
        if not guess[1] or self.flag("is_match", kind):
            token = self.corrected_match(matcher, p, bool(guess[1]))
        if matcher.has_triples and token[1]:
            matcher.shortest = min(matcher.shortest, token[0])
        elif matcher.has_triples and guess[0] < 9:
            matcher.shortest = guess[0] + 1
        return *token, token[0] == 258 and self.flag("is_spelled_out")

    def count(self, index, low, guess):
        return self.number(low, "count", index) if self.flag("is_other_count", index) else guess

    def other_codes(self, guess):
        counts = self.count(0, 257, len(guess.literals)), self.count(1, 1, len(guess.distances))
        literals, distances = (
            [
                self.tree(4, "code_length", g) if self.flag("is_other_length", g) else g
                for g in (lengths + [0] * count)[:count]
            ]
            for lengths, count in zip(guess[:2], counts, strict=True)
        )

        def correct(run, length):
            if not self.flag("is_other_run", run[0]):
                return run
            kind = self.tree(2, "run", run[0])
            return (15 + kind, self.number(0, "run_extra")) if kind else (length, 0)

        runs = all_runs(literals, distances, correct)
        lengths = [self.tree(3, "run_length", g) for g in run_lengths_of(runs)]
        return Codes(literals, distances, runs, lengths, self.count(2, 4, listed_count(lengths)))

    def padded(self, bits):
        return bits + spelled(self.number(0, "padding"), -len(bits) % 8)

    def block(self, bits, symbols, covered, is_at_end):
        """The stream's bits with this block's, its type, and whether it is the last."""
        weights = (collections.Counter(s[1] for s in symbols if s[0] == which) for which in (0, 1))
        literals, distances = (code_lengths(each, 15) for each in weights)
        lengths = run_lengths_of(runs := all_runs(literals, distances))
        codes = Codes(literals, distances, runs, lengths, listed_count(lengths))
        forms = {1: body(symbols, *FIXED), 2: dynamic(codes, symbols)}
        size, kind = min(((len(form) + 10) // 8, kind) for kind, form in forms.items())
        kind *= not len(covered) <= min(65535, size - 4)
        is_last = is_at_end ^ self.flag("is_last_unexpected", is_at_end)
        if self.flag("is_other_type", not covered, kind):
            kind = (kind + 1 + self.flag("is_later_type", kind)) % 3
        bits += spelled(is_last + 2 * kind, 3)
        if kind == 0:
            stored = struct.pack("<HH", len(covered), 65535 - len(covered)) + covered
            bits, forms[0] = self.padded(bits), "".join(spelled(byte, 8) for byte in stored)
        elif kind == 2 and self.flag("are_other_codes"):
            forms[2] = dynamic(self.other_codes(codes), symbols)
        return bits + forms[kind], kind, is_last

    def stream(self, content):
        if self.flag("is_retuned"):
            number, bits, window = (self.number(0, "tuning") for _ in range(3))
            self.tuning = number, 16 - bits, 15 - window, self.flag("forgets")
        matcher, bits, p, is_last = Matcher(content, *self.tuning[:3]), "", 0, False
        self.was_end_missed = self.missed = 0
        while not is_last:
            start, count, symbols = p, 0, []
            while token := self.token(matcher, p, count):
                symbols += symbols_of(*token) if token[1] else [(0, content[p], 0, 0)]
                matcher.accept(p, token[0])
                p, count = p + token[0], count + 1
            symbols.append((0, 256, 0, 0))
            bits, kind, is_last = self.block(bits, symbols, content[start:p], p == len(content))
            if self.tuning[3] and not (kind or count):
                matcher.floor, matcher.plan = p + 1, None
        bits = self.padded(bits)
        return int(bits[::-1], 2).to_bytes(len(bits) // 8, "little")


def rebuild(section, content):
    """What follows the first gzip header."""
    start = next(at for at in range(4, 14) if section[at] < 128) + 1
    reader, out, part = Reader(section[start:]), b"", 0
    while True:
        size = len(content)
        if reader.flag("is_part"):
            size = part = reader.number(0, "part") if reader.flag("is_other_part") else part
        member, content = content[:size], content[size:]
        out += reader.stream(member) + struct.pack("<II", zlib.crc32(member), size)
        out += reader.string("between")
        if not (content or reader.flag("has_more")):
            return out
