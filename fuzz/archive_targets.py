"""What the fuzzers run on archives, and on the sources that they are made from.

Each starts from the golden archives. See targets.py for what a target is.
"""

import dataclasses
import io
from collections.abc import Callable
from pathlib import Path

import nll_jax
from nll_jax.files import fidelity
from nll_jax.files.archive import judging, recognition, restoring
from nll_jax.files.archive.skeleton import Skeleton
from nll_jax.files.io.mapping import Scratch
from nll_jax.folders.samples import decode_all
from nll_jax.format import archive, byte_fields, container, pieces
from nll_jax.format.document import Page

Target = tuple[list[bytes], Callable[[bytes], bool]]

GOLDEN = Path(__file__).parents[1] / "tests" / "golden" / "archive"
LIMITS = nll_jax.Limits(max_samples=2**16, max_pages=16, max_metadata_bytes=2**14)


def _golden() -> list[tuple[container.Container, list[Page]]]:
    paths = [path for path in sorted(GOLDEN.glob("*.nll")) if "two-pieces" not in path.name]
    files = [container.Container(path.read_bytes(), LIMITS) for path in paths]
    return [(file, decode_all(file, None, Scratch())[0]) for file in files]


def _restored(file: container.Container, pages: list[Page]) -> bytes:
    # No mutation could guess the check of the restored bytes, so that is taken out.
    description, out = archive.read_description(file), io.BytesIO()
    skeleton = archive.read_skeleton(file, description)
    restoring.write(description, skeleton, pages, out, LIMITS, is_checked=False)
    if not (description.is_coded or description.gzip_header):
        assert out.tell() == description.source_bytes <= 8 * LIMITS.max_samples
    return out.getvalue()


def archive_target() -> Target:
    """An input picks a golden file's pages by one byte. Its sections follow, each `sized`."""
    golden, seeds = _golden(), []
    for index, (file, _) in enumerate(golden):
        # Recipes are read in C, and have a fuzzer there.
        kinds = enumerate(kind for kind, _ in file.header.sections)
        first, *others = (
            bytes(file.section(n)) for n, kind in kinds if kind != container.RECIPE_SECTION
        )
        plain = bytes(pieces.unpack_piece(first, int))
        seeds.append(bytes([index]) + b"".join(map(byte_fields.sized, [plain, *others])))

    def attempt(data: bytes) -> bool:
        file, pages = golden[sum(data[:1]) % len(golden)]
        reader, sections = byte_fields.Reader(data[1:]), []
        try:
            while reader.remaining or not sections:
                sections.append(bytes(reader.take(min(reader.varint(), reader.remaining))))
            sections[0] = b"\0" + byte_fields.sized(sections[0])
            kinds = [container.ARCHIVE_SECTION] + [container.SKELETON_SECTION] * (len(sections) - 1)
            listed = tuple(zip(kinds, container.sealed_lengths(sections), strict=True))
            header = dataclasses.replace(file.header, sections=listed)
            _restored(container.Container(container.assemble(header, sections), LIMITS), pages)
        except nll_jax.NllError:
            return False
        return True

    return seeds, attempt


def source_target() -> Target:
    """An input is a file to be archived. If it has samples, its skeleton must fit around them."""
    seeds = [_restored(file, pages) for file, pages in _golden() if pages]
    entry = archive.Entry(archive.Kind.FILE, 0, 0)

    def attempt(data: bytes) -> bool:
        fidelity.only_an_archive_keeps(memoryview(data), LIMITS)
        try:
            found = recognition.survey(memoryview(data), LIMITS, Scratch())
            others = [dataclasses.replace(p, samples=p.samples[::-1]) for p in found.pages]
            skeleton = Skeleton(found, others, 1)
            description = skeleton.describe(entry)
            description.to_section()
            judging.restored_bytes(description, skeleton, others, LIMITS, Scratch(), False)
        except nll_jax.NllError:
            return False
        assert sum(map(len, skeleton)) == description.skeleton_bytes
        return True

    return seeds, attempt
