"""Files written by earlier releases must decode to the same samples for ever."""

import dataclasses
import json
from pathlib import Path
from unittest import mock

import pytest

import nll_jax
from nll_jax.engines import styles, tiles
from nll_jax.engines.native import tile
from nll_jax.format import model_store, volume
from tests.golden.generate import decoded_digest

FOLDER = Path(__file__).parents[1] / "golden"
FILES = sorted(FOLDER.glob("*.nll"))
DIGESTS = json.loads((FOLDER / "digests.json").read_text())
PREDICTIVE = [path for path in FILES if not nll_jax.info(path.read_bytes()).preview_bytes]
# Each of the adaptive model's costs XLA a compilation, so it gets a few that use every stage.
ON_XLA = [
    path
    for path in FILES
    if not path.stem.startswith(("adaptive-", "format3-"))
    or path.stem.endswith(("effort2-uint16", "-lanes", "stack-missing-replay", "format3-uint16"))
]


@pytest.mark.slow
@pytest.mark.parametrize("path", ON_XLA, ids=lambda path: path.stem)
def test_a_golden_file_decodes_to_its_samples(path):
    assert decoded_digest(path.read_bytes(), "fused") == DIGESTS[path.name]


@pytest.mark.parametrize("path", PREDICTIVE, ids=lambda path: path.stem)
def test_the_native_engine_decodes_a_golden_file(engine, path):
    assert decoded_digest(path.read_bytes(), "native") == DIGESTS[path.name]


@pytest.mark.parametrize("path", PREDICTIVE, ids=lambda path: path.stem)
def test_each_slower_kernel_decodes_a_golden_file(engine, monkeypatch, path):
    for kernel in engine.kernels[1:]:
        monkeypatch.setenv("NLL_ISA", kernel)
        assert decoded_digest(path.read_bytes(), "native") == DIGESTS[path.name]


def test_every_shipped_model_effort_and_dtype_is_pinned():
    headers = [nll_jax.info(path.read_bytes()) for path in FILES]
    pinned = {(header.model_hash, header.effort, header.dtype.name) for header in headers}
    for params in map(nll_jax.load_params, model_store.shipped_names()):
        dtypes = (
            ["uint8"] if params.spec.kind == "layered" else ["bool", "uint8", "uint16", "int16"]
        )
        wanted = {(params.digest[:4].hex(), e, d) for e in params.spec.efforts for d in dtypes}
        assert wanted <= pinned, "run python -m tests.golden.generate"


@pytest.mark.parametrize("kind", [(2, "predictive"), (2, "adaptive"), (3, "adaptive")], ids=str)
def test_every_dtype_of_the_volumes_is_pinned(kind):
    headers = [nll_jax.info(path.read_bytes()) for path in FILES]
    pinned = {h.dtype.str[1:] for h in headers if (h.format_version, h.model_name) == kind}
    assert pinned == set(volume.DTYPES)


def test_every_style_is_pinned_at_every_effort_and_with_missing_samples(engine, monkeypatch):
    # Every model record passes through Python under a JAX coder, so this poses as one.
    def natively(params, payload, shape, settings, *rest, decode=tiles.decode_tile):
        return decode(params, payload, shape, dataclasses.replace(settings, coder="native"), *rest)

    monkeypatch.setattr(tiles, "decode_tile", natively)
    with mock.patch.object(tile, "decode_tile", wraps=tile.decode_tile) as decode:
        for path in FOLDER.glob("adaptive-*.nll"):
            decoded_digest(path.read_bytes(), "fused")
    seen = [call.args[2:] for call in decode.call_args_list]
    allowed = {(e, s) for e in (1, 2, 3) for s in range(256) if styles.fits(s, (9, 9, 3), 9, 0, e)}
    assert {(settings.effort, settings.style) for _, settings in seen} == allowed
    gapped = {(s.style, shape[2]) for shape, s in seen if s.missing is not None}
    assert gapped >= {(styles.Style.STACK, 9), (styles.Style.COLOUR_MEMORY, 3)}
