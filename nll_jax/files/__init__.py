"""Image files and their metadata, to and from pages of samples. Nothing here imports JAX."""

from nll_jax.files.reading import read_pages

__all__ = ["read_pages"]
