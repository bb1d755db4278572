"""What fixed point, the range coder and the container cost over the float model's cross-entropy.

    python -m nll_jax.evaluation.fixed_point_cost MODEL IMAGE...

The images must be 8-bit RGB, with sides that are multiples of 256. The float model has
the same weights and tiles, and rounds no activation.
"""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from PIL import Image

import nll_jax
from nll_jax.arithmetic.int8_layers import FloatArithmetic
from nll_jax.arithmetic.weight_formats import weight_format
from nll_jax.engines.geometry import tile_shape
from nll_jax.evaluation.metrics import check
from nll_jax.format.params import Params
from nll_jax.models.context.network import ContextNetwork
from nll_jax.models.lossy_spec import PaperHeadsSpec
from nll_jax.models.paper import paper_heads
from nll_jax.models.paper.layers import Tree
from nll_jax.models.paper.lossy_arrays import restore_lossy
from nll_jax.training.tasks import closed_loop
from nll_jax.training.tasks.lossy_pass import float_guide
from nll_jax.training.tasks.paper import bin_bits, quantize_residual


def cut(images: jax.Array, height: int, width: int) -> jax.Array:
    count, rows, columns, channels = images.shape
    grid = images.reshape(count, rows // height, height, columns // width, width, channels)
    return grid.swapaxes(2, 3).reshape(-1, height, width, channels)


def join(pieces: jax.Array, height: int, width: int) -> jax.Array:
    _, rows, columns, channels = pieces.shape
    grid = pieces.reshape(-1, height // rows, width // columns, rows, columns, channels)
    return grid.swapaxes(2, 3).reshape(-1, height, width, channels)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _heads_bits(
    spec: PaperHeadsSpec, weights: Tree, tau: int, tile: jax.Array, lossy: jax.Array, u: jax.Array
) -> jax.Array:
    residual = quantize_residual(tile - lossy, jnp.int32(tau))
    # The outermost bins' middles are clipped to the range before they serve as context.
    seen = jnp.clip(lossy + residual, 0, 255) - lossy
    context = paper_heads.float_context(spec, weights, paper_heads.gather_context(seen[None])[0])
    mixture = paper_heads.float_mixture(spec, weights, context, u, jnp.int32(tau) if tau else None)
    return bin_bits(mixture, residual, seen, lossy + residual, tau).sum()


def float_bits(params: Params, images: np.ndarray, tau: int) -> float:
    height, width = tile_shape(images.shape[1], images.shape[2], 1)
    tiles = cut(jnp.asarray(images, jnp.int32), height, width)
    crops = closed_loop.Crops(tiles, jnp.full(len(tiles), 255), jnp.zeros(len(tiles), bool))
    bits = 0.0
    if (lossy := params.spec.lossy) is not None:
        chunks = cut(tiles, lossy.chunk_size, lossy.chunk_size)
        guide = jax.jit(float_guide, static_argnums=0)
        image, u, each = guide(lossy, restore_lossy(lossy, params.arrays), chunks)
        image, u = join(image, height, width), join(u, height, width)
        crops = crops._replace(lossy_image=image, features=jnp.rint(256 * u).astype(jnp.int32))
        bits = float(each.sum())
        if (heads := params.spec.paper) is not None:
            weights = paper_heads.restore_heads(heads, params.arrays)
            parts = zip(tiles, image, u, strict=True)
            return bits + sum(float(_heads_bits(heads, weights, tau, *part)) for part in parts)
    name, spec = params.spec.network_for(tau, 1)
    weights = {
        key.partition("/")[2]: array / np.float32(2 ** weight_format(key).bits)
        for key, array in params.arrays.items()
        if key.startswith(f"{name}/")
    }
    network = ContextNetwork(spec, FloatArithmetic(rounds=False))
    lengths = jax.jit(closed_loop.code_lengths, static_argnums=0)(network, weights, crops, tau)
    return bits + 3 * float(np.sum(np.asarray(lengths), dtype=np.float64))


def main(model: str, *paths: str) -> None:
    params = nll_jax.load_params(model)
    images = [np.asarray(Image.open(path)) for path in paths]
    size = sum(image.size for image in images)
    for tau in (0, 4):
        real = 0
        for image in images:
            data = nll_jax.encode(params, image, tau)
            check([image], [nll_jax.decode(params, data)], tau)
            real += 8 * len(data)
        estimate = sum(float_bits(params, image[None], tau) for image in images)
        print(
            f"tau {tau}: files {real / size:.4f} bpsp, "
            f"float estimate {estimate / size:.4f}, cost {real / estimate - 1:+.2%}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
