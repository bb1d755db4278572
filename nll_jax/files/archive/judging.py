"""Compares what an archive restores with a source."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence

from nll_jax.errors import LimitError, NllError
from nll_jax.extras import MissingExtraError
from nll_jax.files.archive import recognition, restoring
from nll_jax.files.archive.skeleton import Skeleton
from nll_jax.files.archive.survey import Survey
from nll_jax.files.comparison import Verdict, compare
from nll_jax.files.io.mapping import Scratch, content_of
from nll_jax.files.outline import promises_by_page
from nll_jax.format.archive import Description, read_skeleton
from nll_jax.format.byte_fields import Buffer
from nll_jax.format.container import Container
from nll_jax.format.document import Limits, Page

# An archive has a note of this name if its TIFF's pages were not joined into stacks.
SEPARATE_PAGES_NOTE = "apart"
_STEP = 2**22


def has_joined_pages(description: Description) -> bool:
    """Whether the source was surveyed with like pages joined, as it must be again."""
    return SEPARATE_PAGES_NOTE not in description.notes


def coded_bytes(file: Container) -> int:
    return sum(file.header.front_lengths) + sum(file.header.tile_lengths)


def are_same(runs: Iterable[Buffer], whole: memoryview) -> bool:
    at = 0
    for run in runs:
        for start in range(0, len(run), _STEP):
            part = bytes(run[start : start + _STEP])
            if part != bytes(whole[at : (at := at + len(part))]):
                return False
    return at == len(whole)


def restored_bytes(
    description: Description,
    skeleton: Iterable[Buffer],
    pages: Sequence[Page],
    limits: Limits,
    scratch: Scratch,
    is_checked: bool = True,
) -> memoryview:
    with scratch.stream(description.source_bytes) as stream:
        restoring.write(description, skeleton, pages, stream, limits, is_checked=is_checked)
        return content_of(stream)


def _keeps_the_rest(
    file: Container, description: Description, ours: Survey, theirs: Survey, scratch: Scratch
) -> bool:
    """Whether the source, given our samples, would become just what we restore."""
    skeleton = Skeleton(theirs, ours.pages, coded_bytes(file))
    wanted = dataclasses.replace(skeleton.describe(description.entry), gzip_header=b"")
    expected = restored_bytes(wanted, skeleton, ours.pages, file.limits, scratch, is_checked=False)
    return ours.gzip_header == theirs.gzip_header and are_same([expected], ours.content)


def judge(
    file: Container,
    description: Description,
    pages: Sequence[Page],
    source: memoryview,
    scratch: Scratch,
    made_from: Survey | None = None,
) -> Verdict:
    """Compares an archive, whose samples decode to `pages`, with `source`.

    The encoder passes its survey of the source as `made_from`, which saves surveying it again.
    """
    runs = restoring.certain_bytes(
        description, read_skeleton(file, description), pages, file.limits
    )
    if runs and are_same(runs, source):
        return Verdict(has_same_bytes=True)
    if not pages or (made_from and description.restores_same_bytes):
        return Verdict(faults=("the bytes differ",))
    if runs and description.recipe:
        # The original was compressed again, or is another. The recipe must be sound all the same.
        collections.deque(runs, maxlen=0)
        description = dataclasses.replace(description, recipe=None)
    skeleton = read_skeleton(file, description)
    restored = restored_bytes(description, skeleton, pages, file.limits, scratch)
    if are_same([restored], source):
        return Verdict(has_same_bytes=True)

    joins_pages = has_joined_pages(description)
    whose = "the restored file"
    try:
        ours = recognition.survey(restored, file.limits, scratch, joins_pages)
        whose = "the original"
        theirs = made_from or recognition.survey(source, file.limits, scratch, joins_pages)
    except (LimitError, MissingExtraError):
        raise
    except NllError as error:
        return Verdict(faults=(f"the bytes differ, and {whose} cannot be compared: {error}",))
    if len(ours.pages) != len(pages):
        return Verdict(faults=("the restored file does not have the archive's pages",))
    reread = [
        dataclasses.replace(page, samples=found.samples, metadata={})
        for page, found in zip(pages, ours.pages, strict=True)
    ]
    found = compare(reread, theirs.pages, promises_by_page(file))
    faults = found.broken_promises
    if description.is_coded or found.max_error or faults:
        is_kept = bool(made_from) or _keeps_the_rest(file, description, ours, theirs, scratch)
        if not is_kept and theirs.amend_of_version_2:
            theirs.amend = theirs.amend_of_version_2
            is_kept = _keeps_the_rest(file, description, ours, theirs, scratch)
    else:
        is_kept = ours.gzip_header == theirs.gzip_header and are_same(
            [ours.content], theirs.content
        )
    faults += ("the metadata differs",) * (not is_kept)
    return Verdict(False, found.max_error, found.psnr, faults)
