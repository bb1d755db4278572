import lzma

from nll_jax.evaluation.arrays import Array
from nll_jax.evaluation.bench.scaling import mosaic, noisy_mosaic


def test_the_scaling_images_give_a_dictionary_coder_nothing_to_copy(photo):
    repeated = mosaic(photo, 384, 512)
    fresh = noisy_mosaic(Array(photo), 384, 512)
    assert fresh.dtype == photo.dtype and abs(fresh.astype(int) - repeated).max() == 1
    # The plain mosaic repeats the photograph over and over, and LZMA stores it about once.
    assert len(lzma.compress(fresh.tobytes())) > 10 * len(lzma.compress(repeated.tobytes()))
