import json

import pytest

from nll_jax import NllError
from nll_jax.extras import require


def test_a_missing_module_is_named_with_its_install_command():
    assert require("json", "eval") is json
    with pytest.raises(NllError, match="absent_module .* -m nll_jax.install eval$"):
        require("absent_module", "eval")
