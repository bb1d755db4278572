"""Which codecs run at which settings for each of the paper's experiments."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from nll_jax.evaluation.array_peers import ArrayPeer
from nll_jax.evaluation.codecs import Codec, Model, Setting, Trial
from nll_jax.evaluation.peers import PEERS, Peer

DEFAULT_TAUS = {
    "tables": (0, 1, 2, 4),
    "curves": (0, 1, 2, 3, 4, 5),
    "layers": (0, 1, 2, 3, 4, 5),
    "bias": (1, 2, 3, 4, 5),
    "crops": (0, 1, 2, 4),
}
RELATIVE_TAUS = (0.01, 0.001, 0.0001)


def needs_arrays(
    peers: Sequence[str] | None, taus: Sequence[float] | None, *, relative: bool
) -> bool:
    """Whether these choices suit only arrays, so that images are to be measured as arrays too."""
    fractions = any(tau != int(tau) for tau in taus or ())
    return relative or fractions or any(name not in PEERS for name in peers or ())


@dataclasses.dataclass(frozen=True)
class Plan:
    """What to measure. With `taus` None, each experiment uses the paper's.

    Attributes:
        all_arrays: Whether images are measured as arrays too. If not, `taus` are whole.
    """

    models: Sequence[Model]
    peers: Sequence[Peer]
    experiments: Sequence[str]
    taus: Sequence[float] | None = None
    array_peers: Sequence[ArrayPeer] = ()
    relative: bool = False
    all_arrays: bool = False

    def taus_for(self, *experiments: str) -> list[int]:
        """Returns the taus of those of the experiments that are planned."""
        planned = [name for name in experiments if name in self.experiments]
        return sorted({int(tau) for name in planned for tau in self.taus or DEFAULT_TAUS[name]})

    def array_settings(self) -> list[Setting]:
        """Of the experiments, only "tables" takes arrays."""
        taus = self.taus or (RELATIVE_TAUS if self.relative else DEFAULT_TAUS["tables"])
        settings = [Setting(tau, relative=self.relative) for tau in dict.fromkeys(taus)]
        return settings if "tables" in self.experiments else []

    def images_only(self) -> list[str]:
        """Returns the names of the chosen peers and experiments that take no arrays."""
        both = {"tables", *(peer.name for peer in self.array_peers)}
        names = [*(peer.name for peer in self.peers), *self.experiments]
        return [name for name in names if name not in both]

    def array_trials(self) -> list[Trial]:
        codecs: list[Codec] = [*self.array_peers, *self.models]
        return [Trial(codec, setting) for codec in codecs for setting in self.array_settings()]

    def image_trials(self) -> list[Trial]:
        trials = []
        for peer in self.peers:
            if "curves" in self.experiments:
                trials += [Trial(peer, Setting(quality=quality)) for quality in peer.qualities]
            if peer.near_lossless:
                taus = self.taus_for("tables", "curves", "crops")
                trials += [Trial(peer, Setting(tau)) for tau in taus]
            elif not peer.qualities and 0 in self.taus_for("tables"):
                trials.append(Trial(peer, Setting(0)))
        # Without `stable`, an image is coded as it is by default.
        for model in (model for model in self.models if model.stable is None):
            has_bias = model.identity.family == "layered" and model.effort == 1
            bias_taus = set(self.taus_for("bias")) - {0} if has_bias else set()
            for tau in sorted({*self.taus_for("tables", "curves", "layers", "crops"), *bias_taus}):
                trials.append(Trial(model, Setting(tau), bias=tau in bias_taus))
        return trials
