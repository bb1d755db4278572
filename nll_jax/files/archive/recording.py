"""Records the recipe that rebuilds a source's deflate streams. See docs/spec/deflate-format.md."""

import zlib

from nll_jax.engines.native import deflate_recipe
from nll_jax.errors import DamagedFileError, LimitError
from nll_jax.files.archive import restoring
from nll_jax.files.archive.survey import Survey

_DEFLATED = ("png ", "tiff 8 ", "tiff 32946 ", "hdf5 ")


def is_compressed(survey: Survey) -> bool:
    return bool(survey.gzip_header) or any(layout.coding for layout in survey.layouts)


def why_unrecorded(survey: Survey) -> str | None:
    """Why a compressed source can have no recipe."""
    if not all(each.coding.startswith(_DEFLATED) for each in survey.layouts if each.coding):
        return "its compressed bytes cannot be made again"
    if not deflate_recipe.is_available():
        return "its compressed bytes cannot be made again without the native engine"
    return None


def _add_members(recorder: deflate_recipe.Recorder, source: memoryview, survey: Survey) -> None:
    members, content = survey.gzip_members, survey.content
    ends = [*(member.stream_offset for member in members[1:]), len(source)]
    for member, end in zip(members, ends, strict=True):
        packed = source[member.stream_offset : end]
        recorder.add_member(packed, content[: member.size], len(content), end == len(source))
        content = content[member.size :]


def record(source: memoryview, survey: Survey, most_bytes: int) -> bytes | None:
    """The section, or None if it would be longer than `most_bytes` or a stream is not valid."""
    try:
        with deflate_recipe.Recorder(most_bytes) as recorder:
            if survey.gzip_header:
                _add_members(recorder, source, survey)
            for hole in survey.holes:
                if (layout := survey.layouts[hole.page]).coding:
                    samples = restoring.bare_samples(hole, layout, survey.pages[hole.page])
                    recorder.add_hole(hole, layout, samples, source)
            section = recorder.section(len(source), zlib.crc32(source))
    except (DamagedFileError, LimitError):
        return None
    return section if len(section) <= most_bytes else None
