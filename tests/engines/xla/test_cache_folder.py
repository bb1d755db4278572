import os

import pytest

from nll_jax.engines.xla import cache_folder

OURS = [f"nll-{digit * 64}" for digit in "abc"]
JAX_KEY = f"jit_f-{'0' * 64}"


def put(folder, name, read=0, written=0):
    (folder / name).write_bytes(bytes(100))
    os.utime(folder / name, (read, written))


@pytest.mark.parametrize(("limit", "left"), [(-1, 3), (300, 3), (299, 2), (100, 1), (0, 0)])
def test_the_least_recently_used_go_first(tmp_path, limit, left):
    put(tmp_path, OURS[0], read=30, written=1)
    put(tmp_path, OURS[1], read=2, written=20)
    put(tmp_path, OURS[2], read=10, written=10)
    cache_folder.trim(tmp_path, limit, with_jax_entries=False)
    assert sorted(os.listdir(tmp_path)) == OURS[:left]


def test_only_entries_are_removed(tmp_path):
    (tmp_path / "images").mkdir()
    (tmp_path / OURS[1]).mkdir()
    others = ["nll-notes", "my-cache", f"{OURS[0]}.txt", f"images/{OURS[0]}"]
    of_jax = [f"{JAX_KEY}-{ending}" for ending in ("cache", "cache.crc", "atime")]
    for name in (*others, *of_jax, OURS[0], f"{OURS[0]}.{'0' * 32}"):
        put(tmp_path, name)

    def left():
        return {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}

    cache_folder.trim(tmp_path, 0, with_jax_entries=False)
    assert left() == {"images", OURS[1], *others, *of_jax}
    cache_folder.trim(tmp_path, 0, with_jax_entries=True)
    assert left() == {"images", OURS[1], *others}
