"""Widens a folder of clean, downscaled pictures towards what archives really hold.

Pictures are float32 (h, w, 3) in 0..255 until they are rounded.
"""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_TO_YCC = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32
)
_FROM_YCC = np.linalg.inv(_TO_YCC)
_MARGIN = 16  # This keeps filters' edges out of the crop, and JPEG's grid aligned with it.
_FONT = ImageFont.load_default()


def widen(
    image: np.ndarray, crop_size: int, rng: np.random.Generator, rgb_only: bool
) -> tuple[np.ndarray, int, int]:
    """A random crop of a uint8 RGB image, with a random history.

    Returns the int32 (crop_size, crop_size, 3) crop, its largest possible value, and its number
    of channels (1 if grey, repeated in all three). With `rgb_only` it is always 8-bit colour.
    """
    size = crop_size + _MARGIN + 4
    size += size % 2
    deep = not rgb_only and rng.random() < 0.12
    grey = not rgb_only and rng.random() < (0.7 if deep else 0.06)
    max_value = 2 ** int(rng.integers(9, 17)) - 1 if deep else 255
    if deep:
        picture = _deep_picture(image, size, max_value, rng)
    elif rng.random() < 0.025:
        picture = _graphics(_random_square(image, size, rng), rng)
    else:
        picture = _photograph(image, size, rng)
    if grey:
        picture = np.repeat(picture @ _TO_YCC[:1].T, 3, axis=2)
    top, left = (_MARGIN, _MARGIN) if rng.random() < 0.85 else rng.integers(4, _MARGIN, 2)
    crop = picture[top : top + crop_size, left : left + crop_size]
    return np.clip(np.rint(crop), 0, max_value).astype(np.int32), max_value, 1 if grey else 3


