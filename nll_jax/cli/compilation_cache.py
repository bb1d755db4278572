"""Keeps XLA's compiled programs between runs of the command."""


def enable() -> None:
    """Points JAX, before it is imported, at the user's cache folder."""
    import os

    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.expanduser("~/.cache/nll_jax"))
