"""The child process of `processes.py`: it reads a JSON request and prints a JSON answer."""

from __future__ import annotations

import json
import sys

import numpy as np

from nll_jax.evaluation.bench.memory import peak_bytes
from nll_jax.evaluation.bench.scaling import mosaic
from nll_jax.evaluation.bench.timing import Case, compilations, round_trip
from nll_jax.evaluation.codecs import Codec, load_models


def _codec(name: str, effort: int | None, threads: int) -> Codec:
    if effort is not None:
        return load_models([name], [effort])[0]
    from nll_jax.evaluation.peers import choose_peers

    return choose_peers([name], threads=threads)[0]


def main() -> None:
    request = json.load(sys.stdin)
    with np.load(request["image"]) as archive:
        pages = list(archive.values())
    case = Case(_codec(request["codec"], request["effort"], request["threads"]), request["tau"])
    if request["sizes"]:
        with compilations() as compiled:
            for height, width in request["sizes"]:
                round_trip(case, [mosaic(pages[0], height, width)], warm=False)
        print(json.dumps(len(compiled)))
    else:
        trip = round_trip(case, pages, warm=False)
        print(json.dumps([trip.encode_seconds, trip.decode_seconds, peak_bytes()]))


if __name__ == "__main__":
    main()
