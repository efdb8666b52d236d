"""The books balance at the right prices, and at no others."""

from dataclasses import replace

import numpy as np
import pytest
from every_part import every_part

import market_sim as ms

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")


def at_prices(result, lmp):
    dispatch = result.outcome.dispatch.changed(lmp=lmp)
    return replace(result, outcome=replace(result.outcome, dispatch=dispatch))


def test_each_period_balances_with_every_part():
    for result in ms.dispatch(every_part()).results:
        books = ms.settle(result)
        assert books.imbalance == pytest.approx(0, abs=1e-9 * books.payments)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", ["cobweb", "eleven-zones", "every part"])
def test_perturbed_prices_unbalance_the_books(name, seed):
    result = ms.dispatch(every_part()).results[1] if name == "every part" else ms.clear(name)
    assert ms.settle(result).imbalance == pytest.approx(0, abs=1e-6 * ms.settle(result).payments)
    noise = np.random.default_rng(seed).normal(size=len(result.lmp))
    # Each bus's error counts on the power that it takes from the network.
    supplied = result.generators.groupby("bus")["generation_mw"].sum()
    taken = result.buses[["stationary_mw", "flexible_mw"]].sum(axis=1).sub(supplied, fill_value=0)
    if (storage := result.tables.get("storage")) is not None:
        filling = (storage["charge_mw"] - storage["discharge_mw"]).groupby(storage["bus"]).sum()
        taken = taken.add(filling, fill_value=0)
    error = result.market.period_hours * noise @ taken[result.lmp.index]
    books = ms.settle(at_prices(result, result.lmp.to_numpy() + noise))
    assert abs(error) > 1 and books.imbalance == pytest.approx(error, abs=0.1)
