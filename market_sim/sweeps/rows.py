"""A run of a sweep as a row of its table."""

import json
from typing import Any, NamedTuple

from market_sim.sweeps.plan import PlannedRun

RESULT_COLUMNS = (
    *("status", "reason", "checked", "rounds", "period", "seconds", "residual"),
    *("price_distance", "cost_distance", "min_lmp", "max_lmp", "congested_lines"),
    *("generation_cost", "social_cost", "objective", "bill"),
)
LEARNING_COLUMNS = ("load_distance", "price_spread", "load_spread_mw", "excess_cost")


class FinishedRun(NamedTuple):
    """`trajectory` has a list for each column, with an entry for each round."""

    number: int
    row: dict[str, Any]
    trajectory: dict[str, list[float]] | None = None


def failed(run: PlannedRun, reason: str, message: str) -> FinishedRun:
    results = dict.fromkeys(RESULT_COLUMNS) | {
        "status": "error",
        "reason": reason,
        "checked": False,
    }
    return FinishedRun(run.number, identifying_columns(run) | results | {"message": message})


def identifying_columns(run: PlannedRun) -> dict[str, Any]:
    varied = {
        key: json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
        for key, value in run.varied.items()
    }
    labels = {"replication": run.replication, "seed": run.seed, "outcome": run.outcome}
    return {"run": run.number, "scenario": run.scenario, **varied, **labels}
