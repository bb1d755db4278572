"""What every reader must get from each golden file. docs/spec/format.md describes manifest.json."""

import hashlib
import json
from pathlib import Path

import nll_jax
from nll_jax.codec.pages import decode_pages
from nll_jax.files.archive import restoring
from nll_jax.format import archive
from nll_jax.format.container import Container

FOLDER = Path(__file__).parent
INDEX = FOLDER / "manifest.json"


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def describe_page(samples, metadata):
    return {
        "dtype": samples.dtype.name,
        "shape": list(samples.shape),
        "samples": sha256(samples.astype(samples.dtype.newbyteorder("<")).tobytes()),
        "metadata": {name: sha256(value) for name, value in metadata.items()},
    }


def restored(file, pages):
    description = archive.read_description(file)
    skeleton = archive.read_skeleton(file, description)
    runs = restoring.certain_bytes(description, skeleton, pages, file.limits)
    return sha256(b"".join(runs)) if runs else "compressed"


def describe(data, limits=None):
    """A file's entry, according to the Python package."""
    file, pages = Container(data, limits or nll_jax.Limits()), []
    file.check_length(whole=True)
    if file.info.pages:
        pages = decode_pages(nll_jax.load_params(), data, limits=limits)
    return {
        "format": file.info.format_version,
        "model": file.info.model_hash,
        "effort": file.info.effort,
        "layered": bool(file.info.preview_bytes),
        "pages": [describe_page(page.samples, page.metadata) for page in pages],
    } | ({"restored": restored(file, pages)} if file.header.is_archive else {})


def files():
    # The packed folder has a manifest of its own.
    paths = (path for path in FOLDER.rglob("*.nll") if not path.is_relative_to(FOLDER / "packed"))
    return {path.relative_to(FOLDER).as_posix(): path for path in sorted(paths)}


def load():
    return json.loads(INDEX.read_text())


def update():
    """Adds the files that are new, and drops those that are gone. No entry changes."""
    known = load()
    entries = {name: known.get(name) or describe(p.read_bytes()) for name, p in files().items()}
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    INDEX.write_text("{\n" + ",\n".join(lines) + "\n}\n")
