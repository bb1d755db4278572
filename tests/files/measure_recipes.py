"""Prints what recipes add to archives: python -m tests.files.measure_recipes ARRAYS.npz...

Each array is saved as .npy and archived at tau 0. Each compressor then gzips that .npy file, and
its recipe is recorded and seen to rebuild it. A recipe adds its section, a checksum, a kind and a
length.
"""

import contextlib
import functools
import io
import sys
import tempfile
from pathlib import Path

import numpy as np

from nll_jax.cli.main import main as nll
from nll_jax.format.byte_fields import varints
from tests.files import deflaters


def _program(*command):
    return functools.partial(deflaters.by_program, command=command)


def _named(*names):
    return [deflaters.ALL[name] for name in names]


ROWS = {
    "zlib, levels 0 to 9": _named(*(f"zlib {level}" for level in range(10))),
    "GNU gzip, levels 1 to 9": [_program("gzip", f"-{level}") for level in range(1, 10)],
    "zlib-ng, levels 1 and 6": _named("zlib-ng 1", "zlib-ng 6"),
    "zlib-ng, level 9": _named("zlib-ng 9"),
    "pigz, level 1": [_program("pigz", "-1")],
    "pigz, level 6": [_program("pigz", "-6")],
    "libdeflate, levels 1, 6 and 9": _named("libdeflate 1", "libdeflate 6", "libdeflate 9"),
    "libdeflate, level 12": _named("libdeflate 12"),
    "ISA-L, levels 0 and 3": _named("ISA-L 0", "ISA-L 3"),
}


def archived(path, folder):
    """The .npy file's bytes, and the size of its archive."""
    with np.load(path) as stored:
        np.save(folder / "a.npy", stored["samples"])
        flags = ["--archive", "--force", "--axes", str(stored["axes"])]
    with contextlib.redirect_stdout(io.StringIO()):
        assert not nll(["encode", str(folder / "a.npy"), "-o", str(folder / "a.nll"), *flags])
    return (folder / "a.npy").read_bytes(), (folder / "a.nll").stat().st_size


def added_bytes(write, content):
    section, header_bytes = deflaters.record(source := write(content))
    assert deflaters.rebuild(section, content, 2**22) == source[header_bytes:]
    return len(section) + 4 + len(varints(5, len(section) + 4))


def main(paths):
    with tempfile.TemporaryDirectory() as folder:
        contents, sizes = zip(*(archived(path, Path(folder)) for path in paths), strict=True)
    print("| Compressor | Of all the files | Of the worst one |\n| --- | --- | --- |")
    for name, writers in ROWS.items():
        added = np.array([[added_bytes(write, each) for each in contents] for write in writers])
        total, worst = added.sum(axis=1).max() / sum(sizes), (added / sizes).max()
        print(f"| {name} | {total:.2%} | {worst:.2%} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
