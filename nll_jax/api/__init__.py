"""The public functions: `arrays` for samples in memory, and `folders` for files."""

from nll_jax.api.arrays import decode, encode, load_params, preview

__all__ = ["decode", "encode", "load_params", "preview"]
