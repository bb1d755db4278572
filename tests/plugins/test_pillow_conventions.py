"""The plugin treats files, streams and damage as Pillow's own PNG and TIFF plugins do."""

import copy
import dataclasses
import io
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageFile, ImageSequence

import nll_jax
from nll_jax.codec.pages import encode_pages
from nll_jax.format import container
from nll_jax.format.document import Page
from nll_jax.plugins.pillow import NllImageFile

GOLDEN = Path(__file__).parents[1] / "golden"
STILL = pytest.mark.parametrize("format", ["PNG", "NLL"])
PAGED = pytest.mark.parametrize("format", ["TIFF", "NLL"])


class Watched(io.BytesIO):
    """Counts the bytes that are read, and gives at most `most` at a time."""

    count, most = 0, 2**30

    def read(self, size=-1):
        piece = super().read(size if size < 0 else min(size, self.most))
        self.count += len(piece)
        return piece


def saved(format, first, *others, **options):
    stream = io.BytesIO()
    first.save(stream, format, save_all=bool(others), append_images=others, **options)
    return stream.getvalue()


def flipped(data, position):
    changed = bytearray(data)
    changed[position] ^= 0x10
    return bytes(changed)


def opened(data):
    return Image.open(io.BytesIO(data))


def contents(image):
    return image.mode, image.size, image.tobytes()


@pytest.fixture(scope="module")
def frames(photo):
    return [Image.fromarray(part) for part in (photo[:20, :30], photo, photo[:9, :11, 0])]


@pytest.fixture(scope="module")
def still(frames):
    return {format: saved(format, frames[1], dpi=(254, 254)) for format in ("PNG", "NLL")}


@pytest.fixture(scope="module")
def paged(frames):
    return {format: saved(format, *frames) for format in ("TIFF", "NLL")}


@pytest.fixture
def on_disk(tmp_path):
    def write(data):
        (tmp_path / "image").write_bytes(data)
        return tmp_path / "image"

    return write


@pytest.fixture
def lenient(monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)


@PAGED
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize(("frame", "is_loaded"), [(0, False), (2, False), (2, True)])
def test_a_clone_holds_the_current_frame(paged, frames, on_disk, format, clone, frame, is_loaded):
    with Image.open(on_disk(paged[format])) as image:
        image.seek(frame)
        if is_loaded:
            image.load()
        twin = clone(image)
        assert (contents(twin), twin.info) == (contents(frames[frame]), image.info)
        twin.paste(0, (0, 0, 5, 5))
        assert contents(image) == contents(frames[frame])
        image.seek(1)
        assert contents(image) == contents(frames[1])


def test_an_unpickled_image_is_a_whole_image_of_one_frame(paged, frames):
    image = opened(paged["NLL"])
    image.seek(2)
    image.putpixel((0, 0), 7)
    with pickle.loads(pickle.dumps(image)) as twin:
        assert twin == image == copy.deepcopy(twin)
        assert (twin.format, twin.getpixel((0, 0))) == ("NLL", 7)
        assert len(ImageSequence.all_frames(twin)) == 1
        twin.verify()
        assert contents(opened(saved("NLL", twin))) == contents(image)
    twin.close()


@STILL
def test_verify_finds_damage_that_open_does_not(still, format):
    data = still[format]
    opened(data).verify()
    for bad in (flipped(data, len(data) // 2), data[: len(data) // 2]):
        image = opened(bad)
        with pytest.raises((OSError, SyntaxError)):
            image.verify()


def test_verify_covers_every_byte_and_needs_no_model():
    file = container.Container((GOLDEN / "layered-effort1-uint8.nll").read_bytes(), None)
    chunks = [bytes(file.front(0)), b"a later release's section", bytes(file.tile(0))]
    sections = ((2, *container.sealed_lengths(chunks[1:2])),)
    header = dataclasses.replace(file.header, model_hash=b"else", sections=sections)
    data = container.assemble(header, chunks)
    opened(data).verify()
    for position in range(len(container.MAGIC), len(data)):
        for bad in (flipped(data, position), data[:position]):
            with pytest.raises(nll_jax.FormatError) as caught:
                opened(bad).verify()
            assert isinstance(caught.value, OSError)


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda data: flipped(data, 4), nll_jax.FormatError),
        (lambda data: flipped(data, 9), nll_jax.DamagedFileError),
        (lambda data: flipped(data, -9), nll_jax.DamagedFileError),
        (lambda data: data[:-1], nll_jax.DamagedFileError),
        (lambda data: data + b"\0", nll_jax.DamagedFileError),
        (lambda data: rebuilt(data, model_hash=b"else"), nll_jax.WrongModelError),
    ],
)
def test_a_refusal_is_an_os_error_too_and_pickles(still, change, kind):
    with pytest.raises(kind) as caught:
        opened(change(still["NLL"])).load()
    twin = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(twin, OSError)
    assert (type(twin), str(twin)) == (caught.type, caught.value.args[0])


def rebuilt(data, **fields):
    header = container.Container(data, None).header
    return dataclasses.replace(header, **fields).to_bytes() + data[len(header.to_bytes()) :]


@pytest.mark.parametrize("entry", [{"resolution": b"1"}, {"maximum": b"x"}, {"maximum": b"0"}])
def test_malformed_metadata_is_damage(params, entry):
    data = encode_pages(params, [Page(np.zeros((4, 4), np.uint8), entry)], 0)
    with pytest.raises(OSError, match="metadata is damaged"):
        opened(data).load()


def parsed(data, size):
    parser = ImageFile.Parser()
    for start in range(0, len(data), size):
        parser.feed(data[start : start + size])
    return parser.close()


