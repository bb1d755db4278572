"""Marks a DICOM object whose samples have changed, as PS3.3 C.7.6.1.1.5 asks."""

import hashlib
import uuid
from collections.abc import Sequence

import numpy as np

from nll_jax.files.archive.sources.dicom_editing import Header
from nll_jax.files.archive.sources.dicom_elements import ITEM, Element
from nll_jax.files.archive.survey import Edit
from nll_jax.files.io.mapping import blocks
from nll_jax.format.byte_fields import little_endian

STORAGE = "1.2.840.10008.5.1.4.1.1."
_STORED_UID, _IMAGE_TYPE, _CLASS, _UID = 0x00020003, 0x00080008, 0x00080016, 0x00080018
_FRAME_TYPE, _DERIVATION_IMAGES = 0x00089007, 0x00089124
_COMMENTS, _LOSSY, _RATIO, _METHOD = 0x00204000, 0x00282110, 0x00282112, 0x00282114
_SHARED_GROUPS, _PER_FRAME_GROUPS = 0x52009229, 0x52009230
_OUR_METHOD = b"NLL_JAX"
_SALVAGED = b"SALVAGED from a damaged archive by nll_jax. Lost pixels were filled in."
_LONGEST_COMMENT = 10240
# In CR, secondary capture and RT dose the Image Type is optional.
_MAY_LACK_A_TYPE = ("1", "7", "7.2", "7.3", "7.4", "481.2")

Values = dict[tuple[Element | None, int], tuple[bytes, bytes]]


def _derived(kinds: bytes) -> tuple[bytes, bytes]:
    return b"CS", b"\\".join([b"DERIVED", *kinds.split(b"\\")[1:]])


def _as_new_instance(header: Header, pages: Sequence[np.ndarray], salt: bytes = b"") -> Values:
    """The new UID follows from the header and the samples, so that a second run gives the same."""
    (samples,) = pages
    digest = hashlib.sha256(header.content[: header.end])
    for span in blocks(samples.shape):
        digest.update(little_endian(samples[span]))
    digest.update(salt)
    uid = b"2.25.%d" % uuid.UUID(bytes=digest.digest()[:16], version=4).int
    values: Values = {(None, tag): (b"UI", uid) for tag in {_UID} | {_STORED_UID} & set(header.top)}
    if kinds := header.text(_IMAGE_TYPE):
        values[None, _IMAGE_TYPE] = _derived(kinds)
    return values


def _is_in_a_functional_group(element: Element) -> bool:
    tags = [each.tag for each in element.ancestors()]
    is_private = any(tag >> 16 & 1 for tag in tags)
    return bool(tags) and tags[-1] in (_SHARED_GROUPS, _PER_FRAME_GROUPS) and not is_private


def _as_derived(header: Header) -> Values:
    """What must agree with an Image Type of DERIVED, or must be there because of it."""
    values: Values = {}
    kind = header.text(_CLASS).decode("latin-1").removeprefix(STORAGE)
    if not header.text(_IMAGE_TYPE) and kind in _MAY_LACK_A_TYPE:
        values[None, _IMAGE_TYPE] = b"CS", b"DERIVED\\SECONDARY"
    for element in header.elements:
        if element.tag in (_IMAGE_TYPE, _FRAME_TYPE) and _is_in_a_functional_group(element):
            values[element.parent, element.tag] = _derived(element.value(header.content))
    # Derived frames must have a Derivation Image Sequence. Their source is gone, so it is empty.
    shared = header.top.get(_SHARED_GROUPS)
    item = shared and header.children(shared).get(ITEM)
    if item and all(element.tag != _DERIVATION_IMAGES for element in header.elements):
        values[item, _DERIVATION_IMAGES] = b"SQ", b""
    return values


def history(header: Header) -> list[list[bytes]]:
    """The ratios and the methods of earlier lossy steps. Some writers give a ratio for none."""
    texts = (header.text(tag) * (header.text(_LOSSY) != b"00") for tag in (_RATIO, _METHOD))
    return [text.split(b"\\") if text else [] for text in texts]


def _as_lossy(earlier: list[list[bytes]], ratio: float) -> Values:
    ratios, methods = earlier
    return {
        (None, _LOSSY): (b"CS", b"01"),
        (None, _RATIO): (b"DS", b"\\".join([*ratios, b"%.2f" % ratio])),
        (None, _METHOD): (b"CS", b"\\".join([*methods, _OUR_METHOD])),
    }


def lossy_marks(header: Header, pages: Sequence[np.ndarray], coded_bytes: int) -> list[Edit]:
    values = _as_new_instance(header, pages) | _as_derived(header)
    for element in header.elements:
        if element.tag == _LOSSY and _is_in_a_functional_group(element):
            values[element.parent, _LOSSY] = b"CS", b"01"
    return header.edits(values | _as_lossy(history(header), pages[0].nbytes / coded_bytes))


def marks_of_version_2(header: Header, pages: Sequence[np.ndarray], coded_bytes: int) -> list[Edit]:
    """What release 2.0.0 changed, by which its archives are compared with their sources."""
    earlier = [[text] if (text := header.text(tag)) else [] for tag in (_RATIO, _METHOD)]
    lossy = _as_lossy(earlier, pages[0].nbytes / coded_bytes)
    return header.edits(_as_new_instance(header, pages) | lossy)


def salvage_marks(header: Header, pages: Sequence[np.ndarray]) -> list[Edit]:
    comments = b" ".join(filter(None, [_SALVAGED, header.text(_COMMENTS)]))[:_LONGEST_COMMENT]
    values = _as_new_instance(header, pages, _SALVAGED) | _as_derived(header)
    return header.edits(values | {(None, _COMMENTS): (b"LT", comments)})
