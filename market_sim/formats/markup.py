"""HTML fragments. Every piece of text passes through `escape` here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from market_sim.formats.numerals import money, number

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
    """The first rows, under headings with units. Each column has one format."""
    shown, units, total = data[:most], data.attrs.get("units", {}), total or len(data)

    def heading(name: object) -> str:
        unit, words = units.get(name, ""), str(name).replace("_", " ")
        words = (
            words.removesuffix(f" {unit.lower()}").replace("lmp", "LMP").replace("emissions", "CO2")
        )
        return words[:1].upper() + words[1:] + f", {unit}" * (unit not in ("", words))

    def cells(name: object, column: Any) -> list[str]:
        if column.dtype.kind != "f":
            return [str(cell) for cell in column]
        return money(column, "-") if units.get(name) == "$" else [number(cell) for cell in column]

    index = [
        [str(label) for label in shown.index.get_level_values(level)]
        for level in range(shown.index.nlevels)
    ]
    columns = {name: cells(name, own) for name, own in shown.items() if own.notna().any()}
    header = [*map(heading, shown.index.names), *map(heading, columns)]
    rest = paragraph(f"{len(shown)} of {total:,} are shown.") * (total > len(shown))
    return table(header, zip(*index, *columns.values()), rest)


def card(title: str, facts: Mapping[str, str], *fragments: str) -> str:
    """An object as a notebook shows it."""
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>" for name, fact in facts.items()
    )
    return f"<div><p><b>{escape(title)}</b></p><table>{rows}</table>{''.join(fragments)}</div>"
