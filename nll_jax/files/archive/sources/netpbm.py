"""Binary PBM, PGM, PPM and PAM."""

from nll_jax.files.archive.survey import ALPHA, KeepWholeError, Survey
from nll_jax.files.formats import netpbm
from nll_jax.files.metadata import EXACT_UP_TO

_HEADER_ROOM = 2**16


def locate(survey: Survey) -> None:
    at = 0
    while netpbm.recognises(head := bytes(survey.content[at : at + _HEADER_ROOM])):
        at += len(head) - len(head := head.lstrip())
        kind, height, width, channels, maximum, tuple_type, start = netpbm.read_header(head, 0)
        if kind <= 3:
            raise KeepWholeError("its samples are text")
        shape = (height, width, channels)[: 2 + (channels > 1)]
        page = survey.add_page(
            shape,
            "?" if kind == 4 else "u1" if maximum < 256 else ">u2",
            "YXC"[: len(shape)],
            bits=int(kind == 4),
        )
        if maximum <= EXACT_UP_TO:
            survey.keep_exact(page, f"its samples go no higher than {maximum}")
        if tuple_type.endswith(b"_ALPHA"):
            survey.keep_exact(page, ALPHA, [channels - 1])
        if head[start - 1 : start + 1] == b"\r\n":
            survey.keep_exact(page, "readers disagree about where its samples start")
        at = survey.add_hole(page, at + start)
