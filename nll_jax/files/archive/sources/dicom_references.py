"""The instances that a DICOM object refers to, which must keep their UIDs.

No list of attributes could be complete, so every UID counts, wherever it lies: in a sequence, in a
private element or inside a text. Those of studies, series and frames of reference are among them
and do no harm, since they name no instance. They never change, so what refers to a whole series
stays valid. This needs no library, and reads what it can of a damaged file.
"""

import contextlib
import re
import zlib

from nll_jax.files.archive import recognition
from nll_jax.files.archive.sources.dicom_elements import SAMPLES, Content, data_set, file_meta

_STORED_UID, _SYNTAX, _OWN_UID = 0x00020003, 0x00020010, 0x00080018
_WAVEFORM, _SPECTRUM = 0x54001010, 0x56000020
_NUMBERS = frozenset(b"AT DS FD FL IS OD OF OL OV OW SL SS SV UL US UV".split())
_DEFLATED = (b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.4.95", b"1.2.840.10008.1.2.4.205")
_UID = re.compile(rb"(?<![0-9])[0-9]{1,64}(?:\.[0-9]{1,64}){2,32}")
_OF_THE_STANDARD = "1.2.840.10008."
# No header is this long, so no more of a compressed file or of one element is searched.
_MOST_BYTES, _STEP = 2**28, 2**16


def _inflated(content: Content, start: int, window: int) -> memoryview:
    found, inflater = bytearray(), zlib.decompressobj(window)
    with contextlib.suppress(zlib.error):
        for at in range(start, len(content), _STEP):
            data = bytes(content[at : at + _STEP])
            while data and len(found) < _MOST_BYTES:
                found += inflater.decompress(data)
                # A gzip file may be several streams.
                data = inflater.unused_data if window > 0 else b""
                inflater = zlib.decompressobj(window) if inflater.eof and window > 0 else inflater
            if len(found) >= _MOST_BYTES or inflater.eof:
                break
    return memoryview(found)


def references(content: Content) -> tuple[str | None, frozenset[str]]:
    """A file's own SOP Instance UID, and the UIDs that it mentions. Any other file has neither.

    The file's own UID counts as mentioned only if a standard attribute refers to it. Unless the
    whole file is compressed, its pixel data is never read.
    """
    if recognition.recognise(content[: recognition.HEAD_BYTES]) != "dcm":
        return None, frozenset()
    if content[: len(recognition.GZIP)] == recognition.GZIP:
        content = _inflated(content, 0, 31)
    group, at = file_meta(content)
    stated = {element.tag: element.value(content) for element in group}
    if stated.get(_SYNTAX) in _DEFLATED:
        content, at = _inflated(content, at, -15), 0
    own, standard, private = stated.get(_STORED_UID), set[bytes](), set[bytes]()
    for element in data_set(content, at):
        tag, vr = element.tag, element.vr
        if element.has_children or vr in _NUMBERS or tag in (*SAMPLES, _WAVEFORM, _SPECTRUM):
            continue
        if tag == _OWN_UID and not element.parent:
            own = element.value(content)
            continue
        # Makers often repeat an image's own UID in a private element or sequence.
        is_copy = tag >> 16 & 1 or vr not in (b"", b"UI") or tag == _OWN_UID
        found = private if is_copy else standard
        end = min(element.end or 0, element.start + _MOST_BYTES)
        found.update(_UID.findall(content[element.start : end]))
        if vr == b"UI":
            found.update(element.value(content).split(b"\\"))
    uids = (uid.decode("latin-1") for uid in standard | (private - {own}) if uid)
    return (
        own.decode("latin-1") if own else None,
        frozenset(uid for uid in uids if not uid.startswith(_OF_THE_STANDARD)),
    )
