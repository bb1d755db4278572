"""Draws the guides' pictures into docs/images: `python -m tests.docs.pictures`."""

import io

import numpy as np
import skimage.data
from matplotlib.figure import Figure
from PIL import Image

import nll_jax
from tests.docs.pages import medical, rasters
from tests.docs.reader import ROOT


def draw(name, samples, taus, unit, as_picture, **options):
    """Shows the samples side by side as they decode at each bound, with the file's size."""
    params = nll_jax.load_params()
    figure = Figure(figsize=(8, 2.25), dpi=100)
    figure.subplots_adjust(left=0, right=1, bottom=0, top=0.87, wspace=0.03)
    for axes, tau in zip(figure.subplots(1, len(taus)), taus, strict=True):
        data = nll_jax.encode(params, samples, tau, **options)
        picture = as_picture(nll_jax.decode(params, data))
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        bound = f"tau {tau}{unit}" if tau else "lossless"
        axes.set_title(f"{bound}: {len(data) / 1000:.0f} kB", fontsize=11)
        axes.set_axis_off()
    figure.savefig(drawn := io.BytesIO(), format="png")
    # A palette would add errors of its own to a colour picture.
    image = Image.open(drawn).convert("RGB" if picture.ndim == 3 else "L")
    image.save(ROOT / f"docs/images/guide-{name}.png", optimize=True)


def hillshade(heights):
    """The brightness of the ground under a sun in the north-west, 45 degrees high."""
    part = np.where(heights == rasters.NODATA, 0, heights)[:64, :64].astype(float)
    southward, eastward = np.gradient(part, rasters.PIXEL_METRES)
    return (0.5**0.5 + 0.5 * (southward + eastward)) / np.sqrt(1 + southward**2 + eastward**2)


if __name__ == "__main__":
    portrait = skimage.data.astronaut()[:320, 64:384]
    draw("photographs", portrait, (0, 2, 5, 20), "", lambda image: image[84:148, 128:192])
    ct = np.rint(medical.hounsfield_units(3, 192)[1]).astype(np.int16)
    draw("medical", ct, (0, 2, 10, 20), " HU", lambda values: values[48:144, 48:144] / 80 + 0.1)
    draw("rasters", rasters.elevation(), (0, 0.05, 0.5, 2), " m", hillshade, nodata=rasters.NODATA)
