"""Numbers as spreadsheets write them, with the decimal mark decided once for a whole file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_GROUPING = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\{other}\d{{3}})+|\d+)(?:\{mark}\d*)?|\{mark}\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_NOT_PLAIN = re.compile(r"[^0-9eE.+-]")
_SPECIAL = re.compile(r"[+-]?(?:inf|infinity|nan)", re.IGNORECASE)


def parse(text: str, mark: str) -> float | None:
    """The number, or None if `text` is not one under this decimal mark."""
    text = _GROUPING.sub("", text.replace("\u2212", "-"))
    if _FORMS[mark].fullmatch(text):
        return float(text.replace("." if mark == "," else ",", "").replace(",", "."))
    return float(text) if _SPECIAL.fullmatch(text) and text.isascii() else None


def parse_all(cells: Sequence[Any], mark: str) -> list[Any]:
    """The cells, with each text that reads as a number replaced by that number."""
    with suppress(TypeError, ValueError):
        if mark == "." and not _NOT_PLAIN.search("".join(cells)):
            return list(map(float, cells))
    numbers = (parse(cell, mark) if isinstance(cell, str) else None for cell in cells)
    return [cell if number is None else number for cell, number in zip(cells, numbers)]


def two_ways(text: str) -> str:
    fix = 'state the decimal mark: { file = "...", decimal = "," } or decimal = "."'
    return f'"{text}" could be a fraction or thousands; {fix}'


def decimal_mark(texts: list[str], dot_is_usual: bool) -> tuple[str, str | None]:
    """The decimal mark that the cells show. If they show none, also a cell that reads two ways.

    Where the dot is usual, as in a comma-separated file, 1.234 is not in doubt but 1,234 is.
    """
    if dot_is_usual and "," not in "".join(texts):
        return ".", None
    doubtful = None
    for text in texts:
        if "," in text or "." in text:
            with_dot, with_comma = parse(text, "."), parse(text, ",")
            if (with_dot is None) != (with_comma is None):
                return ("," if with_dot is None else "."), None
            if with_dot is not None and ("," in text or not dot_is_usual):
                doubtful = doubtful or text
    return ".", doubtful
