"""What `encode`, `decode` and `verify` share: a .nll file's samples, and its turn in a run."""

import math
from collections.abc import Callable

from nll_jax.errors import NllError
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import outline
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import SMALL_BYTES, Phase
from nll_jax.format.archive import Kind, description_if_archive
from nll_jax.format.container import Container
from nll_jax.format.document import Limits, Page
from nll_jax.format.params import Params


def decode_all(
    file: Container,
    params: Params | None,
    scratch: Scratch,
    *,
    salvage: bool = False,
    progress: Callable[[int], None] | None = None,
) -> tuple[list[Page], list[str]]:
    """Every page, and what `salvage` passed over. Without `params`, the file names its model."""
    from nll_jax.codec.decoder import Decoder

    if not file.header.sheets:
        return [], []
    decoder = Decoder(params, file.data, file.limits, "auto", salvage, progress)
    arrays = iter(scratch.arrays(outline(file, with_metadata=False)))
    return decoder.read_pages(lambda shape, dtype: next(arrays)), decoder.losses


def phase_of(source: Source, limits: Limits) -> Phase:
    try:
        if source.why_skipped or source.error or source.status() is None:
            return Phase.LARGE
        with source.container(limits, is_all_read=False) as file:
            description = description_if_archive(file)
    except (NllError, OSError):
        # The job will report the error. Should it make a link after all, that must still come late.
        return Phase.LINK
    if description and description.entry.kind != Kind.FILE:
        return Phase.LINK if description.entry.kind == Kind.LINK else Phase.FOLDER
    size = sum(s.pages * math.prod(s.page_shape) * s.dtype.itemsize for s in file.header.sheets)
    size += description.skeleton_bytes if description else 0
    # A layered model needs JAX, which should start once.
    return Phase.LARGE if size > SMALL_BYTES or file.header.front_lengths else Phase.SMALL
