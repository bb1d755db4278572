"""Python, C and WebAssembly read the same from every golden file, and refuse the same damage."""

import json
import random

import pytest

import nll_jax
from fuzz.targets import resealed
from nll_jax.engines.styles import Style
from nll_jax.format import model_store
from nll_jax.format.container import Container
from nll_jax.format.document import Page
from tests.conformance import faults, readers
from tests.golden import by_hand, manifest
from tests.golden.generate import encode_by_model

ENTRIES = manifest.load()
FILES = {name: path.read_bytes() for name, path in manifest.files().items()}
PREDICTIVE = [name for name, entry in ENTRIES.items() if not entry["layered"]]


@pytest.fixture(params=["python", "c", "webassembly"])
def read(request):
    """From a dict of files to a dict of what they gave."""
    if request.param == "webassembly":
        request.getfixturevalue("web")
        return lambda files: dict(zip(files, readers.in_webassembly(files.values()), strict=True))
    if request.param == "c":
        context = request.getfixturevalue("context")
        return lambda files: {name: readers.in_c(context, data) for name, data in files.items()}
    return lambda files: {name: readers.in_python(data) for name, data in files.items()}


def verdicts(outcomes):
    return {name: outcome.get("refused", outcome) for name, outcome in outcomes.items()}


def in_python(files):
    return verdicts({name: readers.in_python(data) for name, data in files.items()})


def test_the_manifest_lists_every_golden_file():
    assert set(ENTRIES) == set(FILES), "run python -m tests.golden.generate"


def test_the_golden_files_cover_every_model_effort_and_section():
    pinned = {(entry["model"], entry["effort"]) for entry in ENTRIES.values() if entry["pages"]}
    for params in map(nll_jax.load_params, model_store.shipped_names()):
        assert {(params.digest[:4].hex(), effort) for effort in params.spec.efforts} <= pinned
    headers = [Container(data, nll_jax.Limits()).header for data in FILES.values()]
    assert {kind for header in headers for kind, _ in header.sections} >= {0, 1, 3, 5, 1000}


def test_the_files_written_by_hand_hold_the_samples_that_they_were_made_from():
    for name, _, pages in by_hand.sound_files():
        hashes = [manifest.describe_page(page, {})["samples"] for page in pages]
        assert [page["samples"] for page in ENTRIES[f"{name}.nll"]["pages"]] == hashes


def test_the_manifest_agrees_with_the_archives_own_hashes():
    own = json.loads((manifest.FOLDER / "archive/restored.json").read_text())
    assert {name: ENTRIES[f"archive/{name}"]["restored"] for name in own} == own


def test_golden_files_give_the_manifest(read):
    found = read({name: FILES[name] for name in PREDICTIVE})
    assert found == {name: ENTRIES[name] for name in PREDICTIVE}


@pytest.mark.parametrize("read", ["c", "webassembly"], indirect=True)
def test_layered_files_are_not_supported(read):
    found = read({name: FILES[name] for name in FILES.keys() - PREDICTIVE})
    assert {outcome["refused"] for outcome in found.values()} == {"unsupported"}
    assert all("layered model are not supported" in o["message"] for o in found.values())


def test_each_broken_rule_is_refused_alike(read):
    files = faults.all_faults()
    found = verdicts(read(files))
    assert [name for name, verdict in found.items() if not isinstance(verdict, str)] == []
    assert found == in_python(files)
    assert set(found.values()) == {"format", "damaged", "model", "limit"}


def test_the_same_files_without_a_fault_are_read(read):
    files = dict(enumerate(faults.controls()))
    found = read(files)
    assert all("pages" in outcome for outcome in found.values()) and found == in_python(files)


def test_cut_extended_and_flipped_files_are_refused(read):
    rng, files = random.Random(1), {}
    for name in PREDICTIVE:
        data = FILES[name]
        files[name, "longer"] = data + b"\0"
        # Every byte of the smallest files, and a few of the others.
        for at in range(len(data)) if len(data) < 90 else rng.sample(range(len(data)), 4):
            files[name, "cut", at] = data[:at]
            files[name, "flipped", at] = (
                data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :]
            )
    found = read(files)
    assert {outcome.get("refused") for outcome in found.values()} == {"damaged", "format"}


@pytest.mark.parametrize("read", ["c", "webassembly"], indirect=True)
def test_thin_images_whose_fronts_may_be_empty_are_read(read, photo):
    params, files = nll_jax.load_params(), {}
    for effort in params.spec.efforts:
        for image in photo[:, :1], photo[:1], photo[:1, :1], photo[:, :1, 0]:
            for style in Style.PLAIN, Style.STACK, Style.COLOUR_MEMORY:
                data = encode_by_model(params, [Page(image)], 0, effort, style)
                files[effort, image.shape, style] = data
    assert read(files) == {name: manifest.describe(data) for name, data in files.items()}


@pytest.fixture(scope="module")
def edited():
    """Golden files with one byte changed under sound checksums, and Python's verdicts."""
    rng, files = random.Random(2), {}
    for name in PREDICTIVE:
        for _ in range(6):
            data = bytearray(FILES[name])
            at = rng.randrange(6, min(len(data), rng.choice([40, 80, 10**6])))
            data[at] = rng.choice([0, 1, 255, data[at] ^ 1 << rng.randrange(8)])
            try:
                if not nll_jax.info(sealed := resealed(bytes(data))).preview_bytes:
                    files[name, at, data[at]] = sealed
            except nll_jax.NllError:
                pass
    return files, in_python(files)


@pytest.mark.parametrize("read", ["c", "webassembly"], indirect=True)
def test_edits_under_sound_checksums_are_judged_alike(read, edited):
    files, expected = edited

    def samples(found):
        return {name: None if isinstance(v, str) else v for name, v in found.items()}

    found = samples(verdicts(read(files)))
    # libnll refuses to restore a compressed source before it has read all of the description.
    for name, outcome in found.items():
        if outcome and outcome.get("restored") == "compressed" and expected[name] == "damaged":
            assert "description" in readers.in_python(files[name])["message"]
            found[name] = None
        # Python asks for a format 3 file's model at once, and libnll only for a tile that uses it.
        elif outcome and outcome["format"] == 3 and expected[name] == "model":
            assert outcome["pages"] == ENTRIES[name[0]]["pages"]
            found[name] = None
    assert found == samples(expected)
    assert 10 < list(samples(expected).values()).count(None) < len(files) - 10
