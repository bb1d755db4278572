"""What the training command does before it needs Grain, which the newest Python may lack."""

import sys
from pathlib import Path

from nll_jax import main


def test_a_config_is_loaded_and_flags_change_it(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    tiny = Path(__file__).parents[1] / "configs/tiny.py"
    config = main._parse(["main", f"--config={tiny}", "--config.num_steps=3"]).config
    assert (config.name, config.num_steps) == ("tiny", 3)
