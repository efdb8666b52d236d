"""Validation of a file's keys, with errors in the file's own terms."""

import math
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from market_sim.errors import InputError, unknown
from market_sim.formats import limits

Amount = Annotated[float, Field(ge=0, le=limits.MAGNITUDE, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, le=limits.MAGNITUDE, allow_inf_nan=False)]
Rows = Any  # a list of rows, or a file; the table reader checks it


class Section(BaseModel):
    """The keys under one heading. Text is never taken for a number."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


Keys = TypeVar("Keys", bound=Section)

_PLAINER = {
    "Input should": "should",
    "a valid dictionary": "a table",
    "a valid string": "text",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid ": "a ",
    "greater than or equal to": "at least",
    "less than or equal to": "at most",
    "1" + "0" * 30: f"{limits.MAGNITUDE:g}",
}


def validate(section: type[Keys], given: Any, label: str, heading: str = "") -> Keys:
    """The keys, or an InputError for the first bad one."""

    def place(*path: object) -> str:
        key = "".join(f"[{step}]" if type(step) is int else f".{step}" for step in path)
        return ": ".join(filter(None, (label, f"{heading}{key}".lstrip("."))))

    if not isinstance(given, dict):
        raise InputError(f"{place()}: should be a table, not {given!r:.60}")
    for key in given:
        if key not in section.model_fields:
            raise InputError(f"{place()}: {unknown('key', key, section.model_fields)}")
    try:
        return section(**given)
    except ValidationError as error:
        first = error.errors()[0]
    if first["type"] == "missing":
        raise InputError(f"{place(*first['loc'])}: is missing")
    cause, found = first["msg"], first["input"]
    for wording, plainer in _PLAINER.items():
        cause = cause.replace(wording, plainer)
    if isinstance(found, float) and math.isnan(found):
        raise InputError(f"{place(*first['loc'])}: should be a finite number, not NaN")
    raise InputError(f"{place(*first['loc'])}: {cause}, not {found!r:.60}")


def check_format(version: object, newest: int, label: str) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{label}: format should be {newest}, not {version!r:.60}")
    if version > newest:
        raise InputError(
            f"{label}: has format {version}, and this market-sim reads up to {newest}; upgrade it"
        )
