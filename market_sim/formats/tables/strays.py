"""Columns that a table does not know: a near miss is refused, and any other is left out."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from market_sim.errors import InputError, listing, warn
from market_sim.formats.tables.table import heading

_ALIKE = 0.65  # of three letters one may differ, but "year" is no near miss of "linear"
_SHORTEST_STEM = 3
_MOST_COMPARED = 5000


def near_miss(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one may stand for: misspelt, cut short, or with a word added."""
    spelling = heading(name)[:80]
    candidates = {heading(candidate): candidate for candidate in list(known)[:_MOST_COMPARED]}
    if alike := get_close_matches(spelling, candidates, n=1, cutoff=_ALIKE):
        return candidates[alike[0]]
    words = "_" + re.sub(r"\W+", "_", spelling) + "_"
    for plain, candidate in candidates.items():
        shorter, longer = sorted((spelling, plain), key=len)
        is_stem = len(shorter) >= _SHORTEST_STEM and longer.startswith(shorter)
        if is_stem or f"_{plain}_" in words or sorted(spelling) == sorted(plain):
            return candidate
    return None


def refuse_near_miss(place: str, what: str, name: str, known: Iterable[str], fix: str = "") -> None:
    if meant := near_miss(name, known):
        raise InputError(f'{place}: unknown {what} "{name[:80]}"; did you mean "{meant}"?{fix}')


def warn_left_out(place: str, what: str, names: list[str], unused: list[str]) -> None:
    """`unused` are the known names that the table lacks, one of which may have been meant."""
    if names:
        quoted = listing((f'"{name[:80]}"' for name in names), 12)
        others = f"; the table may also have {listing(unused, 12)}" if unused else ""
        warn(f"{place}: left out, as no known {what}: {quoted}{others}")
