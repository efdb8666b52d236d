"""HTML fragments. Every piece of text passes through `escape` here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from market_sim.results.wording import number
from market_sim.viz.style import png

__all__ = ["escape", "frame", "paragraph", "picture", "section", "table"]


def section(heading: str, *fragments: str) -> str:
    return f"<section><h2>{escape(heading)}</h2>{''.join(fragments)}</section>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    whole = f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"
    return f'<div class="table">{whole}</div>'


def frame(header: Sequence[str], data: pd.DataFrame, total: int) -> str:
    rows = [
        (str(name), *(number(value, 2) for value in values)) for name, *values in data.itertuples()
    ]
    return table(header, rows) + paragraph(f"{len(data)} of {total:,} are shown.") * (
        total > len(data)
    )


def picture(figure: Figure, description: str) -> str:
    data = base64.b64encode(png(figure, 130)).decode("ascii")
    width = round(90 * figure.get_figwidth())
    return f'<img width="{width}" alt="{escape(description)}" src="data:image/png;base64,{data}">'
