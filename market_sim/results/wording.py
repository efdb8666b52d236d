"""The rows and sentences that the terminal, the report and the live page have in common."""

import numpy as np

from market_sim._types import Ints
from market_sim.formats.numerals import money
from market_sim.results.result import Result
from market_sim.results.settlement import Settlement
from market_sim.results.welfare import Welfare

_MOST_COMPANIES = 12


def shown_buses(result: Result, most: int) -> Ints:
    """All buses if they fit, or else the dearest and the cheapest."""
    lmp = result.columns["lmp"]
    if len(lmp) <= most:
        return np.arange(len(lmp))
    ranked = np.argsort(-lmp, kind="stable")[: np.isfinite(lmp).sum()]
    return np.r_[ranked[: most // 2], ranked[most // 2 :][-(most // 2) :]]


def cost_rows(*results: Result, differences: bool = False) -> list[tuple[str, ...]]:
    """A column for each result, and perhaps one for the first less the last."""
    columns = [list(costs(result).values()) for result in results]
    columns += [np.subtract(columns[0], columns[-1]).tolist()] * differences
    return list(zip(costs(results[0]), *map(money, columns)))


def book_rows(*books: Settlement) -> list[tuple[str, ...]]:
    columns = [settlement_rows(each) for each in books]
    names = dict.fromkeys(name for column in columns for name in column)
    return list(zip(names, *(money(own.get(name, 0.0) for name in names) for own in columns)))


def charge_lines(found: Welfare) -> list[str]:
    return [
        f"up to ${np.abs(amounts).max():.3g} on {name}'s {key}"
        for name, charges in found.charges.items()
        for key, amounts in charges.items()
        if amounts.any() and not found.efficient
    ]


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
