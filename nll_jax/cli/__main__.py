"""`python -m nll_jax.cli` is the `nll` command."""

from nll_jax.cli.main import console

if __name__ == "__main__":
    console()
