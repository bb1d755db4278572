"""Words which say that samples are not measurements. Each function returns its reason, or None.

A name that a header gives to one array is the surest, and so the most words count there. A file's
name may be about anything, and a folder's or a free description even more so.
"""

import re
from pathlib import PurePath

import numpy as np

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")


def _words(whole: str, endings: str = "(?!)") -> re.Pattern[str]:
    """Matches one of `whole` as a word of its own, or one of `endings` at the end of any word."""
    return re.compile(rf"({endings}|(?<![a-z])({whole}))(?![a-z])", re.IGNORECASE)


_LABELS = _words(
    "msk|[ad]?segs?|segmap|aparc|wmparc",
    "masks?|labels?|labelmaps?|segmentations?|parcellations?|atlas",
)
_CLASSES = _words(
    "scl|b?qa|qc|qf|dqf?|bpm|bad.?pix(els?)?|flags?|bit.?fields?|classes|classifi(ed|cation)|"
    "class.?map|land.?(cover|use)|lulc|lccs|lc.?type|nlcd|cdl|corine|world.?cover|ground.?truth"
)
_CLASSES_OF_ARRAYS = _words(
    "class|categor(y|ies)|quality|status|ctx|con|context|ids?|zones?|regions?|rois?|"
    "(cloud|crop|soil|surface|cover).?type|lc|clm|bits"
)
_TABLES = _words("luts?|look.?up|palette|colou?r.?(map|table)|cmap")
_WARPS = _words(
    "warps?|warp.?(field|coef)s?|xfm|deformation.?field|displacement.?field|distortion|fieldcoef"
)
_WARPS_OF_ARRAYS = _words("wcsdvarr|d2imarr|d2imfile|npolfile|dgeofile|d[xy]|wcs|deformation")
_WAVELENGTHS = _words("wave.?(lengths?|map|sol(ution)?|cal|numbers?)|log.?(lam|lambda|wave?)|wvl")
_LATITUDES, _LONGITUDES = _words("x?lat|latitudes?"), _words("x?lon|xlong|longitudes?")
# These count only as the whole name, since `wave height` and `travel time` are measurements.
_COORDINATES = re.compile(
    r"(\w{1,3}[ _.-])?(waves?|wav|wl|lam|lambda|freq|frequency|times?|[bhm]?jd|date|doy|ra|dec|"
    r"glon|glat|long|eastings?|northings?|[xyz]?[ _]?coord(inate)?s?)([ _.-]?\d+|[ _.-]\w)?|[xy]",
    re.IGNORECASE,
)


def _says(whose: str, text: str, meanings: dict[re.Pattern[str], str]) -> str | None:
    text = _CAMEL_HUMP.sub(" ", text)
    for words, meaning in meanings.items():
        if found := words.search(text):
            return f"'{found[0]}' in {whose} suggests {meaning}"
    return None


def of_description(text: str) -> str | None:
    """Judges free text in a header."""
    return _says("its description", text, {_LABELS: "a mask or labels"})


def of_array(name: str) -> str | None:
    """Judges the name of an HDU, a band or a channel."""
    if _COORDINATES.fullmatch(name.strip()):
        return f"its name, '{name.strip()}', suggests coordinates"
    meanings = {
        _LABELS: "a mask or labels",
        **dict.fromkeys((_CLASSES, _CLASSES_OF_ARRAYS), "classes or flags"),
        _TABLES: "a look-up table",
        **dict.fromkeys((_WARPS, _WARPS_OF_ARRAYS), "a distortion table"),
        **dict.fromkeys((_LATITUDES, _LONGITUDES), "coordinates"),
    }
    # A band is often described by its wavelength, as in `red, wavelength 665 nm`.
    if not re.search(r"\d{3}|\d\.\d", name):
        meanings[_WAVELENGTHS] = "coordinates"
    return _says("its name", name, meanings)


def of_file(path: str, origin: str, dtype: np.dtype, is_colour: bool) -> str | None:
    """Judges the path of a source, or of a link to it."""
    *folders, name = PurePath(path).parts[-2:] or [""]
    whose, is_integer = f"the name {name}", dtype.kind in "iu"
    if is_integer or origin in ("dcm", "nii", "fits", "mrc") or ".msk" in name.lower():
        labels = {_LABELS: "a mask or labels"}
        if why := _says(whose, name, labels) or _says(
            "its folder's name", "".join(folders), labels
        ):
            return why
    # A photograph may show a flag, and to a radiographer `lat` is lateral and `QA` a phantom.
    if is_colour or origin == "dcm":
        return None
    meanings = {_TABLES: "a look-up table"}
    if is_integer and origin != "nii":
        meanings[_CLASSES] = "classes or flags"
    if dtype.itemsize > 1:
        meanings |= {_WARPS: "a warp or a distortion table", _WAVELENGTHS: "coordinates"}
        # A tile may be named for where it lies, as in `dem_lat45_lon7`.
        stem = _CAMEL_HUMP.sub(" ", name.split(".")[0])
        axes = [words for words in (_LATITUDES, _LONGITUDES) if words.search(stem)]
        if len(axes) == 1 and not re.search(axes[0].pattern + r"[ _-]?[nsew]?\d", stem.lower()):
            meanings[axes[0]] = "coordinates"
    return _says(whose, name, meanings)
