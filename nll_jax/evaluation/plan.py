"""Which codecs run at which settings for each of the paper's experiments."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from nll_jax.evaluation.codecs import Codec, Model, Setting
from nll_jax.evaluation.peers import Peer

DEFAULT_TAUS = {
    "tables": (0, 1, 2, 4),
    "curves": (0, 1, 2, 3, 4, 5),
    "layers": (0, 1, 2, 3, 4, 5),
    "bias": (1, 2, 3, 4, 5),
    "crops": (0, 1, 2, 4),
}


@dataclasses.dataclass(frozen=True)
class Trial:
    """A codec at a setting, and whether the bias-correction estimates are wanted too."""

    codec: Codec
    setting: Setting
    bias: bool = False


@dataclasses.dataclass(frozen=True)
class Plan:
    """What to measure. With `taus` None, each experiment uses the paper's."""

    models: Sequence[Model]
    peers: Sequence[Peer]
    experiments: Sequence[str]
    taus: Sequence[int] | None = None

    def taus_for(self, *experiments: str) -> list[int]:
        """Returns the taus of those of the experiments that are planned."""
        planned = [name for name in experiments if name in self.experiments]
        return sorted({tau for name in planned for tau in self.taus or DEFAULT_TAUS[name]})

    def trials(self) -> list[Trial]:
        trials = []
        for peer in self.peers:
            if "curves" in self.experiments:
                trials += [Trial(peer, Setting(quality=quality)) for quality in peer.qualities]
            if peer.near_lossless:
                taus = self.taus_for("tables", "curves", "crops")
                trials += [Trial(peer, Setting(tau)) for tau in taus]
            elif not peer.qualities and 0 in self.taus_for("tables"):
                trials.append(Trial(peer, Setting(0)))
        for model in self.models:
            has_bias = model.identity.family == "layered" and model.effort == 1
            bias_taus = set(self.taus_for("bias")) - {0} if has_bias else set()
            for tau in sorted({*self.taus_for("tables", "curves", "layers", "crops"), *bias_taus}):
                trials.append(Trial(model, Setting(tau), bias=tau in bias_taus))
        return trials
