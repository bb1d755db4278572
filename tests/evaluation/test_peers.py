import imagecodecs
import numpy as np
import pytest

from nll_jax import NllError
from nll_jax.evaluation.array_peers import choose_peers
from nll_jax.evaluation.peers import PEERS

BOUNDED = [name for name, peer in PEERS.items() if not peer.qualities]
LOSSY = [name for name, peer in PEERS.items() if peer.qualities]


def images(photo):
    rng = np.random.default_rng(0)
    photo = photo[:20, :24]
    deep = photo.astype(np.int32) * 4 + rng.integers(0, 4, photo.shape)
    return {
        "rgb": [photo],
        "grey": [photo[:, :, 0]],
        "one channel": [photo[:, :, :1]],
        "two channels": [photo[:, :, :2]],
        "colour under alpha 0": [np.dstack([photo, np.uint8(photo[:, :, 0] > 200) * 255])],
        "five channels": [np.dstack([photo, photo[:, :, :2]])],
        "one pixel": [photo[:1, :1]],
        "three rows": [photo[:3]],
        "noise": [rng.integers(0, 256, (20, 24, 3), np.uint8)],
        "mask": [photo[:, :, 0] > 190],
        "8 bits in 16": [photo.astype(np.uint16)],
        "10-bit rgb": [deep.astype(np.uint16)],
        "signed": [(deep[:, :, 0] - 2000).astype(np.int16)],
        "both ends": [np.array([[-32768, 32767, 0, 32766]] * 4, np.int16)],
        "pages": [deep[:, :, 0].astype(np.uint16), photo[:9, :7]],
    }


def round_trip(peer, pages, level):
    (set_up,) = peer.set_ups(pages, level)
    files = set_up.encode()
    return sum(map(len, files)), set_up.decode(files)


@pytest.mark.parametrize("name", BOUNDED)
def test_bounded_peers_keep_the_bound_on_every_kind_of_image(name, photo):
    peer = PEERS[name]
    for kind, pages in images(photo).items():
        if name == "webp" and kind in ("10-bit rgb", "signed", "both ends", "pages"):
            with pytest.raises(NllError, match="at most 8 bits"):
                round_trip(peer, pages, 0)
            continue
        for tau in (0, 2, 300) if peer.near_lossless else (0,):
            _, decoded = round_trip(peer, pages, tau)
            for page, back in zip(pages, decoded, strict=True):
                assert (back.shape, back.dtype) == (page.shape, page.dtype), kind
                assert np.abs(back.astype(int) - page).max() <= tau, (kind, tau)


@pytest.mark.parametrize("name", ["jpeg-ls", "lerc", "jpeg-xl-7"])
def test_near_lossless_peers_use_all_of_the_bound(name, photo):
    size, (decoded,) = round_trip(PEERS[name], [photo], 3)
    assert np.abs(decoded.astype(int) - photo).max() == 3
    assert size < round_trip(PEERS[name], [photo], 0)[0]


@pytest.mark.parametrize("name", LOSSY)
def test_lossy_peers_trade_size_for_error(name, photo):
    peer = PEERS[name]
    for image in (photo, photo[:, :, 1]):
        low, high = (round_trip(peer, [image], peer.qualities[i]) for i in (0, -1))
        assert low[0] < high[0]
        errors = [np.abs(pages[0].astype(int) - image).mean() for _, pages in (low, high)]
        # Even the lowest quality is a fine one. Swapped channels would err by tens of levels.
        assert errors[1] < errors[0] < 4


def test_jpeg_ls_gets_the_true_depth_of_shifted_samples(photo):
    signed = (photo[:, :, 0].astype(np.int16) * 4 - 1000).astype(np.int16)
    (file,) = next(PEERS["jpeg-ls"].set_ups([signed], 0)).encode()
    assert file[file.index(b"\xff\xf7") + 4] == 10  # the frame header's sample precision
    np.testing.assert_array_equal(imagecodecs.jpegls_decode(file), signed - signed.min())


def test_choosing_peers():
    assert choose_peers([]) == ([], [])
    assert len(choose_peers(None)[0]) == len(PEERS)
    with pytest.raises(NllError, match="no peer named 'flif'; choose from png"):
        choose_peers(["flif"])
