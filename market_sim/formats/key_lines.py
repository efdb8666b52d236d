"""The line of a TOML file on which a key stands, for its error messages."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from market_sim.errors import InputError

_STRING = r"""\"{3}(?:\\.|[^\\])*?\"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+'"""
_TOKEN = re.compile(rf"{_STRING}|#[^\n]*+|[\w:+-]++|\S|\n", re.DOTALL)
_NAMED = re.compile(r'unknown key "(.*?)"(?:;|$)')


@contextmanager
def errors_with_lines(label: str, text: str, changed: Iterable[str] = ()) -> Iterator[None]:
    """Turn an error's `label: key: cause` into `label, line N: key: cause`.

    A key that was `changed` after reading gets no line, since the file does not hold its value.
    """
    try:
        yield
    except InputError as error:
        if text and f"{label}: " in str(error):
            lines, skipped = key_lines(text), [re.sub('"', "", key) for key in changed]
            parts = str(error).split("\n")
            error.args = ("\n".join(_with_line(part, label, lines, skipped) for part in parts),)
        raise


def _with_line(message: str, label: str, lines: dict[str, int], changed: list[str]) -> str:
    rest = message.removeprefix(f"{label}: ")
    key = rest.partition(": ")[0]
    if named := _NAMED.search(rest):
        key = named[1] if rest.startswith(named[0]) else f"{key}.{named[1]}"
    # If the key itself is not in the file, the line is that of the nearest table around it.
    ends = [len(key), *(mark.start() for mark in reversed([*re.finditer(r"[.\[]", key)]))]
    line = next((lines[key[:end]] for end in ends if key[:end] in lines), None)
    # A row that was changed by its id is named by its position here.
    patterns = (
        re.sub(r"\\\.[^.]*?(?=\\\.)", r"(?:\g<0>|\\[\\d+\\])", re.escape(name)) for name in changed
    )
    was_changed = any(re.match(rf"{pattern}(?:$|[.\[])", key) for pattern in patterns)
    if rest == message or line is None or was_changed:
        return message
    return f"{label}, line {line}: {rest}"


def key_lines(text: str) -> dict[str, int]:
    """The line of each key, such as `grid.lines[2].limit`. The text must be valid TOML."""
    lines: dict[str, int] = {}
    rows: Counter[str] = Counter()  # of arrays, and of arrays of tables
    opened: list[tuple[str, str]] = []  # each bracket that is open, and its key
    table = value = ""
    words: list[str] = []
    line, depth, expects_key = 1, 0, True

    def record_key(stem: str, in_header: bool = False) -> str:
        for index, word in enumerate(words):
            name = tomllib.loads(f"a = {word}")["a"] if word[0] in "\"'" else word
            stem = f"{stem}.{name}".lstrip(".")
            lines.setdefault(stem, line)
            if in_header and stem in rows and index < len(words) - 1:
                stem += f"[{rows[stem] - 1}]"
        words.clear()
        return stem

    def next_row(array: str) -> str:
        rows[array] += 1
        row = f"{array}[{rows[array] - 1}]"
        lines[row] = line
        return row

    for token in (found[0] for found in _TOKEN.finditer(text)):
        if token == "\n":
            expects_key = expects_key or not opened
        elif token[0] == "#" or token == ".":
            pass
        elif expects_key and token == "[":
            depth += 1
        elif expects_key and token == "]":
            if words:
                table = record_key("", True) if depth == 1 else next_row(record_key("", True))
            depth = 0
        elif expects_key and token == "=":
            value, expects_key = record_key(opened[-1][1] if opened else table), False
        elif token in ("]", "}"):
            opened.pop()
            value, expects_key = "", False
        elif expects_key:
            if token != ",":
                words.append(token)
        elif token == ",":
            value, expects_key = "", opened[-1][0] == "{"
        else:
            value = value or next_row(opened[-1][1])
            if token in ("[", "{"):
                opened.append((token, value))
                value, expects_key = "", token == "{"
        line += token.count("\n")
    return lines
