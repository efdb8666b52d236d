"""The rows and sentences that the terminal, the report and the live page have in common."""

import numpy as np

from market_sim._types import Floats, Ints
from market_sim.formats.numerals import money, number
from market_sim.results.day import Day
from market_sim.results.result import Result
from market_sim.results.settlement import Settlement
from market_sim.results.shortfall import Shortfall

_MOST_COMPANIES, _MOST_FAILURES, _MOST_CONSTRAINTS = 12, 24, 6
_MOST_PERIODS, _STRETCHES = 100, 12


def usual_prices(result: Result | Day) -> Floats:
    """By bus; of a day, the mean."""
    if isinstance(result, Day):
        return result.period_arrays.lmp[result.market.lengths > 0].mean(axis=0)
    return result.columns["lmp"]


def shown_buses(result: Result | Day, most: int) -> Ints:
    """All buses if they fit, or else the dearest and the cheapest."""
    lmp = usual_prices(result)
    if len(lmp) <= most:
        return np.arange(len(lmp))
    ranked = np.argsort(-lmp, kind="stable")[: np.isfinite(lmp).sum()]
    return np.r_[ranked[: most // 2], ranked[most // 2 :][-(most // 2) :]]


def cost_rows(*results: Result | Day, differences: bool = False) -> list[tuple[str, ...]]:
    """A column for each result, and perhaps one for the first less the last."""
    columns = [list(costs(result).values()) for result in results]
    columns += [np.subtract(columns[0], columns[-1]).tolist()] * differences
    return list(zip(costs(results[0]), *map(money, columns)))


def book_rows(*books: Settlement) -> list[tuple[str, ...]]:
    columns = [settlement_rows(each) for each in books]
    names = dict.fromkeys(name for column in columns for name in column)
    return list(zip(names, *(money(own.get(name, 0.0) for name in names) for own in columns)))


def period_rows(day: Day) -> tuple[list[str], list[tuple[str, ...]]]:
    """A row for each period; of many, for each stretch of them. Those with no figures have none."""
    arrays, count = day.period_arrays, len(day.market.hours)
    step = 1 if count <= _MOST_PERIODS else -(-count // (_STRETCHES * 24)) * 24
    headlines = [ending.headline for ending in arrays.endings for _ in ending.span]
    flexible, rows, costs = arrays.flexible(day.market).sum(axis=1), [], []
    for own in (slice(first, first + step) for first in range(0, count, step)):
        good = arrays.converged[own]
        if np.isnan(arrays.generation_cost[own]).all():
            continue
        lmp = arrays.lmp[own][good]
        prices = (
            number(pick(lmp[np.isfinite(lmp)])) if np.isfinite(lmp).any() else "-"
            for pick in (np.min, np.max)
        )
        load = number(flexible[own][good].mean(), 1) if good.any() else "-"
        verdict = (
            headlines[own.start]
            if step == 1
            else f"{arrays.sound[own].sum():,} of {len(good):,} passed"
        )
        rows.append((day.market.hours[own.start], *prices, load, verdict))
        costs.append(arrays.generation_cost[own].sum() if good.all() else np.nan)
    header = [
        "Hour" if step == 1 else "From",
        "lowest $/MWh",
        "highest $/MWh",
        "flexible MW",
        "generation $",
        "verdict",
    ]
    return header, [(*row[:-1], cost, row[-1]) for row, cost in zip(rows, money(costs, "-"))]


def failures(day: Day) -> list[str]:
    """The cause of the infeasible windows together, and then that of each other failure."""
    failed = [ending for ending in day.period_arrays.endings if ending.status != "converged"]
    causes = []
    if shortfall := shortfall_of(day):
        causes.append(str(shortfall))
        failed = [own for own in failed if not (own.shortfall and own.shortfall.has_energy)]
    if skipped := [own for own in failed if own.stop.reason == "skipped"]:
        first = day.market.hours[skipped[0].span.start]
        causes.append(f"Not cleared from {first}: storage starts where a window that failed ended.")
        failed = [own for own in failed if own.stop.reason != "skipped"]
    rest = [f"And {len(failed) - _MOST_FAILURES:,} more."] * (len(failed) > _MOST_FAILURES)
    each = (f"{day.when(own)}: {own.stop.message}" for own in failed[:_MOST_FAILURES])
    return [*causes, *each, *rest]


def shortfall_of(day: Day) -> Shortfall | None:
    """That of all the windows in which energy is short or has no taker."""
    parts = [
        own.shortfall if len(own.span) > 1 else own.shortfall.in_period(day.when(own))
        for own in day.period_arrays.endings
        if own.shortfall and own.shortfall.has_energy
    ]
    return Shortfall.together(parts) if parts else None


def constraint_lines(result: Result | Day) -> list[str]:
    """The dearest of the global constraints first."""
    ranked = sorted(result.global_constraints, key=lambda own: -abs(own.price))
    rest = len(ranked) - _MOST_CONSTRAINTS
    more = [f"And {rest:,} more global constraints; --json has all."] * (rest > 0)
    return [*map(str, ranked[:_MOST_CONSTRAINTS]), *more]


def costs(result: Result | Day) -> dict[str, float]:
    parts = {f"{name}: disutility": load.disutility for name, load in result.loads.items()}
    total = {"social cost": result.social_cost} if parts else {}
    return {"generation": result.generation_cost, **parts, **total}


def settlement_rows(books: Settlement) -> dict[str, float]:
    rows = {"stationary load pays": books.stationary}
    for name, payment in books.loads["payment"].items():
        rows[f"{name} pays"] = payment
        companies = list(books.companies.get(str(name), {}).items())[:_MOST_COMPANIES]
        rows |= {f"  {company} ({name})": bill for company, bill in companies}
    rows |= {
        "generators receive": books.revenues,
        "  of which profit": books.generators["profit"].sum(),
        **({"storage receives, net": books.storage["revenue"].sum()} if len(books.storage) else {}),
        "congestion rent": books.congestion_rent.sum(),
        "unaccounted for": books.imbalance,
    }
    optional = {
        **{f"rent of {name}, within profit": own for name, own in books.constraint_rent.items()},
        "tolls and fees, apart": books.loads["charges"].sum(),
        "emissions, in t CO2": books.emissions_t,
        "carbon cost": books.carbon_cost,
    }
    return rows | {name: amount for name, amount in optional.items() if amount}


def check_lines(result: Result | Day) -> list[str]:
    lines = []
    for name, verdict in result.check.verdicts().items():
        worst = verdict.worst
        if verdict.failure or worst is None:
            detail = verdict.failure or "nothing unique to compare"
        elif verdict.passed:
            detail = (
                f"worst relative residual {worst.relative:.0e}, {verdict.tolerance:.0e} allowed"
            )
        else:
            amount = f"{worst.value:.3g} {worst.unit} ({worst.relative:.0e} relative)"
            detail = f"{worst.name} off by {amount}"
        lines.append(f"{name} {'passed' if verdict.passed else 'FAILED'}: {detail}.")
    return [*lines, *result.check.notes]
