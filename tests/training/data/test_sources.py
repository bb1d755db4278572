import logging
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from nll_jax import NllError
from nll_jax.training.data import sources, split
from nll_jax.training.data.crops import Crops


@pytest.fixture
def folder(image_folder, tmp_path):
    return Path(shutil.copytree(image_folder, tmp_path / "images"))


def test_every_twelfth_image_is_set_aside(tmp_path):
    names = [f"{part}/{i:02}.png" for part in "ab" for i in range(10)]
    for name in [*names, "a/LICENSE", "a/._00.png", ".thumbnails/0.png"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "b/loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "a/pipe.png")
    assert split.list_images(tmp_path) == [tmp_path / name for name in names]
    assert split.validation_images(tmp_path) == [tmp_path / "a/05.png", tmp_path / "b/07.png"]


@pytest.mark.parametrize(
    ("suffixes", "expected"),
    [
        (["npz"] * 18, ["05.npz", "17.npz"]),
        (["png"] * 12 + ["npz"] * 6, ["05.png", "17.npz"]),
        # The stack task sets aside 05.png, and the others 06.png.
        (["npz"] + ["png"] * 11, []),
    ],
)
def test_no_task_trains_on_a_file_that_is_called_set_aside(tmp_path, suffixes, expected):
    for index, suffix in enumerate(suffixes):
        (tmp_path / f"{index:02}.{suffix}").touch()
    assert [path.name for path in split.validation_images(tmp_path)] == expected


def test_awkward_files_are_used_or_reported(tmp_path, photo, micro_config, cache_dir, caplog):
    image = Image.fromarray(photo)
    image.save(tmp_path / "UPPER.PNG")
    image.save(tmp_path / "no suffix", "PNG")
    image.convert("L").save(tmp_path / "grey.png")
    image.quantize(9).save(tmp_path / "palette.png")
    Image.fromarray(np.dstack([photo, photo[..., 0]])).save(tmp_path / "alpha.png")
    image.crop((0, 0, 30, 7)).save(tmp_path / "small.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "UPPER.PNG").read_bytes()[:200])
    (tmp_path / "empty\x1b[2J.jpg").touch()
    (tmp_path / "link.png").symlink_to(tmp_path / "nowhere")
    np.save(tmp_path / "float.npy", photo / 255)
    arrays = {"signed.npy": photo.view("i1"), "row.npy": photo.ravel(), "stack.npy": photo[None]}
    for name, array in arrays.items():
        np.save(tmp_path / name, array)
    (tmp_path / "notes.txt").write_text("not an image")

    caplog.set_level(logging.INFO, "nll_jax")
    images = sources.open_source(str(tmp_path), cache_dir)
    found = {entry.name: images.pixels(entry) for entry in images.entries}
    for name in ("UPPER.PNG", "no suffix", "alpha.png"):
        np.testing.assert_array_equal(found[name], photo)
    np.testing.assert_array_equal(found["grey.png"][..., 0], image.convert("L"))
    np.testing.assert_array_equal(found["palette.png"], image.quantize(9).convert("RGB"))

    batches = list(Crops(micro_config(num_steps=30), images).batches(0))
    assert {batch.image.shape for batch in batches} == {(4, 8, 8, 3)}
    for name in ("small.png", "cut.png", "empty\x1b[2J.jpg", "link.png", "float.npy", *arrays):
        assert f"{name!r}: skipped" in caplog.text
    assert "notes.txt" in caplog.text
    assert not any("\x1b" in message for message in caplog.messages)


def test_deep_stacks_keep_their_depth_or_scale_to_8_bits(tmp_path, micro_config, cache_dir):
    page = (np.arange(4096) - 1024).astype(np.int16).reshape(64, 64)
    tifffile.imwrite(tmp_path / "scan.tif", np.stack([page, page.T]), photometric="minisblack")
    images = sources.open_source(str(tmp_path), cache_dir)
    assert [entry.name for entry in images.entries] == ["scan.tif, page 1", "scan.tif, page 2"]

    for augmentation, max_value, channels, shift in (("native", 4095, 1, 0), ("none", 255, 3, 4)):
        config = micro_config(**{"data.augmentation": augmentation, "data.crop_size": 64})
        batch = next(Crops(config, images).batches(0))
        assert set(batch.max_value) == {max_value} and set(batch.channels) == {channels}
        expected = (page + 1024) >> shift
        for plane in np.moveaxis(batch.image[0], 2, 0):
            assert np.array_equal(plane, expected) or np.array_equal(plane, expected.T)


def test_an_image_is_decoded_once_until_the_folder_changes(folder, tmp_path, monkeypatch):
    decoded, read = [], sources.read_pages
    monkeypatch.setattr(sources, "read_pages", lambda path: decoded.append(path) or read(path))
    cache = tmp_path / "cache"
    first = sources.open_source(str(folder), str(cache))
    assert sources.open_source(str(folder), str(cache)).digest == first.digest
    assert len(decoded) == 13
    assert len(pickle.dumps(first)) < 1000

    original = np.asarray(Image.open(folder / "00.png"))
    Image.new("RGB", (80, 72), "red").save(folder / "00.png")
    changed = sources.open_source(str(folder), str(cache))
    assert changed.digest != first.digest
    assert changed.pixels(changed.entries[0])[0, 0].tolist() == [255, 0, 0]
    assert len(list(cache.glob("*/*"))) == 1
    np.testing.assert_array_equal(first.pixels(first.entries[0]), original)


@pytest.mark.parametrize("file", ["pixels", "index.json"])
def test_a_damaged_cache_is_made_again(folder, tmp_path, file):
    sources.open_source(str(folder), str(tmp_path / "cache"))
    os.truncate(next(tmp_path.glob(f"cache/*/*/{file}")), 100)
    images = sources.open_source(str(folder), str(tmp_path / "cache"))
    np.testing.assert_array_equal(images.pixels(images.entries[-1]), Image.open(folder / "12.png"))


def test_refusals(folder, tmp_path, micro_config, cache_dir):
    with pytest.raises(NllError, match="--config.data.source=FOLDER"):
        sources.open_source("")
    with pytest.raises(NllError, match="is not a folder"):
        sources.open_source(str(tmp_path / "absent"))
    with pytest.raises(NllError, match="data.cache_dir"):
        sources.open_source(str(folder), str(folder / "00.png"))
    (tmp_path / "empty").mkdir()
    with pytest.raises(NllError, match="no readable training image"):
        Crops(micro_config(), sources.open_source(str(tmp_path / "empty"), cache_dir))
