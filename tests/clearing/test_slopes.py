"""The proximal rule's slopes, and the movements from which they are estimated."""

import numpy as np
import pytest

import market_sim as ms
from market_sim.clearing.rules.curve_points import CurvePoints
from market_sim.clearing.rules.inferred_bounds import InferredBounds
from market_sim.clearing.rules.movements import (
    pool_within_systems,
    weight_of_the_past,
    without_common_change,
)
from market_sim.clearing.rules.slopes import (
    AdaptiveSlopes,
    ChangeDamper,
    hold_back_steep_slopes,
    opening_slopes,
    within_range,
)
from market_sim.scenarios.market import Layout

ONE_LOAD = Layout(np.zeros(1, dtype=int), {"jobs": slice(0, 1)})
PRICE = np.array([40.0])


@pytest.fixture
def grid():
    tables = {"buses": [{"id": "a", "load": 90}], "generators": [{"bus": "a", "linear": 40}]}
    return ms.load({"grid": tables}).grid


@pytest.mark.parametrize(("load", "price_rise"), [(1e-6, 0.5), (10, 1.1), (90, 2)])
def test_opening_slopes_are_steeper_where_more_load_is_flexible(grid, load, price_rise):
    slope = opening_slopes(ONE_LOAD, grid, PRICE, np.array([load], dtype=float))
    assert slope * load / PRICE == pytest.approx([price_rise])


@pytest.mark.parametrize("market_slope", [0.01, 1, 50])
def test_a_slope_approaches_that_of_the_market(grid, market_slope):
    size = np.array([10.0])
    slopes = AdaptiveSlopes(ONE_LOAD, grid, PRICE, size, None)
    for number in range(1, 15):
        more = 0.01 * number
        rise = market_slope * more
        points = CurvePoints(size + more, PRICE + rise, size - more, PRICE + rise)
        slopes.adapt(points, InferredBounds(ONE_LOAD), PRICE, size, number)
    assert market_slope / 2 < slopes.slope[0] < 2 * market_slope


@pytest.mark.parametrize(
    ("steepness", "load_has_moved", "allowed"), [(1, True, 100), (50, False, 4), (50, True, 1)]
)
def test_soaring_prices_do_not_steepen_a_steep_slope(steepness, load_has_moved, allowed):
    assert hold_back_steep_slopes(100.0, 4.0, steepness, load_has_moved) == allowed


def test_slopes_stay_within_five_orders_of_price_over_load():
    slopes = within_range(np.array([1e-9, 3, 1e9]), price_level=40.0, load_size=10.0)
    assert slopes == pytest.approx([4e-5, 3, 4e5])


def test_changes_are_partial_and_neither_tiny_nor_huge():
    allowed = ChangeDamper(4).damp(np.log([1.5, 4, 1e6, 1e-6]))
    assert np.exp(allowed) == pytest.approx([1, 4**0.7, 10, 0.1])


def test_a_slope_that_swings_comes_to_rest_and_one_that_keeps_rising_does_not():
    damper = ChangeDamper(2)
    for number in range(20):
        allowed = damper.damp(np.array([(-1) ** number * 9.0, 9.0]))
    assert np.exp(allowed) == pytest.approx([1, 10])


def test_a_long_run_remembers_more():
    weights = [weight_of_the_past(rounds) for rounds in (2, 50, 100, 350)]
    assert weights == pytest.approx([0.3, 0.3, 0.65, 0.9])


def test_a_fixed_total_ignores_a_common_change_of_prices():
    change = without_common_change(
        np.array([4.0, 8.0, 4.0, 8.0]),
        weight=np.array([3.0, 1.0, 3.0, 1.0]),
        group=np.array([0, 0, 1, 1]),
        in_fixed_total=np.array([True, True, False, False]),
    )
    assert change == pytest.approx([-1, 3, 4, 8])


def test_pooling_leaves_out_idle_buses_and_spares_a_tiny_island():
    pooled = pool_within_systems(
        np.array([8.0, 1e9, 0.0]),
        in_use=np.array([True, False, True]),
        load_size=np.array([10.0, 10.0, 0.01]),
        layout=Layout(np.arange(3), {"jobs": slice(0, 3)}),
    )
    assert pooled - [8, 1e9, 0] == pytest.approx([2, 2, 0.002])
