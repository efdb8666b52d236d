"""Load tables as system operators publish them."""

import datetime as dt
import shlex
import warnings
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import cli, reference_rows, write
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms

GRID = {
    "buses": [{"id": "N", "name": "North"}, {"id": "S"}],
    "generators": [{"bus": "N", "linear": 10, "emission": 0.5}],
    "lines": [{"from": "N", "to": "S", "reactance": 1}],
}


def market(text, name="hours.csv", keys=(), **options):
    if text is not None:
        write(name, text)
    return ms.load({"grid": GRID | {"hours": {"file": name, **options}, **dict(keys)}})


def timed(header, *stamps):
    return f"{header},N\n" + "".join(f"{stamp},{row}\n" for row, stamp in enumerate(stamps))


def begins(found):
    return [f"{pd.Timestamp(second, unit='s'):%m-%d %H:%M}" for second in found.day.begins]


@pytest.mark.parametrize(
    "row", reference_rows("inputs/expected.csv"), ids=lambda row: row.get("command")
)
def test_reference_inputs(shared, monkeypatch, row):
    monkeypatch.chdir(shared / "reference/inputs")
    ran = cli(*shlex.split(row["command"]), "--json")
    if row["cost_or_objective"] == "warning":
        assert "warning" in ran.err
    else:
        found = ran.json.get("generation_cost") or ran.json["objective"]
        assert found == pytest.approx(float(row["cost_or_objective"]))


@pytest.mark.parametrize(
    "text",
    [
        timed("snapshot", "2024-05-13 23:00", "2024-05-13 23:30", "2024-05-14 00:00"),
        timed("", "2024-05-13T23:00:00Z", "2024-05-13T23:30:00Z", "2024-05-14T00:00:00Z"),
        timed("x", "2024-05-13T23:00-04:00", "2024-05-13T23:30-04:00", "2024-05-14T00:00-04:00"),
        timed("Interval Start", "5/13/2024 11:00 PM", "5/13/2024 11:30 PM", "5/14/2024 12:00 AM"),
        timed("when", "13/05/24 23:00", "13/05/24 23:30", "14/05/24"),
        timed("Hour Ending", "13-May-2024 23:30", "13-May-2024 24:00", "14-May-2024 00:30"),
        timed(
            "MTU",
            *(
                f"{a} - {b}"
                for a, b in [
                    ("13.05.2024 23:00", "13.05.2024 23:30"),
                    ("13.05.2024 23:30", "14.05.2024 00:00"),
                    ("14.05.2024 00:00", "14.05.2024 00:30"),
                ]
            ),
        ),
        timed(
            "Day,Time", "2024-05-13,23:00-23:30", "2024-05-13,23:30-00:00", "2024-05-14,00:00-00:30"
        ),
        timed("Date,Period", "20240513,47", "20240513,48", "20240514,1"),
        timed("Year,Month,Day,Hour,Minute", "2024,5,13,23,0", "2024,5,13,23,30", "2024,5,14,0,0"),
        timed("Date,Hour,Interval", "2024-05-13,24,1", "2024-05-13,24,2", "2024-05-14,1,1"),
        timed("date", 45425.95833, 45425.97917, 45426),
        timed(
            "time_utc,time_local",
            *(
                f"2024-05-14 {a},2024-05-{b}"
                for a, b in [("03:00", "13 23:00"), ("03:30", "13 23:30"), ("04:00", "14 00:00")]
            ),
        ),
    ],
    ids=range(13),
)
def test_spellings_of_the_same_half_hours(text):
    found = market(text)
    assert (found.period_hours, found.day.load[:, 0].tolist()) == (0.5, [0, 1, 2])
    assert begins(found) == ["05-13 23:00", "05-13 23:30", "05-14 00:00"]


def test_a_workbooks_own_dates_and_times():
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "N"])
    for hour in (0, 2, 4):
        book.active.append([dt.date(2024, 5, 13), dt.time(hour), 5])
    book.save("hours.xlsx")
    assert begins(market(None, "hours.xlsx")) == ["05-13 00:00", "05-13 02:00", "05-13 04:00"]


@pytest.mark.parametrize(("day", "rows"), [("2024-03-10", 92), ("2024-11-03", 100)])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize("long", [False, True])
def test_days_on_which_the_clocks_change(day, rows, form, long):
    stamps = pd.date_range(day, periods=rows, freq="15min", tz="America/New_York").strftime(form)
    table = pd.DataFrame({"time": stamps, "N": np.arange(rows), "S": 1})
    if long:
        table = table.melt("time", var_name="zone").sort_values("time", kind="stable")
    found = market(table.to_csv(index=False))
    assert (found.period_hours, found.day.load[:, 0].tolist()) == (0.25, list(range(rows)))


def test_only_the_skipped_hour_may_be_empty():
    text = "time,N\n{0} 01:00,1\n{0} 02:00,N/A\n{0} 03:00,3\n{0} 04:00,4\n"
    assert market(text.format("2024-03-31")).day.load[:, 0].tolist() == [1, 3, 4]
    with pytest.raises(ms.InputError, match="line 3, N: should be a number"):
        market(text.format("2024-03-30"))


LONG = "Date,HE,Zone no,Area,Verified,MW\n" + "".join(
    f"2024-05-13,{hour},{number},{zone},True,{hour * number}.5\n"
    for hour in (2, 1)
    for number, zone in enumerate(("NORTH", "S", "All"), 1)
)


