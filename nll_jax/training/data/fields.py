"""Made-up scientific arrays: weather, terrain, scans, stars and cells.

Each is float32 (layers, height, width), of no particular scale.
"""

from collections.abc import Callable

import numpy as np

Shape = tuple[int, int, int]
Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _frequencies(length: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Positive cycles a sample, with their bands' widths. The lowest are far longer than a crop."""
    even = np.linspace(0, 0.5, length // 2 + 3)[2:]
    edges = np.concatenate([even[0] * 0.6 ** np.arange(7, 0, -1), even])
    widths = np.diff(edges)
    return edges[:-1] + widths * rng.random(len(widths)), widths


def _waves(
    shape: Shape, spectrum: Callable[[np.ndarray], np.ndarray], change: float, rng: Rng
) -> np.ndarray:
    """A Gaussian field of unit variance whose amplitude at each frequency is `spectrum`.

    From layer to layer it drifts, and a share of about `change` is renewed: more in the fine
    detail, and smoothly or not.
    """
    layers, height, width = shape
    (fy, wy), (fx, wx) = _frequencies(height, rng), _frequencies(width, rng)
    fy, wy = np.concatenate([-fy, fy])[:, None], np.concatenate([wy, wy])[:, None]
    angle = rng.choice((0, np.pi / 2, rng.uniform(0, np.pi)))
    along, across = fx * np.cos(angle) + fy * np.sin(angle), fy * np.cos(angle) - fx * np.sin(angle)
    radius = np.hypot(along * (1 + 3 * rng.random() ** 3), across)
    amplitude = spectrum(radius) * np.sqrt(wy * wx)
    amplitude /= np.sqrt(np.square(amplitude).sum())

    noise = rng.standard_normal((layers + 1, *radius.shape, 2), np.float32).view(np.complex64)
    noise = noise[..., 0]
    kept = np.exp(-change * (radius / 0.1) ** rng.uniform(0, 1)).astype(np.float32)
    drift = rng.normal(0, 0.7, 2) * (rng.random() < 0.4)
    turn = np.exp(2j * np.pi * (fy * drift[0] + fx * drift[1])).astype(np.complex64)
    inertia = kept * rng.choice((0, 1))
    state, push, states = noise[0], noise[1], []
    gain = np.sqrt((1 - kept**2) * (1 - kept * inertia) / (1 + kept * inertia))
    for fresh in noise[1:]:
        push = (inertia * push + np.sqrt(1 - inertia**2) * fresh) * turn
        state = kept * state * turn + gain * push
        states.append(state)
    rows = np.exp(2j * np.pi * np.arange(height)[:, None] * fy.T).astype(np.complex64)
    columns = np.exp(2j * np.pi * fx[:, None] * np.arange(width)).astype(np.complex64)
    return (rows @ (np.stack(states) * amplitude.astype(np.float32)) @ columns).real


def power_law(shape: Shape, slope: float, change: float, rng: Rng) -> np.ndarray:
    """Power falls as frequency to the `slope`, and sometimes ends, as in a spectral model."""
    knee = log_uniform(rng, 0.002, 0.04)
    end = log_uniform(rng, 0.12, 0.6) if rng.random() < 0.35 else 10.0

    def spectrum(radius: np.ndarray) -> np.ndarray:
        return np.hypot(radius / knee, 1) ** (-slope / 2) / (1 + (radius / end) ** 8)

    return _waves(shape, spectrum, change, rng)


def blurred(x: np.ndarray, amount: float, axes: tuple[int, ...] = (1, 2)) -> np.ndarray:
    """A three-tap filter along each axis; a negative amount sharpens."""
    for axis in axes:
        places = np.arange(x.shape[axis])
        around = x.take(places - 1, axis, mode="clip") + x.take(places + 1, axis, mode="clip")
        x = (1 - 2 * amount) * x + amount * around
    return x


def noise(shape: Shape, rng: Rng) -> np.ndarray:
    """Returns white, soft or streaked noise of unit variance, maybe with spikes or a pattern."""
    x = rng.standard_normal(shape, np.float32)
    if rng.random() < 0.1:
        x *= 1 + 12 * (rng.random(shape) < 0.003)
    if rng.random() < 0.1:
        x += rng.uniform(0.3, 2) * rng.standard_normal((1, rng.choice((1, shape[1])), shape[2]))
    for _ in range(rng.choice((0, 0, 0, 1, 1, 2, 3))):
        x = blurred(x, rng.uniform(0.05, 0.27), ((1, 2), (1, 2), (0, 1, 2), (2,))[rng.integers(4)])
    return x / x.std()


def weather(shape: Shape, rng: Rng) -> np.ndarray:
    """A smooth field that evolves, with fronts, rain or the fixed imprint of the ground."""
    x = power_law(shape, rng.uniform(2.5, 7), log_uniform(rng, 0.01, 3), rng)
    kind = rng.random()
    if kind < 0.2:
        x = x + rng.uniform(0.1, 0.6) * np.tanh((x - x.mean()) / x.std() * rng.uniform(1, 6))
    elif kind < 0.35:
        x = np.maximum((x - x.mean()) / x.std() + rng.uniform(-1, 1), 0) ** rng.uniform(1, 3)
    if rng.random() < 0.6:
        land = power_law((1, *shape[1:]), 3.5, 1, rng)
        land = (land - land.mean()) / land.std() + rng.uniform(-1.5, 1.5)
        land = np.clip(land * rng.uniform(0.5, 6), log_uniform(rng, 0.01, 0.5), 2)
        ground = power_law(shape, rng.uniform(1.5, 4.5), log_uniform(rng, 0.003, 1), rng)
        swing = 1 + rng.uniform(0, 0.6) * np.sin(np.arange(shape[0]) / 2 + rng.uniform(0, 7))
        x = x + log_uniform(rng, 0.01, 0.5) * x.std() * land * ground * swing[:, None, None]
    return x


def terrain(shape: Shape, rng: Rng) -> np.ndarray:
    """Ridges and valleys, rougher higher up, and sometimes a sea."""
    broad, fine = (power_law(shape, rng.uniform(*s), 1, rng) for s in ((3, 5), (2.5, 4)))
    x = np.abs(broad - broad.mean()) * rng.choice((-1, 1)) + broad * rng.random()
    x = x + log_uniform(rng, 0.03, 0.5) * (x - x.min()) * np.abs(fine - fine.mean())
    return np.maximum(x, np.quantile(x, rng.random() ** 4 / 2))


def scan(shape: Shape, rng: Rng) -> np.ndarray:
    """Tissues with soft borders, under the noise of a reconstruction."""
    body = power_law(shape, rng.uniform(3.5, 6), log_uniform(rng, 0.03, 1), rng)
    body = (body - body.mean()) / body.std()
    x = 0.05 * rng.random() * body
    for _ in range(rng.integers(1, 5)):
        x = x + rng.normal() * np.tanh((body - rng.normal(0, 1.5)) * rng.uniform(2, 12))
    x = blurred(x - x.min(), rng.uniform(0.1, 0.25))
    level = log_uniform(rng, 0.002, 0.15)
    x = x + level * noise(shape, rng)
    if rng.random() < 0.4:  # A magnitude image.
        x = np.hypot(x, level * noise(shape, rng))
    for _ in range(rng.choice((0, 0, 0, 1, 2, 4))):
        x = blurred(x, rng.uniform(0.1, 0.25))
    return x


def photons(shape: Shape, rng: Rng) -> np.ndarray:
    """Stars or stained cells over a glow, counted by a detector."""
    count = (rng.choice((1, shape[0])), *shape[1:])
    points = rng.pareto(1.1, count) * (rng.random(count) < log_uniform(rng, 0.001, 0.03))
    points = np.minimum(points, 300).astype(np.float32)
    for _ in range(rng.integers(1, 7)):
        points = blurred(points, 0.25)
    glow = power_law(shape, rng.uniform(2.5, 5), log_uniform(rng, 0.02, 1), rng)
    light = np.exp(glow * log_uniform(rng, 0.02, 2)) + points * log_uniform(rng, 0.3, 50)
    counts = rng.poisson(np.minimum(light * log_uniform(rng, 0.3, 3000), 1e6))
    return counts + log_uniform(rng, 0.2, 5) * noise(shape, rng)


_KINDS = {weather: 0.5, terrain: 0.08, scan: 0.26, photons: 0.16}


def any_field(shape: Shape, rng: Rng) -> np.ndarray:
    kind = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
    return kind(shape, rng).astype(np.float32)
