"""Refuses to use JAX where it would hang: its threads do not survive a fork."""

import os
import sys

from nll_jax.errors import NllError

_inherited_jax = False


def _note_fork() -> None:
    global _inherited_jax
    # JAX has no public way to ask this. Should the name go, any imported JAX counts as running.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _inherited_jax = bridge is not None and bool(getattr(bridge, "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def check_jax_works() -> None:
    if _inherited_jax:
        raise NllError(
            "this needs JAX, which cannot run in a process that was forked after JAX had started; "
            "start workers with multiprocessing's 'spawn' or 'forkserver' method, or use a "
            "predictive model with the native engine"
        )
