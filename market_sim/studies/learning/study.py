"""Whether people who only learn from yesterday come near the equilibrium."""

from typing import Any

import numpy as np
from tqdm import trange

from market_sim.clearing.simulation import clear
from market_sim.errors import InputError
from market_sim.formats import limits
from market_sim.loads.system import LearningModel
from market_sim.results.settings import LearningSettings
from market_sim.results.verdicts import Standing
from market_sim.scenarios.market import Market
from market_sim.studies.learning.learning_day import LearningDay
from market_sim.studies.learning.result import Days, Learning


def learn(market: Market, *, progress: bool = False, **settings: Any) -> Learning:
    """Play the market day after day. It claims no convergence.

    Drivers choose a route and a station with probabilities in proportion to exp(-c / D) of their
    remembered costs c; other loads answer remembered prices. Memories then become
    M * memory + (1 - M) * the day's costs.

    Args:
        settings: `days`, `dispersion` (D, in $), `memory` (M), `seed` and `value_of_lost_load`.
    """
    checked, window = LearningSettings.of(**settings), market.as_one("learning")
    width = len(window.buses) + len(window.layout.bus)
    if checked.days * width > limits.TABLE_CELLS:
        raise InputError(f"{market.name}: at most {limits.TABLE_CELLS // width:,} days can be kept")
    # Only a yardstick, but for the slopes of companies that ask for the equilibrium's.
    equilibrium = clear(window)
    window, hours = equilibrium.market, window.period_hours
    model = LearningModel(
        checked.dispersion, checked.memory, hours, np.random.default_rng(checked.seed)
    )
    learning_day, count = LearningDay(window, model, checked.value_of_lost_load, {}), checked.days
    days = Days(
        np.empty((count, len(window.buses))),
        np.empty((count, len(window.layout.bus))),
        *np.empty((3, count)),
    )
    for day in trange(
        count, desc="Learning", unit=" days", disable=None if progress else True, leave=False
    ):
        outcome = learning_day.play()
        days.lmp[day], days.load[day] = outcome.dispatch.lmp, outcome.stacked_load()
        days.generation_cost[day] = cost = hours * outcome.dispatch.cost(window.grid)
        days.shed_mwh[day] = shed = hours * np.abs(outcome.dispatch.shed).sum()
        disutility = hours * sum(own.disutility for own in outcome.responses.values())
        days.social_cost[day] = cost + disutility + learning_day.value_of_lost_load * shed
    checked = checked.model_copy(update={"value_of_lost_load": learning_day.value_of_lost_load})
    return Learning(market, Standing(), checked, days, equilibrium)
