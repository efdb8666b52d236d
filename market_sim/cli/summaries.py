"""What the commands print for people."""

import numpy as np

from market_sim.cli.layout import paragraph, table
from market_sim.loads.learned.system import LearnedSystem
from market_sim.results.result import Result
from market_sim.results.settlement import Settlement, settle
from market_sim.results.wording import (
    check_lines,
    congested_lines,
    costs,
    number,
    period_length,
    settlement_rows,
    shown_buses,
    tally,
)
from market_sim.studies.day import Day
from market_sim.studies.welfare import Welfare

_MOST_ROWS = 12


def result(found: Result, advice: str = "") -> str:
    head = f"{found.market.name}: {found.headline} ({found.method}, {found.seconds:.2f} s)"
    parts = [head if found.converged else f"{head}\n{paragraph(f'{found.message} {advice}')}"]
    if found.outcome is None:
        return parts[0]
    if not found.converged:
        parts.append("These figures are the last round's, not an equilibrium.")
    parts += [_prices(found), _congestion(found)]
    parts.append(_costs(found))
    if found.market.period_hours != 1:
        parts.append(f"Costs are for a period of {found.market.period_hours:g} h.")
    for name, system in found.market.loads.items():
        if isinstance(system, LearnedSystem):
            error = (
                f"{system.held_out_error:.3g} MW, {system.held_out_share:.1%} of the loads' spread"
            )
            parts.append(f"{name} is learned. Its held-out error is {error}.")
    return "\n\n".join([*parts, "\n".join(map(paragraph, check_lines(found)))])


def day(found: Day) -> str:
    rows, causes = [], []
    for hour, each in zip(found.market.hours, found.results):
        figures = (each.lmp.min(), each.lmp.max()) if each.converged else (np.nan, np.nan)
        cost = each.generation_cost if each.converged else np.nan
        rows.append([hour, *(number(price, 2) for price in figures), number(cost), each.headline])
        if not each.converged:
            causes.append(paragraph(f"{hour}: {each.message}"))
    head = f"{found.market.name}: {tally(found)}\n{period_length(found.market)}"
    header = ["Hour", "lowest $/MWh", "highest $/MWh", "generation $", "verdict"]
    return "\n\n".join([head, table(header, rows, left=(0, 4)), *causes])


def settlement(books: dict[str, Settlement]) -> str:
    columns = [settlement_rows(each) for each in books.values()]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(number(column.get(name, 0.0)) for column in columns)] for name in names]
    return table(["Settlement", *books], rows)


def welfare(found: Welfare) -> str:
    selfish, best = found.equilibrium, found.optimum
    if found.status != "converged":
        return result(best if selfish.converged else selfish)
    verdict = (
        "is efficient" if found.efficient else f"is not efficient: it wastes ${found.loss:,.2f}"
    )
    change = "no change" if found.efficient else "a change"
    both, sides = (selfish, best), ["equilibrium", "optimum"]
    theirs = costs(best)
    cost_rows = [
        [name, *map(number, (cost, theirs[name], cost - theirs[name]))]
        for name, cost in costs(selfish).items()
    ]
    buses = shown_buses(selfish, _MOST_ROWS)
    price_rows = zip(buses, *([number(price, 2) for price in side.lmp[buses]] for side in both))
    parts = [
        f"{selfish.market.name}: the equilibrium {verdict}",
        table(["Costs, $", *sides, "loss"], cost_rows),
        table(["Prices, $/MWh", *sides], price_rows),
        settlement({f"{name} $": settle(side) for name, side in zip(sides, both)}),
        f"The paper's first-order test (Corollary 2) finds {change} that lowers the social cost.",
    ]
    largest = [
        f"up to ${np.abs(amounts).max():.3g} on {name}'s {key}"
        for name, charges in found.charges.items()
        for key, amounts in charges.items()
        if amounts.any()
    ]
    if largest and not found.efficient:
        remedy = "Apply them with `run --corrective-charges`; --json lists them."
        parts.append(paragraph(f"Corrective charges for each use: {'; '.join(largest)}. {remedy}"))
    return "\n\n".join([*parts, f"Checks {'passed' if found.passed else 'FAILED'}."])


def _prices(found: Result) -> str:
    buses = found.buses.loc[shown_buses(found, _MOST_ROWS)]
    rows = [
        [str(bus), *(number(price, 2) for price in row[:3]), number(row[4], 1)]
        for bus, row in zip(buses.index, buses.to_numpy())
    ]
    header = ["Prices, $/MWh", "LMP", "energy", "congestion", "flexible MW"]
    columns = len(header) if found.loads else -1
    text = table(header[:columns], [row[:columns] for row in rows])
    rest = len(found.market.buses) - len(buses)
    return (
        f"{text}\n  ({rest:,} buses between these are left out; --json has all)" if rest else text
    )


def _costs(found: Result) -> str:
    text = table(["Costs", "$"], [(name, number(cost)) for name, cost in costs(found).items()])
    gains = any(load.disutility < 0 for load in found.loads.values())
    return text + "\n  (a negative disutility is a benefit, such as the value of jobs done)" * gains


def _congestion(found: Result) -> str:
    lines = congested_lines(found)
    if lines.empty:
        return "No line is congested."
    rows = [
        (str(line), number(flow, 1), number(price, 2)) for line, flow, price in lines.itertuples()
    ]
    rest = f"\n  (and {len(rows) - _MOST_ROWS:,} more)" * (len(rows) > _MOST_ROWS)
    return table(["Congested lines", "flow MW", "shadow $/MWh"], rows[:_MOST_ROWS]) + rest
