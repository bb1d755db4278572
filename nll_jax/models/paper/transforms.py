"""The analysis and synthesis transforms: g_a, and the shared trunk of g_x and g_u."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp

from nll_jax.arithmetic.q10_layers import Arithmetic
from nll_jax.models.lossy_spec import LATENT_STRIDE, LossySpec
from nll_jax.models.paper.layers import (
    Attention,
    Conv,
    DownBlock,
    UpBlock,
    depth_to_space,
    space_to_depth,
)

# The networks work near 1, where weights start and fixed point is accurate. One of their units is
# this many quantisation steps of y, or this many sample levels around mid-grey.
LATENT_UNIT = 8
IMAGE_UNIT = 64
MID_GREY = 128


class Seams(nn.Module):
    """A 16-tap linear map across every inner border between blocks: columns, then rows."""

    ops: Arithmetic

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        mix = Conv(self.ops.precise, LATENT_STRIDE, 1, bias=None, name="mix")
        half = LATENT_STRIDE // 2
        x = x.transpose(0, 3, 1, 2)
        for _ in range(2):
            inner = x[..., half:-half]
            inner = mix(inner.reshape(-1, LATENT_STRIDE)).reshape(inner.shape)
            x = jnp.concatenate([x[..., :half], inner, x[..., -half:]], axis=-1).swapaxes(2, 3)
        return x.transpose(0, 2, 3, 1)


class Analysis(nn.Module):
    """Image in -0.5..0.5, (B, h, w, 3) -> y / LATENT_UNIT, (B, h/16, w/16, latent_channels)."""

    ops: Arithmetic
    spec: LossySpec

    @nn.compact
    def __call__(self, image: jax.Array) -> jax.Array:
        ops, spec = self.ops, self.spec
        attention = functools.partial(Attention, ops, spec.attention_units, spec.paper_activations)
        half, quarter, eighth, coarsest = spec.analysis_widths
        x = DownBlock(ops, half, name="down0")(image)
        x = DownBlock(ops, quarter, name="down1")(x)
        x = attention(name="attention0")(x)
        x = DownBlock(ops, eighth, name="down2")(x)
        x = Conv(ops.precise, coarsest, stride=2, name="down3")(x)
        x = attention(name="attention1")(x)
        if spec.block_transform or coarsest != spec.latent_channels:
            gain = 0.0 if spec.block_transform else 1.0
            x = Conv(ops.precise, spec.latent_channels, 1, gain=gain, name="exit")(x)
        if spec.block_transform:
            blocks = space_to_depth(Seams(ops, name="seams")(image), LATENT_STRIDE)
            x += Conv(ops.precise, spec.latent_channels, 1, bias=None, name="blocks")(blocks)
        return x


class Synthesis(nn.Module):
    """y / LATENT_UNIT -> ((lossy image - MID_GREY) / IMAGE_UNIT, the feature u), at full size."""

    ops: Arithmetic
    spec: LossySpec

    @nn.compact
    def __call__(self, latent: jax.Array) -> tuple[jax.Array, jax.Array]:
        ops, spec = self.ops, self.spec
        attention = functools.partial(Attention, ops, spec.attention_units, spec.paper_activations)
        half, quarter, eighth, coarsest = spec.synthesis_widths
        x = latent
        if coarsest != spec.latent_channels:
            x = Conv(ops, coarsest, 1, name="entry")(x)
        x = attention(name="attention0")(x)
        x = UpBlock(ops, eighth, name="up0")(x)
        x = UpBlock(ops, quarter, name="up1")(x)
        if spec.block_transform:
            blocks = Conv(ops.precise, 3 * LATENT_STRIDE**2, 1, bias=None, name="blocks")(latent)
            linear_image = Seams(ops, name="seams")(depth_to_space(blocks, LATENT_STRIDE))
            # A narrow trunk cannot carry the detail itself, so it is shown what it must correct.
            x += Conv(ops, quarter, 1, bias=None, name="detail")(space_to_depth(linear_image, 4))
        x = attention(name="attention1")(x)
        x = UpBlock(ops, half, name="up2")(x)
        gain = 0.0 if spec.block_transform else 0.1
        image = Conv(ops.precise, 3, upsample=True, gain=gain, name="image")(x)
        features = Conv(ops, spec.feature_channels, upsample=True, gain=0.3, name="features")(x)
        return (image + linear_image if spec.block_transform else image), features
