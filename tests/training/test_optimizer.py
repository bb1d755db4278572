import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from nll_jax.errors import NllError
from nll_jax.training.optimizer import DEVICE_AXIS, Optimizer, build_schedule

PARAMS = {"bias": np.array([0.5, -1.0], np.float32), "kernel": np.ones((2, 3), np.float32)}


def settings(micro_config, **changes):
    optimizer = micro_config().optimizer
    optimizer.update({"learning_rate": 1e-4, "clip_norm": 1.0, **changes})
    return optimizer


def updater(optimizer):
    """`update` for gradients that lead with a device axis."""
    axes = {"in_axes": (None, None, 0), "out_axes": None, "axis_name": DEVICE_AXIS}
    return jax.jit(jax.vmap(optimizer.update, **axes))


def gradients(seed, devices=2):
    rng = np.random.default_rng(seed)
    return {k: rng.normal(size=(devices, *v.shape)).astype(np.float32) for k, v in PARAMS.items()}


@pytest.mark.parametrize(
    ("schedule", "warmup", "rates"),
    [
        ("constant", 0.0, {0: 1, 399: 1}),
        ("step", 0.0, {0: 1, 349: 1, 350: 0.1, 399: 0.1}),
        ("step", 0.25, {0: 0.01, 349: 1, 350: 0.1}),
        ("linear", 0.25, {0: 0.01, 100: 1, 175: 0.75, 400: 0}),
        ("cosine", 0.25, {100: 1, 200: 0.75, 250: 0.5, 400: 0}),
    ],
)
def test_schedules(micro_config, schedule, warmup, rates):
    rate = build_schedule(settings(micro_config, schedule=schedule, warmup_fraction=warmup), 400)
    found = jax.jit(jax.vmap(rate))(jnp.array(list(rates)))
    # The schedule is computed in float32, and the scaled rates are at most 1.
    np.testing.assert_allclose(found * 1e4, list(rates.values()), atol=1e-5)


def test_equals_optax_adamw_with_clipping_on_the_mean_gradient(micro_config):
    chosen = settings(micro_config, schedule="constant", learning_rate=0.1, weight_decay=0.3)
    optimizer = Optimizer(chosen, 3)
    reference = optax.chain(
        optax.clip_by_global_norm(chosen.clip_norm),
        optax.adamw(0.1, b2=chosen.beta2, weight_decay=0.3, mask={"bias": False, "kernel": True}),
    )
    ours, state, update = PARAMS, optimizer.init(PARAMS), updater(optimizer)
    theirs, their_state, their_update = PARAMS, reference.init(PARAMS), jax.jit(reference.update)
    for seed, scale in enumerate((5, 0.01, 1)):
        grads = {name: scale * grad for name, grad in gradients(seed).items()}
        ours, state = update(ours, state, grads)
        mean = {name: grad.mean(0) for name, grad in grads.items()}
        change, their_state = their_update(mean, their_state, theirs)
        theirs = optax.apply_updates(theirs, change)
    for name in PARAMS:
        # Optax makes the same float32 steps in another order.
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-5)


@pytest.mark.parametrize(
    ("prefix", "lengths", "clipped"),
    [
        ("", [3, 12, 4], [3 / 13, 12 / 13, 4 / 13]),
        ("heads/tau", [3, 12, 4], [0.6, 1, 0.8]),
        ("heads/tau", [0.3, 12, 0.4], [0.3, 1, 0.4]),
        ("heads/tau", [3, 0.5, 4], [0.6, 0.5, 0.8]),
        ("heads", [12, 3, 4], [1, 0.6, 0.8]),
    ],
)
def test_a_part_is_clipped_separately_from_all_the_rest(micro_config, prefix, lengths, clipped):
    first, middle, last = np.float32(lengths)[:, None, None].repeat(2, axis=1)
    grads = {"first": first, "heads": {"tau": {"kernel": middle}, "tau2": last}}
    params = jax.tree.map(lambda grad: grad[0], grads)
    optimizer = Optimizer(settings(micro_config, clip_apart=prefix, beta1=0.0), 1)
    _, state = updater(optimizer)(params, optimizer.init(params), grads)
    # A float32 root, quotient and product each round once.
    np.testing.assert_allclose(state.adam.mu, clipped, rtol=1e-6)


def test_a_prefix_that_the_model_lacks_is_refused(micro_config):
    optimizer = Optimizer(settings(micro_config, clip_apart="kern"), 1)
    with pytest.raises(NllError, match="clip_apart is 'kern'"):
        updater(optimizer)(PARAMS, optimizer.init(PARAMS), gradients(0))


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_one_devices_bad_gradient_changes_nothing(micro_config, bad):
    optimizer = Optimizer(settings(micro_config), 10)
    update = updater(optimizer)
    params, state = update(PARAMS, optimizer.init(PARAMS), gradients(0))
    grads = gradients(1)
    grads["kernel"][1, 0, 0] = bad
    after, after_state = update(params, state, grads)
    np.testing.assert_equal(*jax.device_get(((after, after_state.adam), (params, state.adam))))
    assert (after_state.count, after_state.skipped) == (2, 1)
