"""The results that belong to one set of images, arranged for tables and plots."""

from __future__ import annotations

import dataclasses
import statistics
from collections.abc import Callable, Mapping, Sequence

from nll_jax.evaluation.codecs import Identity, Setting
from nll_jax.evaluation.measure import Problem, Subject
from nll_jax.evaluation.peers import PEERS
from nll_jax.evaluation.plan import Plan
from nll_jax.evaluation.results import Result, result_key


@dataclasses.dataclass(frozen=True)
class Summary:
    """Everything known about some images and arrays, from this run and from earlier ones.

    Attributes:
        subjects: The images.
        quoted: The paper's dataset that these images are, if any.
    """

    title: str
    plan: Plan
    subjects: Sequence[Subject]
    problems: Sequence[Problem]
    codecs: Sequence[Identity]
    results: Mapping[str, Result]
    quoted: str | None
    arrays: Sequence[Subject] = ()

    @classmethod
    def gather(
        cls,
        title: str,
        plan: Plan,
        subjects: Sequence[Subject],
        problems: Sequence[Problem],
        stored: Sequence[Result],
        quoted: str | None = None,
    ) -> Summary:
        """Picks from `stored` (oldest first) one version of each codec: this run's, or the last."""
        digests = {subject.digest for subject in subjects}
        results = [result for result in stored if result.image in digests]
        planned = [model.identity for model in plan.models] + [p.identity for p in plan.peers]
        images = [subject for subject in subjects if subject.kind == "image"]
        arrays = [subject for subject in subjects if subject.kind != "image"]
        planned += [peer.identity for peer in plan.array_peers if arrays]
        known = [result.codec for result in results] + planned
        versions = {(codec.is_ours, codec.name): codec.version for codec in known}
        names = {codec.version: codec.name for codec in known if codec.is_ours}
        current = {
            dataclasses.replace(codec, name=names[codec.version]) if codec.is_ours else codec
            for codec in known
        }
        by_key = {result.key: result for result in results}
        peer_order = {name: place for place, name in enumerate(PEERS, 1)}
        codecs = sorted(
            (codec for codec in current if versions[codec.is_ours, codec.name] == codec.version),
            key=lambda codec: (
                0 if codec.is_ours else peer_order.get(codec.name, len(PEERS) + 1),
                codec.family == "layered",
                codec.name,
                codec.effort,
                codec.stable is False,
            ),
        )
        return cls(title, plan, images, problems, codecs, by_key, quoted, arrays)

    @property
    def models(self) -> list[Identity]:
        return [codec for codec in self.codecs if codec.is_ours]

    @property
    def layered_models(self) -> list[Identity]:
        return [codec for codec in self.codecs if codec.family == "layered"]

    def find(self, subject: Subject, codec: Identity, setting: Setting) -> Result | None:
        return self.results.get(result_key(subject.digest, codec, setting))

    def settings(self, codec: Identity) -> list[Setting]:
        """Returns the settings at which the codec has a result for any image."""
        found = {
            result.setting
            for key, result in self.results.items()
            if key == result_key(result.image, codec, result.setting)
        }
        return sorted(found, key=lambda s: (s.relative, s.tau or 0, s.quality or 0))

    def mean(
        self, codec: Identity, setting: Setting, value: Callable[[Result], float | None]
    ) -> float | None:
        """Averages over the images. None unless all have the value, so that means compare."""
        values = []
        for subject in self.subjects:
            result = self.find(subject, codec, setting)
            if result is None or (number := value(result)) is None:
                return None
            values.append(number)
        return statistics.fmean(values) if values else None

    def bpsp(self, codec: Identity, setting: Setting) -> float | None:
        return self.mean(codec, setting, lambda result: result.bpsp)

    def bias_bpsp(self, codec: Identity, tau: int, variant: str) -> float | None:
        """Returns the real lossy layer plus the estimated residual; see `BiasBits`."""

        def total(result: Result) -> float | None:
            if result.bias is None:
                return None
            return result.lossy_bpsp + getattr(result.bias, variant) / result.samples

        return self.mean(codec, Setting(tau), total)
