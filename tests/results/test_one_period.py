"""An hour is a day of one period: both views give the same verdict, totals and report."""

import re
from pathlib import Path

import numpy as np
import pytest

import market_sim as ms

PLANT = {"bus": "a", "linear": 10, "quadratic": 0.05, "max": 100}


def hour_and_day(load_mw):
    hour = {"buses": [{"id": "a", "load": load_mw}], "generators": [PLANT]}
    day = {"buses": [{"id": "a"}], "generators": [PLANT], "hours": [{"a": load_mw}]}
    return ms.clear(ms.load({"grid": hour})), ms.clear_day(ms.load({"grid": day}))


def headings(run):
    ms.viz.write_report(run, "report.html", overwrite=True)
    return re.findall(r"<section><h2>(.*?)</h2>", Path("report.html").read_text("utf-8"))


def test_both_views_give_the_closed_form():
    for run in hour_and_day(60):
        assert (run.status, run.passed, run.period_count) == ("converged", True, 1)
        assert run.generation_cost == pytest.approx(10 * 60 + 0.05 * 60**2)
        assert run.period_arrays.lmp == pytest.approx(np.array([[10 + 2 * 0.05 * 60]]))
        assert ms.settle(run).stationary == pytest.approx(16 * 60)


def test_both_views_are_infeasible_alike():
    hour, day = hour_and_day(130)
    for run in (hour, day):
        assert (run.status, run.passed) == ("infeasible", False)
        assert np.isnan(run.generation_cost)
    assert "30.0 MW" in hour.message
    assert day.message == f"{day.market.hours[0]}: {hour.message}"


def test_a_day_of_one_period_reports_all_that_the_hour_does():
    hour, day = map(headings, hour_and_day(60))
    assert {"Prices and loads", "Generators", "Money", "Checks"} <= set(hour)
    assert day == ["Prices", "Dispatch", "Hours", *hour]


def test_a_result_has_one_period_even_if_its_market_has_more():
    grid = {"buses": [{"id": "a", "load": 20}], "generators": [PLANT], "hours": [{"a": 5}] * 3}
    market = ms.load({"grid": grid})
    assert ms.clear(market).period_arrays.lmp.shape == (1, 1)
    assert ms.clear_day(market).results[2].period_arrays.lmp == pytest.approx(np.array([[10.5]]))
