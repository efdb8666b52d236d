"""A series with times is read with its own period, or refused. It never counts 1 h a row."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, write
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms
from market_sim.formats.files import Files
from market_sim.scenarios.loading import build

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")

GRID = {"buses": [{"id": "A"}], "generators": [{"bus": "A"}], "hours": "load.csv"}


def table(header, times):
    rows = "".join(f"{time},{row}\n" for row, time in enumerate(times))
    return write("load.csv", f"{header},A\n{rows}")


def periods(header, times, **keys):
    table(header, times)
    return ms.load({"grid": GRID | keys}).day


def at(*minutes, form="%Y-%m-%d %H:%M:%S"):
    return (pd.Timestamp("2024-05-13") + pd.to_timedelta(minutes, "min")).strftime(form).tolist()


READ = {
    "two rows": ("time", at(0, 15), 0.25),
    "a gap": ("time", at(0, 5, 10, 15, 30, 35), 1 / 12),
    "a gap, newest first": ("time", at(35, 30, 15, 10, 5, 0), 1 / 12),
    "typical days": ("time", at(*range(9000, 9300, 30), *range(0, 300, 30)), 0.5),
    "seconds off": ("time", at(0.05, 5, 10.03, 14.98, 20.1), 1 / 12),
    "a row in place of another": ("time", at(0, 5, 10, 16.2, 20, 25, 30), 1 / 12),
    "one range": ("time", ["00:00-00:15"], 0.25),
    "chosen ranges": ("time", ["03:00-03:30", "18:00-18:30"], 0.5),
    "two long ranges": ("time", ["00:00 - 03:00", "03:00 - 06:00"], 3),
    "a morning's settlement": ("date,settlement_period", [f"20240513,{n}" for n in (1, 2, 3)], 0.5),
    "hour and minute": ("Hour,Minute", at(0, 15, 30, 45, 60, form="%H,%M"), 0.25),
    "fractions of hours": ("hour", [0, 0.25, 0.5, 0.75], 0.25),
    "a day's rows under each date": ("date", ["2024-05-13"] * 48 + ["2024-05-14"] * 48, 0.5),
    "the hour of the year": (
        "date,hour",
        [f"2024-01-0{1 + h // 24},{h + 1}" for h in range(48)],
        1,
    ),
    "an hour twice": ("time", at(0, 60, 120, 120, 180, 240, 300), 1),
    "chosen hours": ("hour", ["03:00", "18:00"], 1),
    "chosen hours, uneven": ("hour", ["03:00", "08:00", "12:30", "18:00", "19:00"], 1),
    "chosen hours of a year": ("time", at(180, 90_000, 1080, 400_020), 1),
    "chosen hours by number": ("hour", [3, 12, 18], 1),
    "chosen hours by name": ("hour", ["winter 18:00", "summer 18:00", "summer 03:00"], 1),
    "one hour in two cases": ("hour", ["18:00", "18:00"], 1),
    "words": ("period", ["night", "day", "peak", "evening"], 1),
    "numbered hours": ("hour", range(100), 1),
    "numbered periods": ("period", range(1, 49), 1),
    "a week's hours": ("time", at(*range(0, 10_080, 60), form="%A at %H:%M"), 1),
    "months' typical hours": ("Month,HE", [f"{m},{h}" for m in (1, 7) for h in range(1, 25)], 1),
}


@pytest.mark.parametrize("name", READ)
def test_read(name):
    header, times, hours = READ[name]
    found = periods(header, times)
    assert (found.hours, len(found.labels)) == (hours, len(times))


REFUSED = {
    "no step": ("time", at(0, 7, 18, 22, 41, 50)),
    "hours, then quarters": ("time", at(0, 60, 120, *range(180, 600, 15))),
    "quarters among hours": ("time", at(*range(0, 3000, 60), 3000, 3015, 3030, 3045, 3060)),
    "three hours, with a gap": ("time", at(0, 180, 360, 540, 900, 1080)),
    "a time twice": ("time", at(0, 5, 10, 10, 15, 20, 25, 30)),
    "every hour four times": ("time", at(*sorted([0, 60, 120] * 4))),
    "half days": ("time", at(0, 720, 1440, 2160)),
    "days": ("date", ["2024-05-13", "2024-05-14", "2024-05-15"]),
    "months": ("month", ["2024-01", "2024-02", "2024-03"]),
    "months by number": ("Year,Month", [f"2024,{month}" for month in range(1, 13)]),
    "one stamp spoilt": ("time", [*at(0, 15, 30), "2024-05-13 00:4S", *at(60)]),
    "French": ("quand", [f"13 févr. 2024 00h{minute}" for minute in (15, 30, 45)]),
    "Japanese": ("日時", [f"2024年5月13日 0:{minute}" for minute in (15, 30, 45)]),
    "minutes": ("minute", [0, 15, 30]),
    "seconds": ("time", [0, 900, 1800]),
    "under any heading": ("tid", [0, 15, 30, 45]),
    "every third hour": ("hour", range(0, 24, 3)),
    "each hour twice": ("hour", sorted([*range(24)] * 2)),
    "periods without a date": ("settlement_period", range(1, 49)),
    "periods that start afresh": ("period", [*range(1, 49)] * 2),
    "part of a day's periods": ("date,period", [f"2024-05-13,{n}" for n in range(1, 31)]),
    "part of an hour's intervals": ("date,hour,interval", [f"2024-05-13,1,{n}" for n in (1, 2, 3)]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_until_the_key_settles_it(name):
    header, times = REFUSED[name]
    with pytest.raises(ms.InputError, match=r"load.csv: .*set grid.period_hours"):
        periods(header, times)
    found = periods(header, times, period_hours=0.25)
    assert (found.hours, len(found.labels)) == (0.25, len(times))


@pytest.mark.parametrize("keys", [{}, {"period_hours": 1 / 12}])
def test_an_odd_row_is_named_and_left_out(keys):
    with pytest.warns(ms.InputWarning, match=r"between the steps of 5 min: line 4 \(.*07:30\)"):
        found = periods("time", at(0, 5, 7.5, 10, 15, 20, 25), **keys)
    assert found.load[:, 0].tolist() == [0, 1, 3, 4, 5, 6]


def test_availability_cannot_have_a_period_of_its_own():
    write("wind.csv", "time,G1\n00:00,1\n00:15,1\n00:30,1\n")
    grid = GRID | {"hours": [{"A": 1}] * 3, "availability": "wind.csv"}
    with pytest.raises(ms.InputError, match=r"wind.csv: its periods are 15 min.*grid.period_hours"):
        ms.load({"grid": grid})
    assert ms.load({"grid": grid | {"period_hours": 0.25}}).period_hours == 0.25


FORMS = ["%Y-%m-%d %H:%M", "%d.%m.%Y %Hh%M", "%H:%M", "%Y%m%d%H%M", "week %W %a %H:%M", "%F,%H%M"]


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.sampled_from([5, 10, 15, 30]),
    st.sampled_from(FORMS),
    st.integers(8, 60),
    st.sets(st.integers(0, 59), max_size=3),
    st.sets(st.integers(0, 200), max_size=2),
    st.booleans(),
)
def test_a_damaged_series_keeps_its_period_or_is_refused(step, form, count, lost, odd, backwards):
    minutes = sorted(
        {step * row for row in range(count) if row not in lost} | odd, reverse=backwards
    )
    table("date,time" if "," in form else "time", at(*minutes, form=form))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.InputWarning)
        try:
            assert ms.load({"grid": GRID}).period_hours == step / 60
        except ms.InputError as error:
            assert "set grid.period_hours" in str(error)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", at(0, 5, 7.5, 10, 15, 20, 25)),
        ("time", at(0, 7, 18, 22, 41, 50)),
        ("timestamp", [1_717_200_000_000 + 900_000 * row for row in range(4)]),
        ("date,settlement_period", [f"2024-05-13,{period}" for period in (1, 2, 3)]),
    ],
)
def test_a_saved_run_of_format_2_keeps_its_rows_of_an_hour(header, times):
    table(header, times)
    found = build({"grid": GRID}, Files(Path(), as_format_2=True), "run").day
    assert (found.hours, found.load[:, 0].tolist()) == (1, [*range(len(times))])


@pytest.mark.parametrize(("version", "hours", "rows"), [(2, 1, 7), (3, 1 / 12, 6)])
def test_a_saved_run_opens_with_the_periods_that_it_had(version, hours, rows):
    run = ms.load_run(shutil.copytree(ROOT / f"tests/formats/{version}/odd-row", "run"))
    assert (run.market.period_hours, len(run.market.hours)) == (hours, rows)
    saved = json.loads(Path("run/result.json").read_text())
    assert run.to_dict()["generation_cost"] == pytest.approx(saved["generation_cost"])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_data_frame_has_its_times_in_its_index(zone):
    times = pd.date_range("2024-06-03", periods=8, freq="15min", tz=zone)
    grid = {"buses": [{"id": "a"}], "generators": [{"bus": "a", "linear": 10}]}
    market = ms.load({"grid": grid | {"hours": pd.DataFrame({"a": 100.0}, index=times)}})
    assert ms.dispatch(market).generation_cost == pytest.approx(2000)
