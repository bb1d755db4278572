import numpy as np
import pytest
import tifffile
from PIL import Image

from nll_jax import NllError
from nll_jax.evaluation.images import content_hash, find_images, packaged_photographs, to_grey
from nll_jax.evaluation.report import published


def test_a_folder_is_listed_in_order_and_split_as_in_training(tmp_path, photo):
    (tmp_path / "sub").mkdir()
    (tmp_path / "LICENSE").write_text("not an image")
    for index in range(18):
        Image.fromarray(photo[:2, :2]).save(tmp_path / "sub" / f"{index:02}.PNG")
    assert [i.name for i in find_images(str(tmp_path))] == [f"sub/{i:02}.PNG" for i in range(18)]
    set_aside = find_images(str(tmp_path), set_aside=True)
    assert [image.name for image in set_aside] == ["sub/05.PNG", "sub/17.PNG"]


def test_every_page_is_read_at_full_depth_in_native_order(tmp_path):
    stack = np.arange(-30000, 30000, 1000, np.int16).reshape(2, 5, 6)
    tifffile.imwrite(tmp_path / "stack.tif", stack, byteorder=">", photometric="minisblack")
    (image,) = find_images(str(tmp_path / "stack.tif"))
    np.testing.assert_array_equal(np.stack(image.read()), stack, strict=True)


def test_grey_is_the_usual_luma(photo):
    grey = to_grey(photo)
    assert grey.dtype == np.uint8
    # Pillow's weights have 16 bits, so it rounds a rare sample the other way.
    assert np.abs(grey.astype(int) - Image.fromarray(photo).convert("L")).mean() < 0.01
    assert to_grey(np.full((1, 1, 4), 65535, np.uint16)).tolist() == [[65535]]
    np.testing.assert_array_equal(to_grey(photo[:, :, :2]), photo[:, :, 0])


def test_the_hash_follows_samples_shape_type_and_pages():
    page = np.arange(12, dtype=np.uint16).reshape(3, 4)
    others = [[page + 1], [page.reshape(4, 3)], [page.astype(np.int16)], [page, page]]
    assert len({content_hash(pages) for pages in [[page], *others]}) == 5
    assert content_hash([np.asfortranarray(page)]) == content_hash([page])


def test_sources_without_images_are_refused(tmp_path):
    with pytest.raises(NllError, match="has no images"):
        find_images(str(tmp_path))
    for source in (str(tmp_path / "absent"), ""):
        with pytest.raises(NllError, match="not a folder, a file or tfds:NAME"):
            find_images(source)
    with pytest.raises(NllError, match="needs a training folder"):
        find_images(str(tmp_path / "absent"), set_aside=True)


def test_the_packaged_photographs_are_there():
    for image in packaged_photographs():
        (page,) = image.read()
        assert (page.dtype, page.shape[2]) == (np.uint8, 3)


def test_only_a_whole_dataset_of_the_paper_is_recognised():
    kodak = [f"kodim{number:02}.png" for number in range(1, 25)]
    assert published.recognise("folder", kodak) == "kodak"
    assert published.recognise("folder", kodak[:4]) is None
    assert published.recognise("tfds:div2k/bicubic_x2", list(map(str, range(100)))) == "div2k"
    assert published.recognise("tfds:div2k", ["validation/00000"]) is None
