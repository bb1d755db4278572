"""The child process of `processes.py`: it reads a JSON request and prints a JSON answer."""

from __future__ import annotations

import dataclasses
import json
import sys

import numpy as np

from nll_jax.evaluation.bench.memory import peak_bytes
from nll_jax.evaluation.bench.scaling import mosaic
from nll_jax.evaluation.bench.timing import compilations
from nll_jax.evaluation.codecs import Codec, Setting, Trial, load_models
from nll_jax.evaluation.round_trip import round_trip


def _codec(name: str, effort: int | None, threads: int) -> Codec:
    if effort is not None:
        return load_models([name], [effort])[0]
    from nll_jax.evaluation.peers import PEERS

    return dataclasses.replace(PEERS[name], threads=threads)


def main() -> None:
    request = json.load(sys.stdin)
    with np.load(request["image"]) as archive:
        pages = list(archive.values())
    codec = _codec(request["codec"], request["effort"], request["threads"])
    trial = Trial(codec, Setting(request["tau"]))
    if request["sizes"]:
        with compilations() as compiled:
            for height, width in request["sizes"]:
                round_trip(trial, [mosaic(pages[0], height, width)])
        print(json.dumps(len(compiled)))
    else:
        trip = round_trip(trial, pages)
        print(json.dumps([trip.encode_seconds, trip.decode_seconds, peak_bytes()]))


if __name__ == "__main__":
    main()
