"""What the commands print for people."""

from market_sim.cli.layout import paragraph, table
from market_sim.formats.frames import as_text
from market_sim.formats.numerals import number
from market_sim.results.day import Day
from market_sim.results.result import Result
from market_sim.results.settlement import Settlement, settle
from market_sim.results.wording import (
    book_rows,
    check_lines,
    constraint_lines,
    cost_rows,
    failures,
    period_rows,
    shown_buses,
    usual_prices,
)
from market_sim.studies.answer import Answer
from market_sim.studies.welfare.result import Welfare, charge_lines

_MOST_ROWS, _MOST_ANSWER_ROWS = 12, 24


def result(found: Result, advice: str = "") -> str:
    head = f"{found.market.name}: {found.headline} ({found.method}, {found.seconds:.2f} s)"
    parts = [head if found.converged else f"{head}\n{paragraph(f'{found.message} {advice}')}"]
    if found.outcome is None:
        return "\n".join([parts[0], *map(paragraph, found.model_notes)])
    if not found.converged:
        parts.append("These figures are the last round's, not an equilibrium.")
    parts += [_prices(found), _congestion(found), _costs(found)]
    parts += map(paragraph, [*constraint_lines(found), *found.model_notes])
    if found.market.period_hours != 1:
        parts.append(f"Costs are for a period of {found.market.period_hours:g} h.")
    for name, system in found.market.loads.items():
        parts += [f"{name} {remark}" for remark in system.remarks()]
    return "\n\n".join([*parts, "\n".join(map(paragraph, check_lines(found)))])


def day(found: Day) -> str:
    """What failed comes first, with its cause."""
    verdict = "Infeasible; " * (found.status == "infeasible") + found.headline
    head = [f"{found.market.name}: {verdict}", *map(paragraph, failures(found))]
    header, rows = period_rows(found)
    notes = [paragraph(note) for note in found.model_notes]
    if not rows:
        return "\n\n".join(["\n".join(head), *notes])
    gap = "\n" if found.converged else "\n\n"
    parts = ["\n".join(head) + gap + paragraph(found.period_length), table(header, rows, (0, 5))]
    if not found.converged:
        return "\n\n".join([*parts, *notes])
    parts += [_costs(found), *map(paragraph, constraint_lines(found)), *notes]
    return "\n\n".join([*parts, "\n".join(map(paragraph, check_lines(found)))])


def answer(found: Answer) -> str:
    parts = [paragraph(f"{found.market.name}: {' '.join(found.summary)}")]
    parts += map(paragraph, found.market.grid.notes)
    for data in list(found.tables.values())[:1]:
        (header, rows), rest = as_text(data[:_MOST_ANSWER_ROWS]), len(data) - _MOST_ANSWER_ROWS
        words = [
            0,
            *(column for column, cell in enumerate(header) if cell in ("Status", "When", "Binds")),
        ]
        parts.append(
            table(header, rows, words)
            + f"\n  (and {rest:,} more; --json and --out have all)" * (rest > 0)
        )
    return "\n\n".join(parts)


def settlement(books: dict[str, Settlement]) -> str:
    return table(["Settlement", *books], book_rows(*books.values()))


def welfare(found: Welfare) -> str:
    selfish, best = found.equilibrium, found.optimum
    if found.status != "converged":
        failed = best if selfish.converged else selfish
        return day(failed) if isinstance(failed, Day) else result(failed)
    change = "no change" if found.efficient else "a change"
    both, sides = (selfish, best), ["equilibrium", "optimum"]
    price_rows = [
        [selfish.market.buses[bus], *(number(usual_prices(side)[bus]) for side in both)]
        for bus in shown_buses(selfish, _MOST_ROWS)
    ]
    parts = [
        f"{selfish.market.name}: t{found.headline[1:]}" + f"\n{found.causes}" * bool(found.causes),
        table(["Costs, $", *sides, "loss"], cost_rows(*both, differences=True)),
        table(
            [f"{'Mean prices' if selfish.market.hours else 'Prices'}, $/MWh", *sides], price_rows
        ),
        settlement({f"{name} $": settle(side) for name, side in zip(sides, both)}),
        f"The paper's first-order test (Corollary 2) finds {change} that lowers the social cost.",
    ]
    if largest := charge_lines(found):
        remedy = "Apply them with `run --corrective-charges`; --json lists them."
        parts.append(paragraph(f"Corrective charges for each use: {'; '.join(largest)}. {remedy}"))
    parts += map(paragraph, selfish.model_notes)
    return "\n\n".join([*parts, f"Checks {'passed' if found.passed else 'FAILED'}."])


def _prices(found: Result) -> str:
    buses, columns = shown_buses(found, _MOST_ROWS), found.columns
    rows = [
        [
            found.market.buses[bus],
            *(number(columns[part][bus]) for part in ("lmp", "energy", "congestion")),
            number(columns["flexible_mw"][bus], 1),
        ]
        for bus in buses
    ]
    header = ["Prices, $/MWh", "LMP", "energy", "congestion", "flexible MW"]
    width = len(header) if found.loads else -1
    text = table(header[:width], [row[:width] for row in rows])
    rest = len(found.market.buses) - len(buses)
    return text + f"\n  ({rest:,} buses between these are left out; --json has all)" * bool(rest)


def _costs(found: Result | Day) -> str:
    gains = any(load.disutility < 0 for load in found.loads.values())
    benefit = "  (a negative disutility is a benefit, such as the value of jobs done)" * gains
    parts = (table(["Costs", "$"], cost_rows(found)), benefit, paragraph(found.unknown_costs))
    return "\n".join(filter(None, parts))


def _congestion(found: Result) -> str:
    grid, flow, price = found.market.grid, found.columns["flow_mw"], found.columns["shadow_price"]
    lines = found.solved().dispatch.congested(grid)
    if not len(lines):
        return "No line is congested."
    rows = [(grid.lines.names[line], number(flow[line], 1), number(price[line])) for line in lines]
    rest = f"\n  (and {len(rows) - _MOST_ROWS:,} more)" * (len(rows) > _MOST_ROWS)
    return table(["Congested lines", "flow MW", "shadow $/MWh"], rows[:_MOST_ROWS]) + rest
