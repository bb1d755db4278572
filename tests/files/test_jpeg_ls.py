import imagecodecs
import numpy as np
import pytest

from nll_jax.files.formats import jpeg_ls


@pytest.mark.parametrize("error", [0, 2])
@pytest.mark.parametrize("precision", [7, 8, 12, 16])
def test_a_stream_has_its_precision_and_its_samples(photo, precision, error):
    colour = photo.astype("u4") << 8 >> (16 - precision)
    ways = jpeg_ls.BY_PLANE, jpeg_ls.BY_LINE, jpeg_ls.BY_SAMPLE
    for samples, way in [(colour[..., 0], jpeg_ls.BY_PLANE), *((colour, way) for way in ways)]:
        stream = jpeg_ls.encode(samples, precision, error, way, "science")
        assert stream[:4] == b"\xff\xd8\xff\xf7" and stream[6] == precision
        channels_in_scan = stream[stream.index(b"\xff\xda") + 4]
        assert channels_in_scan == (1 if way == jpeg_ls.BY_PLANE else 3)
        assert np.abs(imagecodecs.jpegls_decode(stream).astype(int) - samples).max() == error
