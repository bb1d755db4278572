"""Willem van Schaik's PngSuite through the command, judged by pypng."""

import numpy as np
import png
import pytest

# Chunks that restate the samples or the palette, and so may change with them.
SAMPLE_CHUNKS = (b"IHDR", b"IDAT", b"tRNS", b"bKGD", b"sBIT")


def read(path):
    """The colours and the alpha in the file's own units, the depth of those, and its chunks."""
    data = path.read_bytes()
    width, height, rows, info = png.Reader(bytes=data).read()
    samples = np.array([list(row) for row in rows]).reshape(height, width, -1)
    depth = info["bitdepth"]
    if not info["greyscale"] and info["planes"] == 1:
        entries = np.array([(*entry, 255)[:4] for entry in info["palette"]])
        samples, depth = entries[samples[:, :, 0]], 8
    elif not info["alpha"]:
        opaque = (samples != info.get("transparent", -1)).any(axis=2)
        samples = np.dstack([samples, opaque * (2**depth - 1)])
    chunks = sorted((kind, bytes(body)) for kind, body in png.Reader(bytes=data).chunks())
    return samples[:, :, :-1], samples[:, :, -1], depth, chunks


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0, 2])
def test_sound_files_come_back_and_damaged_ones_are_refused(nll, data_dir, tmp_path, tau):
    originals = sorted((data_dir / "pngsuite").glob("*.png"))
    sound = [path for path in originals if not path.name.startswith("x")]
    assert len(sound) > 150

    encoded = nll("encode", data_dir / "pngsuite", "-o", "coded", "--tau", tau, "--json")
    failed = [file["input"] for file in encoded.report["files"] if file["status"] == "failed"]
    assert encoded.status == 1
    assert failed == [str(path) for path in originals if path not in sound]
    assert len(encoded.err.splitlines()) == len(failed)
    assert nll("decode", "coded", "-o", "back", "--quiet") == (0, "", "")
    assert sorted(path.name for path in (tmp_path / "back").iterdir()) == [p.name for p in sound]

    moved = 0
    for path in sound:
        colours, alpha, depth, chunks = read(path)
        new_colours, new_alpha, new_depth, new_chunks = read(tmp_path / "back" / path.name)
        assert (new_colours.shape, new_depth) == (colours.shape, depth), path.name
        assert np.abs(new_colours - colours).max() <= tau, path.name
        assert np.array_equal(new_alpha, alpha), path.name
        free = SAMPLE_CHUNKS if tau else SAMPLE_CHUNKS[:2]
        kept, new_kept = ([c for c in each if c[0] not in free] for each in (chunks, new_chunks))
        assert new_kept == kept, path.name
        moved += not np.array_equal(new_colours, colours)
    assert bool(moved) == bool(tau)
