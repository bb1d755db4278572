"""Decides which variables are measurements, and why each of the others stays exact."""

import dataclasses
import enum
import math
import re
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from nll_jax.files.archive.meaning import content, names
from nll_jax.files.datasets.chunking import read_middle
from nll_jax.files.datasets.conventions import Meaning, meaning_of
from nll_jax.files.datasets.model import Attribute, Dataset, Variable


class Override(enum.IntEnum):
    """What it takes to give a bound to a variable that would stay exact."""

    NOTHING_CAN = 0
    # A glob such as "t*" is meant for temperatures, and must not catch the time.
    ITS_NAME = 1
    A_GLOB = 2


@dataclasses.dataclass(frozen=True)
class Exactness:
    """Why a variable stays exact.

    Attributes:
        is_coordinate: Whether programs read the variable to open the file, so it takes no filter.
    """

    reason: str
    override: Override
    is_coordinate: bool = False


# These attributes name other variables, and so give each of those a role.
_ROLES = {
    "coordinates|associate|axes|_coordinateaxes|(node|edge|face|volume)_coordinates|"
    "coordinate_interpolation|tie_point_mapping|depend_\\d": "a coordinate",
    "bounds|climatology|edges": "the bounds",
    "formula_terms": "a formula term",
    "cell_measures": "a cell measure",
    "grid_mapping": "the grid mapping",
    "geometry|node_count|part_node_count|interior_ring|\\w+_connectivity": "part of the geometry",
}
_ROLE_NAMES = [(re.compile(pattern, re.IGNORECASE), role) for pattern, role in _ROLES.items()]
_TERM_LABEL = re.compile(r"\w+:")
_TIME_UNITS = re.compile(r"\w+\s+(since|after|from)\s+\S*\d|\w+ as %", re.IGNORECASE)
_POSITION_UNITS = re.compile(r"deg(rees?)?[ _]?([new]|north|east|west)", re.IGNORECASE)
_ANGLE_UNITS = re.compile(r"deg(rees?)?|rad(ians?)?", re.IGNORECASE)
_GRID_STANDARD_NAMES = re.compile(
    r"(grid_|deployment_)?(latitude|longitude)|\w+_coordinate|cell_area|time|forecast_period|"
    r"forecast_reference_time|model_level_number|realization"
)
_CLASS_STANDARD_NAMES = re.compile(r"(.*[_ ])?(flag|binary_mask|type|region|classification)")
_CLASS_UNITS = re.compile(
    r".*(code.?table|categor|flag|class|boolean|\b0\s*(/|or)\s*1\b).*", re.IGNORECASE
)
_NO_UNITS = re.compile(r"|1|-+|~|none|n/?a|no.?units?|unitless|dimensionless|unknown|index")
_POSITIONS = re.compile(r"(?<![a-z])([a-z]?(lat|lon|long)[a-z]?|latitudes?|longitudes?)(?![a-z])")
_GRID_NAMES = re.compile(
    r"(nav_|x|g)?(lat|lon|long|latitude|longitude)s?|times?|timestamps?|.+_(bnds|bounds|vertices)|"
    r"(bounds|vertices)_.+|(cell_?|[tu])area|areacell[aor]"
)
_LONGEST_PROFILE, _MOST_CLASSES = 2**12, 256


def _named_by(owner: str, attributes: Mapping[str, Attribute]) -> Iterable[tuple[str, str]]:
    for name, attribute in attributes.items():
        for role in (role for pattern, role in _ROLE_NAMES if pattern.fullmatch(name)):
            text = attribute.text
            if role in ("a formula term", "a cell measure"):
                text = _TERM_LABEL.sub(" ", text)
            for word in re.split(r"[\s,:]+", text):
                yield word.rpartition("/")[2], f"it is {role} of {owner}"


