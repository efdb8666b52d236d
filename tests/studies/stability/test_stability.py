"""The loop gain of one period and of several, against the slopes of supply and demand."""

import pytest
from markets import one_bus

import market_sim as ms

# The second plant starts at 100 MW. The price then rises by 0.1 for each MW, and before by 0.2.
PLANTS = [
    {"bus": "a", "linear": 10, "quadratic": 0.1},
    {"bus": "a", "linear": 30, "quadratic": 0.1},
]
COMPUTE = {
    "kind": "datacenter",
    "energy_kwh": 1000,
    "sites": [{"bus": "a"}],
    "companies": [{"value": [60], "diminishing": 1}],
}


def gain(loads_mw):
    return ms.stability(ms.load(one_bus(loads_mw, PLANTS, {"compute": COMPUTE}))).gain


def test_the_gain_follows_the_slope_of_supply_and_a_day_has_that_of_its_worst_period():
    steep, flat = gain([10]), gain([200])
    assert steep == pytest.approx(2 * flat, rel=1e-3) and flat > 0.01
    assert gain([200, 10, 200]) == pytest.approx(steep, rel=1e-3)
