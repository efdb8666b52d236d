"""Every stay of a parked fleet gets its energy, whatever the window."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from markets import one_bus

import market_sim as ms
from market_sim.loads.parked.stays import Stays


def cars(arrive, leave, mwh=4, mw=11):
    fleet = {"bus": "a", "vehicles": 1000, "energy_kwh": mwh, "charger_kw": mw}
    return {"cars": {"kind": "parked", "fleets": [fleet | {"arrive": arrive, "leave": leave}]}}


def charging(document):
    day = ms.clear_day(ms.load(document))
    assert day.converged and day.passed
    return day.loads["cars"].load_mw.ravel()


def test_a_stay_inside_a_long_window_gets_its_own_energy():
    drawn = charging(one_bus([10, 10] + [100] * 25, loads=cars(22, 2), window=27))
    assert drawn == pytest.approx([1, 1] + [0] * 20 + [1, 1, 1, 1, 0], abs=1e-5)


def test_two_parts_that_overlap_on_the_clock_are_two_stays():
    # The window holds 7 hours of the first stay of 13, and 12 of the second.
    drawn = charging(one_bus([10] * 7 + [100] * 23, loads=cars(18, 7, mwh=13), window=30))
    assert (drawn[:7].sum(), drawn[18:].sum()) == pytest.approx((7, 12))


def test_in_whole_days_the_last_stay_continues_in_the_first():
    drawn = charging(one_bus([10] * 7 + [100] * 41, loads=cars(18, 7, mwh=13), window=48))
    assert (drawn[:7].sum(), drawn[18:31].sum()) == pytest.approx((13, 13))


@pytest.mark.parametrize("seed", range(40))
def test_each_parked_hour_brings_its_share_and_whole_stays_keep_theirs(seed):
    draw = Random(seed)
    arrive, length, hours = draw.randrange(24), draw.randint(1, 24), draw.choice([0.5, 1])
    count, window = draw.randint(24, 80), draw.randint(1, 60)
    time = np.arange(0, count, hours)
    load = [draw.uniform(10, 100) for _ in time]
    fleet = cars(arrive, (arrive + length) % 24, mwh=length)  # one MWh for each parked hour
    mwh = hours * charging(one_bus(load, loads=fleet, window=window, period_hours=hours))
    parked = (time - arrive) % 24 < length
    assert not mwh[~parked].any()
    for first in range(0, count, window):
        inside = (time >= first) & (time < first + window)
        assert mwh[inside].sum() == pytest.approx(hours * (parked & inside).sum())
        for begins in range(arrive, count, 24):
            if first <= begins and begins + length <= min(first + window, count):
                stay = (time >= begins) & (time < begins + length)
                assert mwh[stay].sum() == pytest.approx(length)


@pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03"])
@pytest.mark.parametrize(("arrive", "leave"), [(18, 7), (1.5, 9), (2, 6), (0, 3)])
def test_a_stay_is_whole_when_the_clocks_change(day, arrive, leave):
    first = pd.Timestamp(day, tz="America/New_York")
    stamps = pd.date_range(first, first + pd.DateOffset(days=1), freq="15min", inclusive="left")
    document = one_bus([], loads=cars(arrive, leave))
    document["grid"]["hours"] = [{"time": stamp.isoformat(), "a": 50} for stamp in stamps]
    assert charging(document).sum() / 4 == pytest.approx(4)


def test_a_market_of_less_than_a_day_warns_that_it_delivers_a_whole_stay():
    with pytest.warns(ms.InputWarning, match="only part of the stay of a"):
        drawn = charging(one_bus([50] * 4, loads=cars(22, 2)))
    assert drawn == pytest.approx([2, 2, 0, 0], abs=1e-5)
    assert charging(one_bus([50] * 4, loads=cars(0, 2))) == pytest.approx(drawn, abs=1e-5)


def test_the_certificate_finds_the_stays_for_itself(monkeypatch):
    right = Stays.of

    def pooled(*given):
        stays = right(*given)
        return stays._replace(stay=0 * stays.stay, need=stays.need.sum(keepdims=True))

    monkeypatch.setattr(Stays, "of", pooled)
    day = ms.clear_day(ms.load(one_bus([10, 10] + [100] * 25, loads=cars(22, 2), window=27)))
    assert day.converged and day.check.central.passed
    assert day.check.certificate.worst.name == "cars: energy accounted for" and not day.passed