@STILL
@pytest.mark.parametrize("size", [1, 7, 1000, 10**6])
def test_the_parser_takes_pieces_of_any_size(still, frames, format, size):
    image = parsed(still[format], size)
    assert (contents(image), image.info["dpi"]) == (contents(frames[1]), (254, 254))
    with pytest.raises(OSError):
        parsed(still[format][:-100], size)


def test_a_parsed_image_keeps_its_frames(paged, frames):
    image = parsed(paged["NLL"], 100)
    assert ImageSequence.all_frames(image, contents) == list(map(contents, frames))


def test_only_what_is_needed_is_read(frames):
    data = saved("NLL", *frames, comment="a comment")
    header = container.Container(data, None).header
    # Pillow reads 16 bytes to find the plugin, and the header's start is read twice.
    header_bytes = len(header.to_bytes()) + 16
    stream = Watched(data)
    image = Image.open(stream)
    image.seek(2)
    assert image.info["comment"] == b"a comment"
    assert stream.count <= 16 + header_bytes + header.sections[0][1]
    stream.count = 0
    image.load()
    assert stream.count <= 2 * header_bytes + header.tile_lengths[-1] < len(data) / 10


def test_tiles_are_read_from_a_stream_that_gives_little_at_a_time(frames, small_tiles):
    stream = Watched(saved("NLL", frames[1]))
    stream.most = 16
    assert contents(Image.open(stream)) == contents(frames[1])


@STILL
def test_a_pipe_and_a_stream_that_is_not_at_its_start(still, frames, format):
    reader, writer = os.pipe()
    small = saved(format, frames[2])
    os.write(writer, small)
    os.close(writer)
    with open(reader, "rb") as pipe:
        assert contents(Image.open(pipe)) == contents(frames[2])
    stream = io.BytesIO(still[format])
    stream.seek(20)
    assert contents(Image.open(stream)) == contents(frames[1])
    stream = io.BytesIO(b"before" + still[format])
    stream.seek(6)
    assert contents(Image.OPEN[format][0](stream)) == contents(frames[1])


@STILL
@pytest.mark.parametrize("action", ["load", "verify", "close", "__exit__"])
def test_a_still_closes_the_file_that_pillow_opened(still, on_disk, format, action):
    image = Image.open(on_disk(still[format]))
    file = image.fp
    assert not file.closed
    getattr(image, action)()
    assert file.closed


@STILL
@pytest.mark.parametrize("action", ["load", "verify", "__exit__"])
def test_the_callers_file_stays_open(still, on_disk, format, action):
    with open(on_disk(still[format]), "rb") as file:
        getattr(Image.open(file), action)()
        assert not file.closed


@PAGED
def test_frames_keep_the_file_open_until_the_image_is_closed(paged, frames, on_disk, format):
    image = Image.open(on_disk(paged[format]))
    file = image.fp
    for number in (1, 2, 0):
        image.seek(number)
        assert contents(image) == contents(frames[number])
    assert not file.closed
    image.close()
    assert file.closed
    for use in (image.load, lambda: image.seek(1)):
        with pytest.raises(ValueError, match="closed image"):
            use()


@STILL
def test_loaded_samples_can_be_written(still, format):
    image = opened(still[format])
    image.load()[0, 0] = 1, 2, 3
    assert image.getpixel((0, 0)) == (1, 2, 3)


def test_a_named_file_is_opened_again_unless_it_has_changed(paged, still, frames, on_disk):
    with Image.open(on_disk(paged["NLL"])) as image:
        image.verify()
    image.seek(2)
    assert contents(image) == contents(frames[2])
    on_disk(still["NLL"])
    image.seek(0)
    with pytest.raises(OSError, match="has changed"):
        image.load()


@pytest.mark.parametrize("by_name", [True, False])
def test_all_frames_can_be_saved_over_their_own_file(paged, frames, on_disk, by_name):
    path = on_disk(paged["NLL"])
    with open(path, "rb") as file, Image.open(path if by_name else file) as image:
        image.save(path, "NLL", save_all=True, comment="new")
    back = opened(path.read_bytes())
    assert back.info["comment"] == b"new"
    assert ImageSequence.all_frames(back, contents) == list(map(contents, frames))


@STILL
def test_a_truncated_image_loads_if_that_is_asked_for(frames, small_tiles, lenient, format):
    samples = np.asarray(opened(saved(format, frames[1])[:-500]))
    assert np.array_equal(samples[:24], np.asarray(frames[1])[:24])
    assert not samples[-1, -32:].any()


def test_lost_metadata_is_done_without_and_verify_stays_strict(still, frames, lenient):
    data = still["NLL"]
    image = opened(flipped(data, len(container.Container(data, None).header.to_bytes())))
    assert (contents(image), image.info) == (contents(frames[1]), {"tau": 0})
    with pytest.raises(OSError, match="section 0 is damaged"):
        image.verify()


@PAGED
def test_a_bomb_is_refused_in_any_frame(paged, format, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    image = opened(paged[format])
    for _ in range(2):
        with pytest.raises(Image.DecompressionBombError):
            image.seek(1)
            image.load()
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with pytest.raises(Image.DecompressionBombError):
        opened(paged[format])


def test_a_frame_without_a_mode_leaves_the_current_one(params):
    pages = [Page(np.ones((2, 3), np.uint8)), Page(np.zeros((4, 4, 5), np.uint8))]
    image = NllImageFile(io.BytesIO(encode_pages(params, pages, 0)))
    with pytest.raises(OSError, match="no mode"):
        image.seek(1)
    assert (image.tell(), contents(image)) == (0, ("L", (3, 2), b"\1" * 6))