class ExactnessJudge:
    """Knows what the variables of one file say about each other."""

    def __init__(
        self, variables: Iterable[Variable], groups: Iterable[Mapping[str, Attribute]]
    ) -> None:
        """`groups` gives each group's attributes."""
        variables = list(variables)
        owners = [*(("the file", a) for a in groups), *((v.label, v.attributes) for v in variables)]
        self._roles = dict(pair for owner in reversed(owners) for pair in _named_by(*owner))
        self._grid_dimensions = {
            name
            for variable in variables
            if len(variable.shape) > 2
            for name, limit in zip(variable.dimensions, variable.max_shape, strict=True)
            if limit is not None and not name.startswith("phony_dim_")
        }

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        groups = [group.attributes for group in dataset.groups.values()]
        return cls(dataset.variables.values(), groups)

    def why_exact(self, variable: Variable) -> Exactness | None:
        """Why a variable stays exact, or None. Samples are read if the attributes say little."""
        if not variable.is_numeric:
            return Exactness("it holds no plain numbers", Override.NOTHING_CAN)
        meaning = meaning_of(variable)
        if role := self._declared_role(variable, meaning):
            override = Override.ITS_NAME if variable.shape else Override.NOTHING_CAN
            return Exactness(role, override, is_coordinate=True)
        if not variable.shape:
            return Exactness("it is a single number", Override.NOTHING_CAN)
        if math.isnan(meaning.scale):
            return Exactness("its scale or offset is not one number", Override.NOTHING_CAN)
        if role := self._guessed_role(variable, meaning):
            return Exactness(role, Override.ITS_NAME, is_coordinate=True)
        if _holds_flags(variable, meaning):
            return Exactness("it holds flags or classes", Override.ITS_NAME)
        if meaning.dtype.kind != "f" and not meaning.is_packed:
            return Exactness("it holds integers that have no scale", Override.A_GLOB)
        return _guess(variable, meaning)

    def _declared_role(self, variable: Variable, meaning: Meaning) -> str | None:
        if variable.is_scale or variable.dimensions == (variable.name,):
            return "it is a coordinate"
        if role := self._roles.get(variable.name):
            return role
        if _TIME_UNITS.match(meaning.units) or variable.attribute("calendar").text:
            return "it holds times"
        is_marked = any(
            variable.attribute(name).text
            for name in ("_CoordinateAxisType", "cf_role", "grid_mapping_name", "compress")
        )
        if (
            is_marked
            or (len(variable.attribute("axis").text) == 1 and len(variable.shape) < 3)
            or _POSITION_UNITS.fullmatch(meaning.units)
            or _GRID_STANDARD_NAMES.fullmatch(variable.attribute("standard_name").text)
        ):
            return "its attributes say that it describes the grid"
        return None

    def _guessed_role(self, variable: Variable, meaning: Meaning) -> str | None:
        name = variable.name.lower()
        is_angle = _ANGLE_UNITS.fullmatch(meaning.units) and _POSITIONS.search(name)
        if is_angle or _GRID_NAMES.fullmatch(name) or "/geolocation" in variable.path.lower():
            return "its name suggests that it describes the grid"
        is_profile = len(variable.shape) == 1 and variable.size <= _LONGEST_PROFILE
        if is_profile and variable.dimensions[0] in self._grid_dimensions:
            return f"it has one value for each {variable.dimensions[0]}, as a grid's weights do"
        return None


def _holds_flags(variable: Variable, meaning: Meaning) -> bool:
    return bool(
        variable.attribute("flag_values", "flag_masks", "flag_meanings").value
        or _CLASS_STANDARD_NAMES.fullmatch(variable.attribute("standard_name").text)
        or _CLASS_UNITS.fullmatch(meaning.units)
    )


def _guess(variable: Variable, meaning: Meaning) -> Exactness | None:
    """Physical units or a standard name count for more than any guess."""
    if not _NO_UNITS.fullmatch(meaning.units.lower()) or variable.attribute("standard_name").text:
        return None
    why = names.of_array(variable.name) if len(variable.name) > 1 else None
    if not why and variable.size > 1:
        samples = meaning.as_read(read_middle(variable))
        samples = np.where(meaning.is_measured(samples), samples, np.nan)
        # More than two axes longer than 1 make a field in time or depth, whatever its slope.
        is_flat = sum(length > 1 for length in variable.shape) <= 2
        why = content.of_planes(np.atleast_2d(samples.squeeze()), None, False, is_flat)
        values = np.unique(samples[samples == samples])
        is_few = 1 < len(values) <= min(_MOST_CLASSES, samples.size // 8)
        if not (why or meaning.is_packed) and is_few and not (values % 1).any():
            why = "it has no units, and holds a few whole numbers, as classes do"
    if not why:
        return None
    return Exactness(why, Override.A_GLOB, is_coordinate="coordinates" in why)
