"""What a .nll file holds, learned without a model and without decoding."""

from nll_jax.errors import DamagedFileError
from nll_jax.format.container import METADATA_SECTION, Container
from nll_jax.format.document import Page, Tolerance, placeholder
from nll_jax.format.metadata_section import unpack_metadata
from nll_jax.format.sheet import Sheet
from nll_jax.format.volume import Volume


def sheets_by_page(file: Container) -> list[Sheet | Volume]:
    return [sheet for sheet in file.header.sheets for _ in range(sheet.pages)]


def taus_by_page(file: Container) -> list[float | tuple[float, ...]]:
    """Each page's absolute bound, or one for each of its channels."""
    return [s.tau if isinstance(s, Volume) else file.header.tau for s in sheets_by_page(file)]


def bounds_by_page(file: Container) -> list[tuple[float, ...]]:
    return [tau if isinstance(tau, tuple) else (tau,) for tau in taus_by_page(file)]


def promises_by_page(file: Container) -> list[Tolerance]:
    """Each page's tightest bound: a pointwise one has the taus that were asked for beside it."""
    return [
        Tolerance(sheet.pointwise_taus, pointwise=sheet.pointwise)
        if isinstance(sheet, Volume) and sheet.pointwise
        else Tolerance(taus)
        for sheet, taus in zip(sheets_by_page(file), bounds_by_page(file), strict=True)
    ]


def outline(file: Container, *, with_metadata: bool = True) -> list[Page]:
    """The file's pages, with samples of the right shape and dtype that take no memory."""
    header = file.header
    metadata: list[dict[str, bytes]] = [{} for _ in range(header.pages)]
    for index, (kind, _) in enumerate(header.sections):
        if with_metadata and kind == METADATA_SECTION:
            try:
                metadata = unpack_metadata(file.section(index), header.pages, file.limits)
            except DamagedFileError as error:
                raise DamagedFileError(f"the metadata is damaged: {error}") from None
    return [
        Page(
            placeholder(sheet.page_shape, sheet.dtype),
            entries,
            sheet.exact_channels,
            sheet.nodata,
            sheet.axes,
        )
        for sheet, entries in zip(sheets_by_page(file), metadata, strict=True)
    ]


def check_stored_bytes(file: Container) -> None:
    """Checks the file's length, and the checksum of every chunk's stored bytes."""
    file.check_length(whole=True)
    header = file.header
    for part, read, lengths in (
        ("the preview of tile", file.front, header.front_lengths),
        ("section", file.section, [length for _, length in header.sections]),
        ("tile", file.tile, header.tile_lengths),
    ):
        for number, length in enumerate(lengths):
            try:
                if length:
                    read(number)
            except DamagedFileError as error:
                raise DamagedFileError(f"{part} {number} is damaged: {error}") from None
