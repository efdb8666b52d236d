"""The rows and sentences that the terminal, the report and the live page have in common."""

import math

import pandas as pd

from market_sim.results.result import Result
from market_sim.results.settlement import Settlement
from market_sim.scenarios.market import Market
from market_sim.studies.day import Day

_MOST_COMPANIES = 12


def number(value: float, decimals: int | None = None) -> str:
    """With thousands marked; small sums of money keep their cents."""
    if not math.isfinite(value):
        return "-"
    decimals = 2 * (abs(value) < 1000) if decimals is None else decimals
    return f"{value:z,.{decimals}f}"


def tally(day: Day) -> str:
    good = sum(each.converged and each.check.passed for each in day.results)
    periods = "hours" if day.market.period_hours == 1 else "periods"
    return f"{good:,} of {len(day.results):,} {periods} converged and passed their checks"


def period_length(market: Market) -> str:
    basis = market.day.basis if market.day else "grid.period_hours"
    hours, span = market.period_hours, market.period_hours * len(market.hours)
    length = f"{60 * hours:g} min" if hours < 1 else f"{hours:g} h"
    return f"Each row is {length}, by {basis}; {span:,.6g} h in all."


def shown_buses(result: Result, most: int) -> list[str]:
    """All buses if they fit, or else the dearest and the cheapest."""
    if len(result.market.buses) <= most:
        return list(result.market.buses)
    ranked = result.lmp.dropna().sort_values(ascending=False, kind="stable").index
    return [*ranked[: most // 2], *ranked[-(most // 2) :]]


def congested_lines(result: Result) -> pd.DataFrame:
    return result.lines.iloc[result.solved().dispatch.congested(result.market.grid)]


def costs(result: Result) -> dict[str, float]:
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
        "congestion rent": books.congestion_rent.sum(),
        "unaccounted for": books.imbalance,
    }
    optional = {
        "tolls and fees, apart": books.loads["charges"].sum(),
        "emissions, in t CO2": books.emissions_t,
        "carbon cost": books.carbon_cost,
    }
    return rows | {name: amount for name, amount in optional.items() if amount}


def check_lines(result: Result) -> list[str]:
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
