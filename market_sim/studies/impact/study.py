"""The market without a system, with it blind to prices, and at the equilibrium."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from market_sim._threads import one_blas_thread
from market_sim._types import Floats
from market_sim.errors import InputError, SolverError, unknown
from market_sim.results.verdicts import Standing
from market_sim.scenarios.market import Market
from market_sim.studies.cleared_market import ClearedMarket
from market_sim.studies.impact.blind import blind_response
from market_sim.studies.impact.result import Case, Impact
from market_sim.studies.ranges import Range
from market_sim.studies.ties import Ties, tonnes_by_offer


@one_blas_thread()
def impact(market: Market, of: str, **settings: Any) -> Impact:
    """What the system `of` costs everyone else, and what its flexibility saves.

    Price-blind, it answers the load-weighted mean LMP of the market without it, and takes the
    earliest period on a tie; parked cars charge on arrival. The other systems adjust.
    `settings` go to the loop.

    Where a case has several equilibria, its emissions are those of the cleanest, so that cases
    can be compared; and its `ranges` tell how far each total can differ.
    """
    if of not in market.loads:
        raise InputError(f"{market.name}: {unknown('load system', of, market.loads)}")
    others = market.without(of)
    alone, flat = ClearedMarket(others, settings, not others.loads), math.nan
    if alone.standing.status == "converged":
        energy = market.lengths[:, None] * (
            market.stationary_load + alone.period_arrays.flexible_load()
        )
        weights = np.abs(energy) if energy.any() else np.ones(energy.shape)
        flat = float(
            np.average(alone.period_arrays.lmp[:, others.priced], weights=weights[:, others.priced])
        )
    cases = (
        _case(market, alone),
        _price_blind(market, of, flat, settings),
        _case(market, ClearedMarket(market, settings)),
    )
    # That a blind load does not fit is a finding, and no failure of the study.
    standings = [
        case.standing for case in cases if case is not cases[1] or case.status != "infeasible"
    ]
    worst = max(
        standings,
        key=lambda own: (own.status == "infeasible", own.status != "converged", not own.passed),
    )
    return Impact(market, worst, of, flat, *cases)


def _price_blind(market: Market, name: str, price: float, settings: dict[str, Any]) -> Case:
    if math.isnan(price):
        return _failed(
            market, Standing("not_converged", False, "The market without it gives no flat price.")
        )
    try:
        blind = blind_response(market, name, price)
    except SolverError as error:
        return _failed(market, Standing("not_converged", False, f"It has no answer: {error}."))
    held, others = np.zeros(market.stationary_load.shape), market.without(name)
    held[:, market.layout.buses_of(name)] = blind.load_mw
    found = ClearedMarket(_with_more(others, held), settings, not others.loads)
    case = _case(market, found)
    if case.status == "converged":
        case.loads[name] = _costs(_paid(market, found, held).sum(), blind.disutility)
    return case


def _case(market: Market, found: ClearedMarket) -> Case:
    """`market` has the true stationary load, which that of `found` may add a blind one to."""
    if found.standing.status != "converged":
        return _failed(market, found.standing)
    arrays, own, grid = found.period_arrays, found.market, market.grid
    net = own.stationary_load + arrays.flexible_load()
    np.subtract.at(net.T, grid.generators.bus, arrays.output.T)
    np.subtract.at(net.T, grid.storage.bus, arrays.storage_output.T)
    payments = {
        name: market.lengths @ (arrays.lmp[:, own.layout.buses_of(name)] * load).sum(axis=1)
        for name, load in arrays.load.items()
    }
    ranges, prices_unique = _over_all_equilibria(market, found)
    emitted = ranges["emissions_t"]
    return Case(
        found.standing,
        generation_cost=float(arrays.generation_cost.sum()),
        emissions_t=emitted.least
        if emitted.is_open
        else float(market.lengths @ arrays.output @ grid.generators.emission),
        congestion_rent=float(_paid(market, found, net).sum()),
        stationary_bill=_paid(market, found, market.stationary_load),
        mean_lmp=np.average(arrays.lmp, axis=0, weights=market.lengths),
        loads={
            name: _costs(payment, arrays.disutility[name]) for name, payment in payments.items()
        },
        prices_unique=prices_unique,
        ranges=ranges,
    )


def _over_all_equilibria(market: Market, found: ClearedMarket) -> tuple[dict[str, Range], bool]:
    """The range of each total, and whether prices are unique."""
    costs, tonnes, bills, prices_unique = [], [], [], True
    for rows, window in found.windows():
        ties = Ties(window)
        costs.append(ties.generation_cost())
        tonnes.append(ties.emissions_t(tonnes_by_offer(market, rows)))
        bills.append(ties.bill(market.stationary_load[rows].ravel()))
        prices_unique = prices_unique and ties.prices_are_unique
    totals = {"generation_cost": costs, "emissions_t": tonnes, "stationary_bill": bills}
    return {key: Range.total(own) for key, own in totals.items()}, prices_unique


def _with_more(market: Market, load: Floats) -> Market:
    if market.day:
        return replace(market, day=replace(market.day, load=market.day.load + load))
    return replace(market, grid=replace(market.grid, load=market.grid.load + load[0]))


def _paid(market: Market, found: ClearedMarket, load: Floats) -> Floats:
    return market.lengths @ (np.nan_to_num(found.period_arrays.lmp) * load)


def _costs(payment: float, disutility: float) -> dict[str, float]:
    return {
        "payment": float(payment),
        "disutility": disutility,
        "cost": float(payment + disutility),
    }


def _failed(market: Market, standing: Standing) -> Case:
    unknown_by_bus = np.full(len(market.buses), np.nan)
    return Case(standing, math.nan, math.nan, math.nan, unknown_by_bus, unknown_by_bus, {})
