"""Tables and paragraphs as plain text, for the terminal."""

import textwrap
from collections.abc import Iterable, Sequence

_LINE_WIDTH = 88


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Columns in `left` hold words and are aligned left. The others hold numbers."""
    indented = ([f"  {row[0]}", *row[1:]] for row in rows)
    lines = [list(header), *indented]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]

    def aligned(line: list[str]) -> str:
        cells = (
            cell.ljust(width) if column in left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths))
        )
        return "  ".join(cells).rstrip()

    return "\n".join(map(aligned, lines))


def paragraph(text: str) -> str:
    return textwrap.fill(text, _LINE_WIDTH, break_on_hyphens=False, break_long_words=False)
