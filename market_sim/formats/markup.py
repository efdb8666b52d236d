"""HTML fragments. Every piece of text passes through `escape` here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

from market_sim.formats.frames import as_text

if TYPE_CHECKING:
    import pandas as pd


def section(heading: str, *fragments: str) -> str:
    return f"<section><h2>{escape(heading)}</h2>{''.join(fragments)}</section>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], below: str = "") -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    whole = f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"
    return f'<div class="table">{whole}{below}</div>'


def frame(data: "pd.DataFrame", most: int = 60, total: int | None = None) -> str:
    """The first rows, under headings with units."""
    shown, total = min(most, len(data)), total or len(data)
    note = paragraph(f"{shown} of {total:,} are shown.") if total > shown else ""
    return table(*as_text(data[:most]), note)


def card(title: str, facts: Mapping[str, str], *fragments: str) -> str:
    """An object as a notebook shows it."""
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>" for name, fact in facts.items()
    )
    return f"<div><p><b>{escape(title)}</b></p><table>{rows}</table>{''.join(fragments)}</div>"
