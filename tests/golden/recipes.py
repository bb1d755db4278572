"""Adds the golden recipes that are missing: python -m tests.golden.recipes

Each entry of recipes.json has a section for CONTENT, and the SHA-256 of what it rebuilds: all of a
gzip file after its first header.
"""

import hashlib
import json
from pathlib import Path

from tests.files import deflaters

INDEX = Path(__file__).with_name("recipes.json")


def _content():
    """Few letters, so that chains are long; then copies from near and far, runs and noise."""
    noise = hashlib.shake_128(b"recipes").digest(2**16)
    content = bytearray(b"aaaabbcd"[byte % 8] for byte in noise[:3000])
    for at in range(3000, len(noise), 8):
        kind, length, *back = noise[at : at + 4]
        start = int.from_bytes(back) % len(content)
        if kind < 150:
            content += content[start : start + 3 + length % (12 if kind > 8 else 300)]
        elif kind < 153:
            content += bytes([kind]) * (length + 40)
        else:
            content += bytes(byte & byte >> 1 for byte in noise[at + 4 : at + 5 + length % 4])
    return bytes(content[:40_000] + noise[:600])


CONTENT = _content()


def load():
    return json.loads(INDEX.read_text())


def update():
    entries = load() if INDEX.exists() else {}
    for name, write in deflaters.ALL.items():
        if name not in entries:
            source = write(CONTENT)
            section, header_bytes = deflaters.record(source)
            digest = hashlib.sha256(source[header_bytes:]).hexdigest()
            entries[name] = {"section": section.hex(), "rebuilt": digest}
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    INDEX.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    update()
