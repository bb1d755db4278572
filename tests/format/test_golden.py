"""Files written by earlier releases must decode to the same samples for ever."""

import json
import runpy
from pathlib import Path

import pytest

import nll_jax
from nll_jax.format import model_store, volume

FOLDER = Path(__file__).parents[1] / "golden"
GENERATOR = runpy.run_path(str(FOLDER / "generate.py"))
FILES = sorted(FOLDER.glob("*.nll"))


DIGESTS = json.loads((FOLDER / "digests.json").read_text())
PREDICTIVE = [path for path in FILES if not nll_jax.info(path.read_bytes()).preview_bytes]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_golden_file_decodes_to_its_samples(path):
    assert GENERATOR["decoded_digest"](path.read_bytes(), "fused") == DIGESTS[path.name]


@pytest.mark.parametrize("path", PREDICTIVE, ids=lambda path: path.stem)
def test_every_native_kernel_decodes_a_golden_file(engine, monkeypatch, path):
    for kernel in engine.kernels:
        monkeypatch.setenv("NLL_ISA", kernel)
        assert GENERATOR["decoded_digest"](path.read_bytes(), "native") == DIGESTS[path.name]


def test_every_shipped_model_effort_and_dtype_is_pinned():
    headers = [nll_jax.info(path.read_bytes()) for path in FILES]
    pinned = {(header.model_hash, header.effort, header.dtype.name) for header in headers}
    for params in map(nll_jax.load_params, model_store.shipped_names()):
        dtypes = (
            ["uint8"] if params.spec.kind == "layered" else ["bool", "uint8", "uint16", "int16"]
        )
        wanted = {(params.digest[:4].hex(), e, d) for e in params.spec.efforts for d in dtypes}
        assert wanted <= pinned, "run python -m tests.golden.generate"


def test_every_dtype_of_format_2_is_pinned():
    headers = [nll_jax.info(path.read_bytes()) for path in FILES]
    assert {h.dtype.str[1:] for h in headers if h.format_version == 2} == set(volume.DTYPES)
