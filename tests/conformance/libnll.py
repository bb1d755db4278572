"""native/include/nll.h, for tests."""

import ctypes as c

import numpy as np

REFUSALS = "format", "damaged", "unsupported", "model", "limit", "memory", "callback", "argument"
CODES = None, *REFUSALS, "bound"
Axes = c.c_uint64 * 8


def struct(*fields):
    return type("Struct", (c.Structure,), {"_fields_": fields})


def each(kind, names):
    return [(name, kind) for name in names.split()]


Error = struct(("code", c.c_int), ("message", c.c_char * 252))
Limits = struct(
    *each(c.c_uint64, "max_pixels max_samples max_channels max_pages max_metadata_bytes")
)
Info = struct(
    *each(c.c_uint64, "file_bytes pages"),
    ("model_name", c.c_char_p),
    *each(c.c_uint32, "model_hash format_version effort"),
    *each(c.c_bool, "layered archived"),
)
Page = struct(
    ("shape", Axes),
    ("bytes", c.c_uint64),
    ("nodata", c.c_uint8 * 8),
    ("taus", c.POINTER(c.c_double)),
    ("exact_channels", c.POINTER(c.c_uint64)),
    *each(c.c_uint32, "tau_count exact_count type sample_bytes axis_count"),
    ("axes", c.c_char * 9),
    *each(c.c_bool, "has_nodata big_endian"),
)
Region = struct(("start", Axes), ("shape", Axes))
Read = c.CFUNCTYPE(c.c_bool, c.c_void_p, c.c_uint64, c.c_void_p, c.c_size_t)
Write = c.CFUNCTYPE(c.c_bool, c.c_void_p, c.c_void_p, c.c_size_t)
Visit = c.CFUNCTYPE(c.c_bool, c.c_void_p, c.c_uint64, *[c.c_void_p, c.c_size_t] * 2)


class Refusal(Exception):
    def __init__(self, code, message):
        super().__init__(message)
        self.code = code


class Context:
    def __init__(self, path, threads=1):
        self.calls = calls = c.CDLL(str(path))
        calls.nll_context_new.restype = c.c_void_p
        calls.nll_info.restype, calls.nll_page.restype = c.POINTER(Info), c.POINTER(Page)
        calls.nll_type_name.restype = c.c_char_p
        self.handle = c.c_void_p(calls.nll_context_new(threads))

    def call(self, name, *arguments):
        """An int is a uint64_t or, as the tests run on 64 bits, a size_t."""
        error = Error()
        words = [c.c_uint64(word) if isinstance(word, int) else word for word in arguments]
        if result := getattr(self.calls, f"nll_{name}")(*words, c.byref(error)):
            assert result == error.code and error.message
            raise Refusal(CODES[result], error.message.decode())

    def add_model(self, data):
        self.call("context_add_model", self.handle, data, len(data))


class File:
    """Opens `data` from memory, or through a callback that adds to `reads`, if that is a list."""

    handle = None

    def __init__(self, context, data, reads=None, **limits):
        def read(user, offset, buffer, size):
            reads.append((offset, size))
            c.memmove(buffer, data[offset : offset + size], size)
            return None not in reads

        self.context, self.data, self.read = context, data, Read(read)
        self.handle = c.c_void_p()
        source = ("open_memory", data) if reads is None else ("open", self.read, None)
        rest = len(data), c.byref(Limits(**limits)), c.byref(self.handle)
        context.call(source[0], context.handle, *source[1:], *rest)
        self.info = context.calls.nll_info(self.handle).contents
        numbers = map(c.c_uint64, range(self.info.pages))
        self.pages = [context.calls.nll_page(self.handle, n).contents for n in numbers]

    def __del__(self):
        self.context.calls.nll_close(self.handle)

    def call(self, name, *arguments):
        self.context.call(name, self.handle, *arguments)

    def empty(self, number, shape=None):
        page = self.pages[number]
        dtype = self.context.calls.nll_type_name(page.type).decode()
        return np.empty(page.shape[: page.axis_count] if shape is None else shape, dtype)

    def decode(self):
        out = np.empty(sum(page.bytes for page in self.pages), np.uint8)
        self.call("decode", out.ctypes, out.nbytes)
        pieces = np.split(out, np.cumsum([page.bytes for page in self.pages]))[:-1]
        likes = map(self.empty, range(len(pieces)))
        return [p.view(a.dtype).reshape(a.shape) for p, a in zip(pieces, likes, strict=True)]

    def decode_page(self, number, start=None, shape=None):
        out = self.empty(number, shape)
        region = None if start is None else c.byref(Region(Axes(*start), Axes(*shape)))
        self.call("decode_page", number, region, out.ctypes, out.nbytes)
        return out

    def tile_at(self, number, point):
        tile = Region()
        self.call("tile_at", number, Axes(*point), c.byref(tile))
        return tile.start[: len(point)], tile.shape[: len(point)]

    def metadata(self):
        def visit(user, page, name, name_size, value, size):
            pages[page][c.string_at(name, name_size).decode()] = c.string_at(value, size)
            return True

        pages = [{} for _ in self.pages]
        self.call("metadata", Visit(visit), None)
        return pages

    def restore(self):
        pieces = []
        write = Write(lambda user, start, size: not pieces.append(c.string_at(start, size)))
        self.call("restore", write, None, None)
        return b"".join(pieces)
