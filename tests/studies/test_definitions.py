"""Each study against its definition, on days with ties and linear costs."""

from copy import deepcopy

import numpy as np
import pytest
from tied_days import emitted, split_in_two, tied_day

import market_sim as ms

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
SEEDS = range(12)
STEP_MW = 0.002


def reported_load(market):
    day = ms.clear_day(market)
    assert day.converged and day.passed
    buses = day.tables["buses"]
    return (buses["stationary_mw"] + buses["flexible_mw"]).to_numpy().reshape(len(day.results), -1)


def with_more(document, bus, mw, period=None):
    document = deepcopy(document)
    for number, row in enumerate(document["grid"]["hours"]):
        row[bus] += mw * (period in (None, number))
    return ms.load(document)


@pytest.mark.parametrize("seed", SEEDS)
def test_fixed_marginal_emissions_are_finite_differences_at_the_reported_loads(seed):
    document = tied_day(seed)
    grid, market = document["grid"], ms.load(document)
    found, load = ms.emissions(market), reported_load(market).round(5)
    rates = np.tile([unit["emission"] for unit in grid["generators"]], (len(load), 1))
    tie_breaks = [rates, -rates]  # the cleanest, and the dirtiest
    before = [emitted(grid, load, own) for own in tie_breaks]
    assert found.total_t == pytest.approx(before[0], abs=1e-2)
    assert found.range_t.least - 1e-2 <= min(before) <= max(before) <= found.range_t.most + 1e-2
    for node in np.ndindex(load.shape):
        more = load.copy()
        more[node] += STEP_MW
        value, cause = found.by_period[0][node], found.causes[0][node]
        after = [emitted(grid, more, own) for own in tie_breaks]
        assert (cause == 1) == (None in after)
        if cause != 1:
            slopes = np.subtract(after, before) / (STEP_MW * market.period_hours)
            expected = slopes[0] if np.ptp(slopes) < 5e-3 else np.nan  # not unique
            assert value == pytest.approx(expected, abs=5e-3, nan_ok=True), node


@pytest.mark.parametrize("seed", SEEDS)
def test_flexible_marginal_emissions_are_finite_differences_of_the_range(seed):
    document = tied_day(seed)
    market = ms.load(document)
    found = ms.emissions(market)
    for period, bus in np.random.default_rng(seed).permutation(np.argwhere(found.causes[1] == 0))[
        :2
    ]:
        more = ms.emissions(with_more(document, market.buses[bus], 50 * STEP_MW, period))
        slopes = np.subtract(more.range_t, found.range_t) / (50 * STEP_MW * market.period_hours)
        assert slopes == pytest.approx([found.by_period[1, period, bus]] * 2, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_headroom_is_feasible_just_below_and_not_just_above(seed):
    document = tied_day(seed)
    grid, market = document["grid"], ms.load(document)
    found, load = ms.headroom(market), reported_load(market)
    no_preference = np.zeros((len(load), len(grid["generators"])))
    for at, (bus, room) in enumerate(found.headroom_mw.items()):
        here = np.arange(len(market.buses)) == at
        for margin in (-STEP_MW, STEP_MW):
            fits = emitted(grid, load + here * (room["fixed"] + margin), no_preference) is not None
            moved = ms.solve_central(with_more(document, bus, room["flexible"] + margin))
            assert (fits, moved.converged) == (margin < 0, margin < 0)


def answers(document):
    """Every figure that is not said to depend on the choice of equilibrium."""
    market = ms.load(document)
    emissions, headroom = ms.emissions(market), ms.headroom(market)
    figures = {
        "total": [emissions.total_t, *emissions.range_t, emissions.loads_unique],
        "marginal": [*emissions.by_period.ravel(), *emissions.causes.ravel()],
        "headroom": [mw for own in headroom.headroom_mw.values() for mw in own.values()],
    }
    for name in market.loads:
        for key, case in ms.impact(market, name).cases.items():
            ranges = np.ravel(list(case.ranges.values()))
            figures[name, key] = [case.emissions_t, case.prices_unique, *ranges]
            figures[name, key] += list(case.mean_lmp) * case.prices_unique
    return figures


@pytest.mark.parametrize("seed", SEEDS)
def test_no_answer_changes_when_something_is_split_in_two(seed):
    document = tied_day(seed)
    whole, split = answers(document), ("site", "fleet", "generator")[seed % 3]
    for key, figures in answers(split_in_two(document, split)).items():
        assert figures == pytest.approx(whole[key], rel=1e-5, abs=2e-3, nan_ok=True), key
