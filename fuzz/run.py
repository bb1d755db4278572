"""Fuzzes a parser with Atheris: python fuzz/run.py TARGET CORPUS [libFuzzer flags]

CORPUS is a folder, which is made and seeded if need be. For example:

    pip install atheris
    python fuzz/run.py container /tmp/corpus -max_total_time=600
"""

import sys
from pathlib import Path

import atheris


def main() -> None:
    with atheris.instrument_imports(include=["nll_jax"]):
        from targets import TARGETS

    if len(sys.argv) < 3 or sys.argv[1] not in TARGETS:
        sys.exit(__doc__)
    seeds, attempt = TARGETS[sys.argv[1]]()
    corpus = Path(sys.argv[2])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)

    def run_one(data: bytes) -> None:
        attempt(data)

    atheris.Setup([sys.argv[0], *sys.argv[2:]], run_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