def test_long_form():
    with pytest.warns(ms.InputWarning, match="left out, as no bus: All"):
        assert market(LONG).day.load.tolist() == [[1.5, 2.5], [2.5, 4.5]]


@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_long_form_in_doubt():
    with pytest.raises(ms.InputError, match="line 2: this time has no row for S"):
        market(LONG.replace("2,2,S", "2,2,T"))
    with pytest.raises(ms.InputError, match="line 8, Area: is listed twice"):
        market(LONG + "2024-05-13,1,2,S,True,7\n")
    two = "time,zone,forecast load,actual load\n00:00,N,1,2\n"
    with pytest.raises(ms.InputError, match='values = "forecast load"'):
        market(two)
    assert market(two, values="Actual Load").day.load.tolist() == [[2, 0]]


def test_totals_and_footers_are_left_out():
    assert market("hour,North,Total\n1,4,4\n2,5,5\nPreliminary\n").day.load.tolist() == [
        [4, 0],
        [5, 0],
    ]


def test_gaps_are_named():
    text = timed(
        "time", "2024-05-13 00:00", "2024-05-13 00:15", "2024-05-13 00:30", "2024-05-13 01:30"
    )
    with pytest.warns(ms.InputWarning, match=r"line 5 \(2024-05-13 01:30\) comes 1 h after"):
        assert market(text).period_hours == 0.25
    with pytest.warns(ms.InputWarning, match="each row counts as 15 min"):
        assert market(text, keys={"period_hours": 0.25}).period_hours == 0.25


def test_newest_first():
    with pytest.warns(ms.InputWarning, match="sorted"):
        found = market(timed("period", "2024-05-13T06", "2024-05-13T03", "2024-05-13T00"))
    assert (found.period_hours, found.day.load[:, 0].tolist()) == (3, [2, 1, 0])


def test_day_and_month_in_doubt():
    assert begins(market(timed("time", "01/02/2024 23:00", "02/02/2024 00:00")))[0] == "02-01 23:00"
    samples = timed("time", "01/02/2024 12:00", "05/07/2024 12:00")
    with pytest.warns(ms.InputWarning, match="day_first"):
        market(samples)
    assert begins(market(samples, day_first=True)) == ["02-01 12:00", "07-05 12:00"]


def test_a_long_file_reads_as_a_short_one():
    stamps = pd.date_range("2024-05-13", periods=20_000, freq="5min")
    lines = [f"{stamp};{row},5" for row, stamp in enumerate(stamps)]
    text = "\n".join(["Title", "time;N", *lines[:999], "", "# checked", *lines[999:], "Source: x"])
    found = market(text)
    assert (found.period_hours, found.day.load[:, 0].tolist()) == (
        1 / 12,
        (np.arange(20_000) + 0.5).tolist(),
    )
    with pytest.raises(ms.InputError, match="line 5005, N: should be a number"):
        market(text.replace(";5000,5", ";?"))


def test_ids_that_look_like_numbers_stay_text_in_a_long_file():
    stamps = pd.date_range("2024-05-13", periods=10_000, freq="5min")
    rows = [f"{stamp},{zone},{mw}" for stamp in stamps for zone, mw in (("007", 1), ("7", 2))]
    write("hours.csv", "\n".join(["time,zone,load", *rows]))
    grid = {"buses": [{"id": "7"}, {"id": "007"}], "generators": [{"bus": "7"}, {"bus": "007"}]}
    found = ms.load({"grid": grid | {"hours": "hours.csv"}})
    assert found.day.load.tolist() == [[2, 1]] * len(stamps)


def test_money_and_emissions_are_over_the_real_span():
    found = market("time,S\n00:00,8\n00:15,8\n00:30,8\n")
    day = ms.clear_day(found)
    books = ms.settle(day.results[0])
    assert day.to_dict()["generation_cost"] == pytest.approx(60)
    assert (books.payments, books.revenues, books.emissions_t) == pytest.approx((20, 20, 1))
    assert (
        "Each row is 15 min, by the time stamps"
        in cli("run", write("m.toml", dict(found.source.document))).out
    )
    assert "00:15" in [ms.viz.plot_day(day).axes[0].xaxis.get_major_formatter()(0.25)]
    half = ms.welfare(ms.load("two-routes", {"grid.period_hours": 0.5}))
    assert (half.loss, half.passed) == (pytest.approx(125), True)


SOUND = [
    LONG,
    timed("time", "03/09/2024 11:00 PM", "2024-03-10T00:00-05:00", "10.03.2024 24:00"),
    timed("Year,Month,Day,Period", "2020,2,28,24", "2020,2,29,1"),
]
PIECES = [*",;:/-.T\n 0129", "PM", "Z", "+99", "9" * 12, "nan", "1e9", "Total", "0000"]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 5), st.sampled_from(PIECES) | st.text(max_size=2))


@pytest.mark.slow
@settings(max_examples=600)
@given(st.sampled_from(SOUND), st.lists(EDITS, max_size=3))
def test_any_text_gives_periods_or_an_input_error(text, edits):
    for share, cut, piece in edits:
        at = int(share * len(text))
        text = text[:at] + piece + text[at + cut :]
    with suppress(ms.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.InputWarning)
        found = market(text)
        assert 0 < found.period_hours <= 6
        assert np.isfinite(found.day.load).all()
