"""Small networks in the forms that public ones take, each with its right answer."""

from pathlib import Path

import pytest
from helpers import cli

import market_sim as ms

FILES = Path(__file__).parent / "pypsa_files"


@pytest.mark.parametrize(
    ("folder", "tonnes", "marginal"),
    [("emission-weights", 480, [0.4, 0.4]), ("emission-efficiency-series", 48, [0.4, 0.8])],
)
def test_emissions_follow_weightings_and_efficiencies(folder, tonnes, marginal):
    found = cli("emissions", FILES / folder / "net", "--json").json
    assert found["total_t"] == pytest.approx(tonnes)
    assert [hour["marginal"]["A"]["fixed"] for hour in found["hours"]] == pytest.approx(marginal)

    market = ms.load(FILES / folder / "net", {"grid.carbon_price": 5})
    day, untaxed = ms.dispatch(market), ms.dispatch(ms.load(FILES / folder / "net"))
    assert ms.settle(day).emissions_t == pytest.approx(tonnes)
    assert day.generation_cost - untaxed.generation_cost == pytest.approx(5 * tonnes)
