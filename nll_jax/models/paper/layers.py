"""The paper's building blocks, written once over either arithmetic. Values are (B, h, w, c)."""

import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util

from nll_jax.arithmetic.limbs import LARGEST_WEIGHT
from nll_jax.arithmetic.q10_layers import SQUARE_DIVISOR, Arithmetic

Tree = dict[str, Any]

RELU_GAIN = math.sqrt(2)
# A residual branch starts small, so that a deep stack starts near the identity.
BRANCH_GAIN = 0.3
_SMALLEST_GDN_BIAS = 0.01


def depth_to_space(x: jax.Array, size: int) -> jax.Array:
    """(B, h, w, size * size * c) -> (B, size * h, size * w, c)."""
    batch, height, width, _ = x.shape
    x = x.reshape(batch, height, width, size, size, -1).swapaxes(2, 3)
    return x.reshape(batch, height * size, width * size, -1)


def space_to_depth(x: jax.Array, size: int) -> jax.Array:
    """The inverse of `depth_to_space`."""
    batch, height, width, _ = x.shape
    x = x.reshape(batch, height // size, size, width // size, size, -1).swapaxes(2, 3)
    return x.reshape(batch, height // size, width // size, -1)


def _phase_kernel(kernel: jax.Array) -> jax.Array:
    """A 3x3 transposed convolution of stride 2 as a 2x2 one giving the four output phases."""
    _, _, inputs, outputs = kernel.shape
    # Along an axis, out[2i] = k[1] x[i] and out[2i + 1] = k[2] x[i] + k[0] x[i + 1].
    taps = jnp.pad(kernel, ((1, 0), (1, 0), (0, 0), (0, 0)))
    taps = taps.reshape(2, 2, 2, 2, inputs, outputs)[::-1, :, ::-1]
    return taps.transpose(0, 2, 4, 1, 3, 5).reshape(2, 2, inputs, 4 * outputs)


class Conv(nn.Module):
    """A zero-padded convolution. A 1x1 one takes any (..., c).

    `Module.init` fills the kernel with its initial standard deviation, and `initial_params` draws
    the values: one draw for a whole network compiles far faster than one for each layer.
    """

    ops: Arithmetic
    features: int
    size: int = 3
    stride: int = 1
    upsample: bool = False
    gain: float = 1.0
    bias: float | None = 0.0

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        if self.is_initializing() and not self.has_variable("params", "kernel"):
            shape = (self.size, self.size, x.shape[-1], self.features)
            fan_in = math.prod(shape[:3]) / (4 if self.upsample else 1)
            self.put_variable("params", "kernel", jnp.full(shape, self.gain / math.sqrt(fan_in)))
            if self.bias is not None:
                self.put_variable("params", "bias", jnp.full(self.features, self.bias))
        layer = dict(self.variables["params"])
        if self.upsample:
            layer["kernel"] = _phase_kernel(layer["kernel"])
            out = depth_to_space(self.ops.convolve(x, layer, 1, (0, 1)), 2)
        else:
            out = self.ops.convolve(x, layer, self.stride, (self.size // 2, self.size // 2))
        return out if self.bias is None else out + layer["bias"]


class Gdn(nn.Module):
    """Generalised divisive normalisation. Only the inverse exists in fixed point."""

    ops: Arithmetic
    inverse: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        pool = Conv(self.ops, x.shape[-1], 1, bias=1.0, name="gdn_pool")
        norm = self.ops.sqrt(pool(self.ops.square(x)))
        return self.ops.multiply(x, norm) if self.inverse else x / norm


class ResidualBlock(nn.Module):
    """Two 3x3 convolutions around an identity skip."""

    ops: Arithmetic

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        ops, width = self.ops, x.shape[-1]
        branch = ops.leaky_relu(Conv(ops, width, gain=RELU_GAIN, name="first")(x))
        return x + ops.leaky_relu(Conv(ops, width, gain=BRANCH_GAIN, name="second")(branch))


class DownBlock(nn.Module):
    """Halves the size."""

    ops: Arithmetic
    features: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        ops, width = self.ops, self.features
        branch = ops.leaky_relu(Conv(ops, width, gain=RELU_GAIN, name="first")(x))
        branch = Conv(ops, width, stride=2, gain=BRANCH_GAIN, name="second")(branch)
        x = Gdn(ops, name="gdn")(branch) + Conv(ops, width, stride=2, name="shortcut")(x)
        return ResidualBlock(ops, name="residual")(x)


class UpBlock(nn.Module):
    """Doubles the size."""

    ops: Arithmetic
    features: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        ops, width = self.ops, self.features
        x = ResidualBlock(ops, name="residual")(x)
        branch = Gdn(ops, inverse=True, name="gdn")(
            Conv(ops, width, upsample=True, name="first")(x)
        )
        branch = ops.leaky_relu(Conv(ops, width, gain=BRANCH_GAIN, name="second")(branch))
        return branch + Conv(ops, width, upsample=True, name="shortcut")(x)


class Bottleneck(nn.Module):
    """1x1 to half the width, 3x3, and 1x1 back, around an identity skip."""

    ops: Arithmetic
    rectify_last: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        ops, width = self.ops, x.shape[-1]
        branch = ops.leaky_relu(Conv(ops, width // 2, 1, gain=RELU_GAIN, name="first")(x))
        branch = ops.leaky_relu(Conv(ops, width // 2, gain=RELU_GAIN, name="second")(branch))
        branch = Conv(ops, width, 1, gain=BRANCH_GAIN, name="third")(branch)
        return x + (ops.leaky_relu(branch) if self.rectify_last else branch)


class Attention(nn.Module):
    """input + trunk * sigmoid(1x1 of mask); the identity when `units` is 0."""

    ops: Arithmetic
    units: int
    rectify_last: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        if not self.units:
            return x
        trunk = mask = x
        for unit in range(self.units):
            trunk = Bottleneck(self.ops, self.rectify_last, name=f"trunk{unit}")(trunk)
            mask = Bottleneck(self.ops, self.rectify_last, name=f"mask{unit}")(mask)
        gate = Conv(self.ops, x.shape[-1], 1, bias=-1.0, name="gate")(mask)
        return x + self.ops.multiply(trunk, self.ops.sigmoid(gate))


def initial_params(deviations: Tree, rng: jax.Array) -> Tree:
    """Random float weights, from the "params" that `Module.init` returned."""
    flat = traverse_util.flatten_dict(deviations)
    noise = jax.random.normal(rng, (sum(leaf.size for leaf in flat.values()),))
    start = 0
    for path, leaf in flat.items():
        if path[-2:] == ("gdn_pool", "kernel"):
            flat[path] = 0.1 * SQUARE_DIVISOR * np.eye(leaf.shape[-1], dtype=np.float32)[None, None]
        elif path[-1] == "kernel":
            flat[path] = leaf * noise[start : start + leaf.size].reshape(leaf.shape)
        start += leaf.size
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), traverse_util.unflatten_dict(flat))


def constrain(params: Tree) -> Tree:
    """Puts every GDN's weights back where its norm is positive; follows each update."""
    flat = traverse_util.flatten_dict(params)
    for path, leaf in flat.items():
        if "gdn_pool" in path:
            smallest = _SMALLEST_GDN_BIAS if path[-1] == "bias" else 0.0
            flat[path] = jnp.clip(leaf, smallest, LARGEST_WEIGHT)
    return traverse_util.unflatten_dict(flat)
