"""What market-sim raises and warns of."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was read under an assumption which the user should know of."""


class SolverError(RuntimeError):
    """A program that no solver could solve to the required accuracy."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def wrong_argument(
    function: str, argument: str, takes: str, got: str, advice: str = ""
) -> InputError:
    complaint = f"{function}: {argument} should be {takes}, not {got}"
    return InputError(f"{complaint}; {advice}" if advice else complaint)


def described(value: object) -> str:
    """Any value in a few words: a small one as Python shows it, and a large one by its type."""
    if isinstance(value, str):
        return f"the text {value[:60]!r}"
    shown = repr(value)
    if len(shown) <= 60 and "\n" not in shown and " at 0x" not in shown:
        return shown
    return f"an object of type {type(value).__name__}"


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Word a complaint about an unknown name, with the nearest known one."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names[:5000]}
    shown = str(name)[:80]
    complaint = f'unknown {what} "{shown}"'
    if nearest := get_close_matches(shown.lower(), by_lower_case, n=1):
        return f'{complaint}; did you mean "{by_lower_case[nearest[0]]}"?'
    return (
        f"{complaint}; expected one of {listing(names, 12)}"
        if names
        else f"{complaint}; there is none"
    )


def listing(names: Iterable[str], most: int = 5) -> str:
    """Join names with commas, and count those that do not fit."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
