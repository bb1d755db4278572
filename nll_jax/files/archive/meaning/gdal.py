"""What GDAL's XML says of an image's bands, in a TIFF's tag or in an .aux.xml file beside it."""

import dataclasses
import html
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from nll_jax.files.archive.meaning import names
from nll_jax.files.archive.survey import Band
from nll_jax.files.nodata import parse

# An XML parser would refuse the slightly damaged files that GDAL itself reads.
_ITEM = re.compile(r"<Item\b([^>]*)>([^<]*)<")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']([^"']*)""")
_BAND = re.compile(r"<PAMRasterBand\b([^>]*)>(.*?)</PAMRasterBand", re.DOTALL)
_FIELD = re.compile(r"<(Description|Scale|Offset|UnitType)>([^<]*)<")
_KEYED = re.compile(r"""<MDI\s+key=["']([^"']*)["']\s*>([^<]*)<""")
_NODATA = re.compile(r"<NoDataValue[^>]*>([^<]+)<")
_CLASSES = re.compile(r'<ColorTable|<CategoryNames|[>"]thematic[<"]')
_FLAG_KEYS = ("flag_values", "flag_masks", "flag_meanings")
_NAME_KEYS = ("description", "long_name", "standard_name", "netcdf_varname", "band_name")

# Statements are values by their lower-case keys, for each band from 0 or for None, the whole image.
Statements = Mapping[int | None, Mapping[str, str]]


@dataclasses.dataclass(frozen=True)
class Sidecars:
    """What .aux.xml files state. `why_exact` is set if every sample must stay exact."""

    statements: Statements
    nodata: float | None
    why_exact: str | None


def in_tag(xml: bytes) -> Statements:
    found: dict[int | None, dict[str, str]] = {}
    for head, value in _ITEM.findall(xml.decode(errors="replace")):
        attributes = dict(_ATTRIBUTE.findall(head))
        sample = attributes.get("sample", "")
        key = (attributes.get("role") or attributes.get("name", "")).lower()
        # GDAL escapes these values twice.
        value = html.unescape(html.unescape(value))
        found.setdefault(int(sample) if sample.isdecimal() else None, {})[key] = value
    return found


def read_sidecars(paths: Iterable[str]) -> Sidecars:
    """Reads the .aux.xml files of the image with these paths. An overview shares its image's."""
    files = dict.fromkeys(path.removesuffix(".ovr") + ".aux.xml" for path in paths)
    text = "".join(
        Path(file).read_bytes().decode(errors="replace") for file in files if os.path.isfile(file)
    )
    found: dict[int | None, dict[str, str]] = {}
    for head, body in _BAND.findall(text):
        number = dict(_ATTRIBUTE.findall(head)).get("band", "")
        fields = found.setdefault(int(number) - 1 if number.isdecimal() else None, {})
        for key, value in _KEYED.findall(body) + _FIELD.findall(body):
            fields[key.lower()] = html.unescape(value)
        if _CLASSES.search(body):
            fields["layer_type"] = "thematic"
    if _CLASSES.search(_BAND.sub("", text)):
        found[None] = {"layer_type": "thematic"}
    try:
        values = {value for value in map(parse, _NODATA.findall(text)) if value == value}
    except ValueError:
        return Sidecars(found, None, "its .aux.xml file has a no-data value that cannot be read")
    has_several = len(values) > 1 or "NODATA_VALUES" in text
    why_exact = "its .aux.xml file has several no-data values" if has_several else None
    return Sidecars(found, min(values, default=None), why_exact)


def _number(fields: Mapping[str, str], *keys: str) -> float | None:
    try:
        return next((float(fields[key]) for key in keys if key in fields), None)
    except ValueError:
        return None


def _described(band: Band, fields: Mapping[str, str], shared: Mapping[str, str]) -> Band:
    guesses = [band.why_likely_exact, *(names.of_array(fields.get(key, "")) for key in _NAME_KEYS)]
    name, fields = fields.get("description", "").strip(), {**shared, **fields}
    if fields.get("layer_type") == "thematic" or any(key in fields for key in _FLAG_KEYS):
        guesses.append("GDAL's metadata gives it classes or flags")
    units = fields.get("unittype") or fields.get("units") or band.units
    if re.fullmatch(r"degrees?_(north|east)", units or ""):
        guesses.append(f"its unit, {units}, is that of a coordinate")
    scale, offset = (
        _number(fields, "scale", "scale_factor"),
        _number(fields, "offset", "add_offset"),
    )
    if scale is not None or offset is not None:
        band = band.scaled(scale, offset)
    why_likely_exact = next(filter(None, guesses), None)
    return dataclasses.replace(
        band, name=name or band.name, units=units, why_likely_exact=why_likely_exact
    )


def described(bands: Sequence[Band], statements: Statements) -> list[Band]:
    if not statements:
        return list(bands)
    shared = statements.get(None, {})
    return [_described(band, statements.get(n, {}), shared) for n, band in enumerate(bands)]
