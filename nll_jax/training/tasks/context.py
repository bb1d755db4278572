"""Trains the context networks, which code colour images and the residual of `layered`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from ml_collections import ConfigDict

from nll_jax.arithmetic.int8_layers import FloatArithmetic
from nll_jax.errors import NllError
from nll_jax.models.context import surroundings
from nll_jax.models.context.network import ContextNetwork
from nll_jax.training.tasks import closed_loop, lossy_pass
from nll_jax.training.tasks.interface import Batch, Tree, Update
from nll_jax.training.tasks.small_networks import FROZEN, SmallNetworks, clip_to_stored_range

# The share of crops at tau 0, 1, 2 and so on; the rest are log-uniform up to _LARGEST_TAU.
_TAU_SHARES = (0.40, 0.15, 0.13, 0.06, 0.10, 0.03, 0.02)
_LARGEST_TAU = 128
_VALIDATION_TAUS = (0, 1, 2, 4)


class ContextTask(SmallNetworks):
    """One step walks each crop once, with an update after every pixel of the walk.

    `config.model.networks` describes the networks and `config.model.train` names, separated by
    commas, those to train. The others, and any lossy layer, stay as `init_from` gave them.
    """

    def __init__(self, config: ConfigDict) -> None:
        model = config.model
        super().__init__(config, [name.strip() for name in model.train.split(",")])
        arithmetic = FloatArithmetic(jnp.dtype(config.compute_dtype))
        self._networks = {name: ContextNetwork(s, arithmetic) for name, s in self.spec.networks}
        if not set(self._trained) <= set(self._networks):
            raise NllError(f"model.train is {model.train!r}; choose from {list(self._networks)}")
        self._value_weight = model.value_weight
        self._walkers = model.walkers
        self._size = config.data.crop_size
        if self._size**2 % self._walkers:
            raise NllError("model.walkers must divide the number of pixels in a crop")
        self.updates_per_step = self._size**2 // self._walkers

    def step(
        self, params: Tree, opt_state: Tree, batch: Batch, update: Update
    ) -> tuple[Tree, Tree, dict[str, jax.Array]]:
        crops, _ = self._crops(params, batch)
        keys = jax.vmap(lambda seed: jax.random.split(jax.random.key(seed)))(batch.seed)
        starts = jax.vmap(lambda key: jax.random.randint(key, (), 0, self._size**2))(keys[:, 0])
        walks, histories = {}, {}
        for name in self._trained:
            tau = jax.vmap(functools.partial(_draw_tau, name))(keys[:, 1], batch.max_value)
            walks[name] = closed_loop.Walk(crops, tau, starts, self._walkers)
            histories[name] = walks[name].warmed_up(self._networks[name], params[name])

        def learn(carry: Tree, time: jax.Array) -> tuple[Tree, dict[str, jax.Array]]:
            weights, state, histories = carry
            grads, metrics, after = {}, {"loss": jnp.zeros(())}, {}
            for name, walk in walks.items():
                network, step = self._networks[name], walk.at(time)
                seen = walk.context(network.spec, histories[name], time, step)
                gradient = jax.value_and_grad(self._loss, has_aux=True)
                (loss, outcome), grads[name] = gradient(weights[name], network, seen, step)
                after[name] = closed_loop.remember(histories[name], time, outcome.written)
                metrics["loss"] += loss
                metrics[f"bpsp_{name}"] = outcome.bits.mean()
            weights, state = update(weights, state, grads)
            return (clip_to_stored_range(weights), state, after), metrics

        start = {name: params[name] for name in self._trained}, opt_state, histories
        (weights, opt_state, _), metrics = lax.scan(learn, start, jnp.arange(self.updates_per_step))
        return {**params, **weights}, opt_state, jax.tree.map(jnp.mean, metrics)

    def _loss(
        self,
        weights: Tree,
        network: ContextNetwork,
        seen: surroundings.Context,
        step: closed_loop.Step,
    ) -> tuple[jax.Array, closed_loop.Outcome]:
        # A wide bin says little about where in it the mean lies; the exact value does.
        outcome = closed_loop.code_pixel(network, weights, seen, step)
        return jnp.mean(outcome.bits + self._value_weight * outcome.value_bits), outcome

    def _crops(self, params: Tree, batch: Batch) -> tuple[closed_loop.Crops, jax.Array]:
        """The crops with their guides, and the lossy layer's bits per subpixel."""
        crops = closed_loop.Crops(batch.image, batch.max_value, batch.channels == 1)
        if self.spec.lossy is None:
            return crops, jnp.zeros(())
        lossy = params[FROZEN]["lossy"]
        image, features, bits = lossy_pass.float_guide(self.spec.lossy, lossy, batch.image)
        features = jnp.round(256 * features).astype(jnp.int32)
        crops = crops._replace(lossy_image=image, features=features)
        return crops, bits.mean() / batch.image[0].size

    def validate(
        self, params: Tree, batch: Batch
    ) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        crops, lossy_bpsp = self._crops(params, batch)
        scalars, images = {}, {}
        if crops.lossy_image is not None:
            error = jnp.mean(jnp.square(crops.lossy_image - batch.image), axis=(1, 2, 3))
            scalars["psnr"] = jnp.mean(10 * jnp.log10(255**2 / (error + 1e-3)))
            scalars["bpsp_lossy"] = lossy_bpsp
            images["preview"] = crops.lossy_image[:8]
        for name in self._trained:
            taus = [tau for tau in _VALIDATION_TAUS if name != ("plain" if tau else "corrected")]
            cost = functools.partial(
                closed_loop.code_lengths, self._networks[name], params[name], crops
            )
            bits = lax.map(cost, jnp.array(taus))
            for tau, each in zip(taus, bits, strict=True):
                scalars[f"bpsp_tau{tau}_{name}"] = each.mean() + lossy_bpsp
            images[f"bits_{name}"] = jnp.minimum(bits[0, :8, ..., None] / 8, 1)
        images["original"] = batch.image[:8]
        return scalars, images


def _draw_tau(network: str, key: jax.Array, max_value: jax.Array) -> jax.Array:
    if network == "plain":
        return jnp.zeros((), jnp.int32)
    choice, large, deep = jax.random.uniform(key, (3,))
    if network == "corrected":
        choice = _TAU_SHARES[0] + choice * (1 - _TAU_SHARES[0])
    listed = len(_TAU_SHARES)
    tau = jnp.sum(choice >= np.cumsum(_TAU_SHARES) - 1e-6)
    tau = jnp.where(tau < listed, tau, listed * (_LARGEST_TAU / listed) ** (large**1.5))
    return (tau * (max_value / 255) ** (deep**3)).astype(jnp.int32)
