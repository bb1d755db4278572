"""The three readers. Each gives a file's entry of the manifest, or its refusal."""

import json
import re
import subprocess
from pathlib import Path

import nll_jax
from tests.conformance import libnll
from tests.golden import manifest

ROOT = Path(__file__).parents[2]
# Small, so that a mutated size costs little.
LIMITS = {"max_pixels": 2**17, "max_samples": 2**23, "max_metadata_bytes": 2**16}
_CODES = {
    nll_jax.DamagedFileError: "damaged",
    nll_jax.FormatError: "format",
    nll_jax.WrongModelError: "model",
    nll_jax.LimitError: "limit",
}


def refusal(code, message):
    return {"refused": code, "message": message}


def in_python(data):
    try:
        return manifest.describe(data, nll_jax.Limits(**LIMITS))
    except nll_jax.NllError as error:
        return refusal(_CODES.get(type(error)), str(error))


def _restored(file):
    try:
        return manifest.sha256(file.restore())
    except libnll.Refusal as error:
        if error.code != "unsupported":
            raise
        return "compressed"


def in_c(context, data):
    try:
        file = libnll.File(context, data, **LIMITS)
        return {
            "format": file.info.format_version,
            "model": f"{file.info.model_hash:08x}" if file.info.effort else "",
            "effort": file.info.effort,
            "layered": file.info.layered,
            "pages": list(map(manifest.describe_page, file.decode(), file.metadata())),
        } | ({"restored": _restored(file)} if file.info.archived else {})
    except libnll.Refusal as error:
        return refusal(error.code, str(error))


def in_webassembly(files):
    """Takes a list, since Node is slow to start."""
    limits = {re.sub("_(.)", lambda m: m[1].upper(), name): n for name, n in LIMITS.items()}
    request = json.dumps({"limits": limits, "files": [data.hex() for data in files]})
    command = ["node", ROOT / "web/tests/report.js"]
    return json.loads(subprocess.check_output(command, input=request, text=True))