def _random_square(image: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A random square, turned or mirrored at random."""
    short = [(0, max(0, size - side)) for side in image.shape[:2]]
    if any(after for _, after in short):
        image = np.pad(image, [*short, (0, 0)], mode="symmetric")
    top, left = (rng.integers(side - size + 1) for side in image.shape[:2])
    piece = image[top : top + size, left : left + size]
    turn = rng.integers(8)
    piece = piece[:: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return np.ascontiguousarray(piece.transpose(1, 0, 2) if turn & 4 else piece)


def _random_square_at_half_size(
    image: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    piece = _random_square(image, 2 * size, rng).astype(np.float32)
    rows = piece[::2] + piece[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4


def _blur(x: np.ndarray, amount: float) -> np.ndarray:
    """A separable three-tap filter; a negative amount sharpens."""
    for axis in (0, 1):
        x = (1 - 2 * amount) * x + amount * (np.roll(x, 1, axis) + np.roll(x, -1, axis))
    return x


def _noise(picture: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Sensor noise or grain: partly shared by the channels, maybe soft, maybe level-dependent."""
    noise = rng.standard_normal(picture.shape, np.float32)
    noise[..., 1:] *= rng.random() ** 2
    if rng.random() < 0.6:
        noise = _blur(noise, rng.uniform(0, 0.25))
    noise = noise @ _FROM_YCC.T
    if rng.random() < 0.5:
        noise *= np.sqrt(np.maximum(picture, 0) / max(float(picture.mean()), 1) + 0.05)
    return picture + sigma * noise


def _photograph(image: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    if rng.random() < 0.35:
        return _random_square(image, size, rng).astype(np.float32)
    if rng.random() < 0.3:
        picture = _random_square_at_half_size(image, size, rng)
    else:
        picture = _random_square(image, size, rng).astype(np.float32)
    if rng.random() < 0.15:
        picture = picture[..., rng.permutation(3)]
    if rng.random() < 0.03:  # Unrelated bands, as in a satellite scene.
        other = _random_square(image, size, rng)[..., :1]
        picture = picture * rng.uniform(0.3, 1.2, 3) + other * rng.uniform(-0.3, 0.5, 3)
    if rng.random() < 0.25:
        picture = picture * rng.uniform(0.6, 1.4) + rng.uniform(-20, 20)
    picture = picture.astype(np.float32)
    if rng.random() < 0.5:
        picture = _noise(picture, np.exp(rng.uniform(-0.7, 1.8)), rng)
    if rng.random() < 0.3:
        picture = _blur(picture, rng.uniform(-0.25, 0.2))
    history = rng.random()
    if history < 0.42:
        picture = _subsample_chroma(picture, rng)
    elif history < 0.6:
        picture = _jpeg(picture, rng)
    if rng.random() < 0.08:  # A tone curve on rounded samples leaves gaps in the histogram.
        levels = np.clip(np.rint(picture), 0, 255) / 255
        picture = 255 * rng.uniform(1, 1.3) * levels ** rng.uniform(0.7, 1.4)
    return picture


def _halve_rows(x: np.ndarray, style: str) -> np.ndarray:
    if style == "co-sited":
        return x[::2] / 2 + (x[1::2] + np.roll(x[1::2], 1, 0)) / 4
    return (x[::2] + x[1::2]) / 2


def _double_rows(x: np.ndarray, style: str) -> np.ndarray:
    before, after = np.roll(x, 1, 0), np.roll(x, -1, 0)
    if style == "co-sited":
        pair = x, (x + after) / 2
    elif style == "centred":
        pair = (3 * x + before) / 4, (3 * x + after) / 4
    else:
        pair = x, x
    return np.stack(pair, 1).reshape(-1, *x.shape[1:])


def _subsample_chroma(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A trip through luma and reduced chroma, as video frames and film scans have made."""
    steps = np.ones(3, np.float32)
    if rng.random() < 0.6:  # Such formats keep headroom, so their steps are not those of RGB.
        steps[0], steps[1:] = rng.uniform(1, 1.4), rng.uniform(0.8, 1.4)
    ycc = picture @ _TO_YCC.T / steps
    style = str(rng.choice(["co-sited", "centred", "repeated"], p=(0.5, 0.4, 0.1)))
    both_axes = rng.random() < 0.9
    chroma = _halve_rows(ycc[..., 1:], style) if both_axes else ycc[..., 1:]
    chroma = _halve_rows(chroma.swapaxes(0, 1), style)
    if rng.random() < 0.85:
        ycc, chroma = np.rint(ycc), np.rint(chroma)
    chroma = _double_rows(chroma, style).swapaxes(0, 1)
    chroma = _double_rows(chroma, style) if both_axes else chroma
    ycc[..., 1:] = np.floor(chroma + 0.5) if rng.random() < 0.6 else chroma
    return (ycc * steps) @ _FROM_YCC.T


def _jpeg(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    file = io.BytesIO()
    image = Image.fromarray(np.clip(np.rint(picture), 0, 255).astype(np.uint8))
    quality, subsampling = int(rng.integers(70, 100)), int(rng.choice((0, 1, 2, 2)))
    image.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(file), np.float32)


def _deep_picture(
    image: np.ndarray, size: int, max_value: int, rng: np.random.Generator
) -> np.ndarray:
    """A picture in 0..max_value whose low bits are real: averaged, then with noise of its own."""
    if rng.random() < 0.5:
        picture = _random_square_at_half_size(image, size, rng)
    else:
        picture = _blur(_random_square(image, size, rng).astype(np.float32), rng.uniform(0.1, 0.25))
    span = np.exp(rng.uniform(np.log(200), np.log(max_value)))
    picture = (span * (picture / 255) ** rng.uniform(1, 2.2)).astype(np.float32)
    if rng.random() < 0.7:
        picture = _noise(picture, span * np.exp(rng.uniform(-7, -3)), rng)
    # Reconstructed scans and enlarged images are far smoother than a photograph.
    for _ in range(rng.choice((0, 0, 0, 1, 1, 2, 3))):
        picture = _blur(picture, rng.uniform(0.1, 0.27))
    if rng.random() < 0.15:  # A flat surround, as outside a scanner's field of view.
        rows, columns = np.ogrid[:size, :size]
        angle = rng.uniform(0, 2 * np.pi)
        edge = (rows - size / 2) * np.sin(angle) + (columns - size / 2) * np.cos(angle)
        picture[edge > rng.uniform(-size / 2, size / 3)] = 0
    return picture + rng.choice((0, 0, 1)) * rng.uniform(0, max_value - span)


def _graphics(piece: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flat shapes, lines and text, on a plain ground or over the photograph."""
    size = len(piece)

    def colour() -> tuple[int, ...]:
        levels = (
            rng.choice((0, 255), 1).repeat(3) if rng.random() < 0.4 else rng.integers(0, 256, 3)
        )
        return tuple(levels.tolist())

    image = (
        Image.fromarray(piece) if rng.random() < 0.2 else Image.new("RGB", (size, size), colour())
    )
    draw = ImageDraw.Draw(image)
    for _ in range(rng.integers(6)):
        corners = np.sort(rng.integers(-8, size + 8, (2, 2)), axis=0).ravel().tolist()
        (draw.rectangle, draw.ellipse, draw.line)[rng.integers(3)](corners, fill=colour())
    ink = colour()
    for _ in range(rng.integers(4)):
        text = bytes(rng.integers(32, 127, 10).tolist()).decode()
        draw.text((0, int(rng.integers(size))), text, fill=ink, font=_FONT)
    return np.asarray(image, np.float32)
