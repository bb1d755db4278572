import jax.extend
import pytest


@pytest.fixture(scope="session")
def dtypes_in():
    """Finds the dtype of every value in a jaxpr, those of its loops and calls included."""

    def walk(jaxpr):
        found = {v.aval.dtype for e in jaxpr.eqns for v in (*e.invars, *e.outvars)}
        return found.union(*map(walk, jax.extend.core.subjaxprs(jaxpr)))

    return walk
