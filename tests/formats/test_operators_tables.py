"""Made-up loads in the layouts in which system operators publish theirs."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, cli, example, write

import market_sim as ms

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")

NEW_YORK, LONDON, BERLIN = "America/New_York", "Europe/London", "Europe/Berlin"
# Each is the day before: a plain day, the clocks' going forward, and their going back.
EVES = {
    NEW_YORK: ("2024-02-28", "2024-03-09", "2024-11-02"),
    LONDON: ("2024-02-28", "2024-03-30", "2024-10-26"),
    BERLIN: ("2024-02-28", "2024-03-30", "2024-10-26"),
    "Etc/GMT-10": ("2024-02-28", "2024-10-05", "2024-12-30"),
}


def periods(given, buses=("A",), **keys):
    grid = {"buses": [{"id": bus} for bus in buses], "generators": [{"bus": b} for b in buses]}
    return ms.load({"grid": grid | {"hours": given, **keys}}).day


def read(text, buses=("A",), **options):
    name = write(options.pop("name", "load.csv"), text).name
    return periods({"file": name, **options}, buses)


@pytest.mark.parametrize(
    ("folder", "cost"),
    [
        ("extra-columns", 24_000),
        ("future-rows", 600),
        ("hours-across", 24_000),
        ("long-day-periods", 49_000),
        ("one-odd-row", 1000),
        ("unread-time", 2000),
        ("fleet-sheet", 2100),
    ],
)
def test_sheets(folder, cost):
    command = "run" if folder == "fleet-sheet" else "dispatch"
    ran = cli(command, ROOT / "tests/formats/sheets" / folder / "s.toml", "--json")
    assert (ran.status, ran.json["generation_cost"]) == (0, pytest.approx(cost))


class Period:
    """What a row may say of its period."""

    def __init__(self, start, step, mw):
        self.start, self.end, self.mw = start, start + step, mw
        self.utc, self.utc_end = start.tz_convert("UTC"), self.end.tz_convert("UTC")
        self.count = (start - start.normalize()) // step + 1  # straight through the day
        self.hour = start.hour + 1  # by the clock
        self.again = bool(start.fold)
        self.wall_end = start.tz_localize(None) + step


def layout(zone, minutes, header, row, backwards=False, footer="", **options):
    return zone, minutes, header, row, backwards, footer, options


LAYOUTS = {
    "National Grid": layout(
        LONDON,
        30,
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD",
        lambda p: f"{p.start:%d-%b-%Y},{p.count},{p.mw},9".upper(),
        columns={"A": "ND"},
    ),
    "Elexon": layout(
        LONDON,
        30,
        "Date,SP,Zone,Demand",
        lambda p: f"{p.start:%F},{p.count},A,{p.mw}\n{p.start:%F},{p.count},Z,1",
        backwards=True,
    ),
    "ERCOT, with a flag": layout(
        NEW_YORK,
        60,
        "OperDay,HourEnding,COAST,EAST,TOTAL,DSTFlag",
        lambda p: f"{p.start:%m/%d/%Y},{p.hour:02}:00,{p.mw},5,{p.mw + 5},{'NY'[p.again]}",
        columns={"A": "coast"},
    ),
    "ERCOT's archive": layout(
        NEW_YORK,
        60,
        "Hour Ending,A,NORTH,ERCOT",
        lambda p: f"{p.start:%m/%d/%Y} {p.hour:02}:00{' DST' * p.again},{p.mw},5,77",
    ),
    "ERCOT's quarter hours": layout(
        NEW_YORK,
        15,
        "DeliveryDate,DeliveryHour,DeliveryInterval,Name,MW,DSTFlag",
        lambda p: f"{p.start:%m/%d/%Y},{p.hour},{p.start.minute // 15 + 1},A,{p.mw},N",
    ),
    "hours up to 25:00": layout(
        NEW_YORK, 60, "Date,Hour Ending,Zone,MW", lambda p: f"{p.start:%F},{p.count}:00,A,{p.mw}"
    ),
    "PJM": layout(
        NEW_YORK,
        60,
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,zone,load_area,mw,is_verified",
        lambda p: f"{p.utc:%m/%d/%Y %I:%M:%S %p},{p.start:%m/%d/%Y %I:%M:%S %p},R,Z,A,{p.mw},True",
        backwards=True,
    ),
    "NYISO": layout(
        NEW_YORK,
        5,
        '"Time Stamp","Time Zone","Name","PTID","Load"',
        lambda p: "\n".join(
            f'"{at:%m/%d/%Y %T}","{at:%Z}","N.Y.C.",61761,{mw}'
            for at, mw in [(p.start, p.mw), (p.start + dt.timedelta(seconds=134), 7)][
                : 1 + (p.mw % 29 == 0)
            ]
        ),
        columns={"A": "N.Y.C."},
    ),
    "CAISO": layout(
        NEW_YORK,
        60,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,TAC_AREA_NAME,POS,MW",
        lambda p: (
            f"{p.utc:%FT%T}-00:00,{p.utc_end:%FT%T}-00:00,{p.start:%F},"
            f"{25 if p.again else p.hour},0,A,3.8,{p.mw}"
        ),
        backwards=True,
    ),
    "hour 25 at night": layout(
        NEW_YORK, 60, "Date,HR,A", lambda p: f"{p.start:%F},{25 if p.again else p.hour},{p.mw}"
    ),
    "MISO": layout(
        "Etc/GMT-10",
        60,
        "Daily Forecast and Actual Load\n\nMarket Day,HourEnding,A MTLF (MWh),A ActualLoad (MWh)",
        lambda p: f"{p.start:%m/%d/%Y},{p.hour},1,{p.mw}",
        columns={"A": "A ActualLoad (MWh)"},
    ),
    "ISO-NE": layout(
        NEW_YORK,
        60,
        '"C","Hourly System Demand"\n"H","Date","Hour Ending","Total Load"\n"H","Date","HE","MWh"',
        lambda p: f'"D","{p.start:%m/%d/%Y}","{p.hour:02}{"X" * p.again}",{p.mw}',
        footer='"T","72 lines"',
        columns={"A": "Total Load"},
    ),
    "ISO-NE's workbook": layout(
        NEW_YORK,
        60,
        "Date,Hr_End,DA_Demand,RT_Demand",
        lambda p: f"{p.start:%F},{p.hour:02}{'X' * p.again},3,{p.mw}",
        columns={"A": "RT_Demand"},
    ),
    "IESO": layout(
        "Etc/GMT-10",
        5,
        "\\\\Realtime Zonal Demand Report,,,\n\\\\For 2024,,,\nDate,Hour,Interval,A",
        lambda p: f"{p.start:%F},{p.hour},{p.start.minute // 5 + 1},{p.mw}",
    ),
    "AEMO": layout(
        "Etc/GMT-10",
        5,
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda p: f"A,{p.end:%Y/%m/%d %T},{p.mw},{p.mw / 7},TRADE",
    ),
    "ENTSO-E": layout(
        BERLIN,
        15,
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW]","Actual Total Load [MW]"',
        lambda p: f'"{p.start:%d.%m.%Y %H:%M} - {p.wall_end:%d.%m.%Y %H:%M}","5","{p.mw}"',
        footer='"01.01.2025 00:00 - 01.01.2025 00:15","5","-"\n"01.01.2025 00:15","N/A","N/A"',
        columns={"A": "Actual Total Load [MW]"},
    ),
    "ENTSO-E's MTU": layout(
        BERLIN,
        15,
        "MTU (CET/CEST),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)",
        lambda p: f"{p.start:%d/%m/%Y %H:%M (%Z)} - {p.end:%d/%m/%Y %H:%M (%Z)},BZN|FR,{p.mw},5",
        columns={"A": "Actual Total Load (MW)"},
    ),
    "RTE": layout(
        BERLIN,
        30,
        "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1",
        lambda p: "\n".join(
            f"France\tDonnées\t{at:%F\t%H:%M}\t{mw}\t5\t"
            for at, mw in [(p.start, p.mw), (p.start + dt.timedelta(minutes=15), "")]
        ),
        footer="RTE ne garantit pas ces données inventées",
        name="load.xls",
        columns={"A": "Consommation"},
    ),
    "SMARD": layout(
        BERLIN,
        15,
        "Datum von;Datum bis;Netzlast [MWh];Residuallast [MWh]",
        lambda p: f"{p.start:%d.%m.%Y %H:%M};{p.end:%d.%m.%Y %H:%M};{p.mw},00;-",
        columns={"A": "Netzlast [MWh]"},
    ),
    "Elia": layout(
        BERLIN,
        15,
        "Datetime;Resolution code;Total Load;Most recent forecast\n"
        "2025-01-01T00:15:00+01:00;PT15M;;5\n2025-01-01T00:00:00+01:00;PT15M;;5",
        lambda p: f"{p.start.isoformat()};PT15M;{p.mw};5",
        backwards=True,
        columns={"A": "Total Load"},
    ),
    "newest first, by the clock": layout(
        BERLIN, 15, "time,A", lambda p: f"{p.start:%F %H:%M},{p.mw}", backwards=True
    ),
    "TEPCO": layout(
        "Etc/GMT-10",
        60,
        "2025/1/1 5:40 UPDATE\n\nDATE,TIME,実績(万kW)",
        lambda p: f"{p.start:%Y}/{p.start.month}/{p.start.day},{p.start.hour}:00,{p.mw}",
        columns={"A": "実績(万kW)"},
    ),
    "EIA-930": layout(
        NEW_YORK,
        60,
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,"
        "UTC Time at End of Hour,Demand Forecast (MW),Demand (MW)",
        lambda p: (
            f"A,{p.start:%m/%d/%Y},{p.count},{p.end:%m/%d/%Y %I:%M:%S %p},"
            f"{p.utc_end:%m/%d/%Y %I:%M:%S %p},5,{p.mw}"
        ),
        values="Demand (MW)",
    ),
    "Nord Pool": layout(
        BERLIN,
        60,
        "Date,Hours,A",
        lambda p: f"{p.start:%d-%m-%Y},{p.start:%H} - {p.wall_end:%H},{p.mw}",
    ),
    "quarter hours, counted": layout(
        BERLIN,
        15,
        "Year,Month,Day,Period,A",
        lambda p: f"{p.start:%Y,%m,%d},{p.count},{p.mw}",
    ),
    "HHMM": layout("Etc/GMT-10", 30, "Date,Time,A", lambda p: f"{p.start:%F,%H%M},{p.mw}"),
}


@pytest.mark.parametrize("season", range(3))
@pytest.mark.parametrize("name", LAYOUTS)
def test_three_days_in_each_layout(name, season):
    zone, minutes, header, row, backwards, footer, options = LAYOUTS[name]
    eve, step = pd.Timestamp(EVES[zone][season]), pd.Timedelta(minutes=minutes)
    ends = [day.tz_localize(zone) for day in (eve, eve + pd.Timedelta(days=3))]
    starts = pd.date_range(*ends, freq=step, inclusive="left")
    rows = [row(Period(start, step, 100 + at)) for at, start in enumerate(starts)]
    found = read("\n".join([header, *rows[:: -1 if backwards else 1], footer]), **options)

    assert found.hours == minutes / 60
    assert found.load[:, 0].tolist() == [100 + at for at in range(len(starts))]
    by_day = starts.hour >= 4  # counted periods do not say at which hour the clocks changed
    assert found.clock[by_day] == pytest.approx((starts.hour + starts.minute / 60)[by_day])
    assert [len(window) for window in found.windows] == np.unique(starts.date, 0, 0, 1)[1].tolist()


@pytest.mark.parametrize("heading", ["timestamp", "x", ""])
@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("year", [2024, 2040])
def test_epoch_times(heading, per_second, year):
    first = int(pd.Timestamp(year, 6, 1).timestamp())
    rows = [f"{(first + 900 * row) * per_second},1" for row in range(5)]
    found = read("\n".join([f"{heading},A", *rows]))
    assert (found.hours, found.begins[0]) == (0.25, first)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y,%m,%d,%H,%M", "%m,%d,%H,%M"])
@pytest.mark.parametrize("leap_day", [True, False])
def test_leap_days(form, leap_day, recwarn):
    starts = pd.date_range("2024-02-28", "2024-03-01 23:30", freq="30min")
    starts = starts[(starts.day != 29) | leap_day]
    header = ",".join(["Year", "Month", "Day", "Hour", "Minute"][-1 - form.count(",") :])
    header = header if "," in form else "time"
    found = read("\n".join([f"{header},A", *starts.strftime(f"{form},1")]))
    assert (found.hours, len(found.labels), len(recwarn)) == (0.5, len(starts), 0)


def clock(minutes):
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


ACROSS = [
    [f"{hour:02}" for hour in range(24)],
    [f"{hour}" for hour in range(1, 25)],
    [f"HE{hour}" for hour in range(1, 25)],
    [f"HE {hour:02}" for hour in range(1, 25)],
    [f"H{hour:02}" for hour in range(1, 25)],
    [f"Hour {hour}" for hour in range(1, 25)],
    [f"{hour}:00" for hour in range(1, 25)],
    [f"{hour:02}-{hour + 1:02}" for hour in range(24)],
    [f"{period}" for period in range(1, 49)],
    [f"SP{period}" for period in range(1, 49)],
    [f"Q{period}" for period in range(1, 97)],
    [clock(30 * period) for period in range(48)],
    [clock(30 * period) for period in range(1, 49)],
    [f"{clock(15 * period)}-{clock(15 * period + 15)}" for period in range(96)],
]


@pytest.mark.parametrize("buses", [("A", "B"), ("1", "2"), tuple(map(str, range(100)))])
@pytest.mark.parametrize("headings", ACROSS, ids=lambda own: f"{own[0]} to {own[-1]}")
def test_hours_across(headings, buses):
    count = len(headings)
    lines = [",".join(["Date", "Zone", *headings, "Total"])] + [
        ",".join([f"2024-01-1{3 + day}", bus, *map(str, day * count + np.arange(count) + at), "9"])
        for day in range(2)
        for at, bus in enumerate(buses[:2])
    ]
    found = read("\n".join(lines), buses)
    assert found.hours == 24 / count
    assert found.load[:, :2].tolist() == [[period, period + 1] for period in range(2 * count)]
    assert found.clock == pytest.approx(np.arange(2 * count) * found.hours % 24)


@pytest.mark.parametrize(
    ("date", "cells"),
    [
        ("2024-11-03", [1] * 25),
        ("2024-03-10", [1, 1, "", *[1] * 21, ""]),
        ("2024-03-10", [*[1] * 23, "", ""]),
    ],
)
def test_hours_across_when_the_clocks_change(date, cells):
    header = ["Date", *(f"HE{hour}" for hour in range(1, 26))]
    after = [f"{pd.Timestamp(date) + pd.Timedelta(days=1):%F}", *[2] * 24, ""]
    text = "\n".join(",".join(map(str, row)) for row in (header, [date, *cells], after))
    assert read(text).load[:, 0].tolist() == [1] * cells.count(1) + [2] * 24


def test_hours_across_a_workbook_and_a_profile():
    book = openpyxl.Workbook()
    book.active.append(["Zone", *(dt.time(hour, half) for hour in range(24) for half in (0, 30))])
    book.active.append(["A", *range(48)])
    book.active.append(["cars", *[2] * 48])
    book.save("load.xlsx")
    found = periods("load.xlsx")
    assert (found.hours, found.load[:, 0].tolist()) == (0.5, [*range(48)])
    market = example("starter")
    market["grid"]["hours"] = {"file": "load.xlsx", "columns": {"City": "A"}}

    def charging(profile):
        hour = ms.load(market, {"loads.ev.profile": profile}).at_hour(47)
        return sum(ms.clear(hour).to_dict()["loads"]["ev"]["load_mw"].values())

    assert charging({"file": "load.xlsx", "column": "cars"}) == pytest.approx(2 * charging(None))


def test_faults_across_are_placed():
    header = "Date,Zone," + ",".join(f"HE{hour}" for hour in range(1, 25))
    with pytest.raises(ms.InputError, match="line 2, HE8: should be a number"):
        read(f"{header}\n2024-01-05,A{',1' * 7},?{',1' * 16}")
    with pytest.raises(ms.InputError, match='"Zone" names no bus: unknown bus "X"'):
        read(f"{header}\n2024-01-05,X{',1' * 24}")
    with pytest.raises(ms.InputError, match="no column names the bus of each row"):
        read(f"{header.replace('Zone,', '')}\n2024-01-05{',1' * 24}", ("A", "B"))


@pytest.mark.parametrize("spoilt", ["HE1", "HE12", "HE24"])
def test_no_hour_across_is_lost_to_its_heading(spoilt):
    header = ",".join(f"HE{hour}" for hour in range(1, 25)).replace(spoilt, "?", 1)
    with pytest.raises(ms.InputError, match=r'the heading "\?" is not like the others'):
        read(f"Date,Zone,{header}\n2024-01-05,A{',1' * 24}")


def test_a_spoilt_count_is_placed():
    rows = "".join(f"2024-01-05,{period},1\n" for period in (1, 2, "n/a", 4))
    named = pytest.warns(ms.InputWarning, match='line 4, SP: "n/a" is no count')
    with named, pytest.raises(ms.InputError, match=r"grid\.period_hours"):
        read(f"Date,SP,A\n{rows}")


def test_buses_numbered_like_hours_stay_buses():
    buses = [str(bus) for bus in range(1, 25)]
    found = read(f"hour,{','.join(buses)}\n1{',5' * 24}\n2{',6' * 24}\n", buses)
    assert found.load.tolist() == [[5] * 24, [6] * 24]


WIDE = "time,ND,TSD,B\n00:00,1,2,3\n01:00,4,5,6\n"


def test_columns_pick_and_rename():
    assert read(WIDE, ("A", "B"), columns={"A": "B", "b": "nd"}).load.tolist() == [[3, 1], [6, 4]]
    with pytest.warns(ms.InputWarning, match='"B" is left out, as `columns` does not pick it'):
        assert read(WIDE, "ABC", columns={"A": "ND", "C": "ND"}).load[1].tolist() == [4, 0, 4]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"A": "NDD"}, 'columns.A: unknown column "NDD"; did you mean "ND"'),
        ({"A": "ND", "B": "TSO"}, 'columns.B: unknown column "TSO"; did you mean "TSD"'),
        ({"Z": "ND"}, 'hours.columns: unknown bus "Z"'),
        ({"A": "ND", "a": "TSD"}, 'gives the bus "A" two columns'),
        ({"A": ["ND"]}, "columns.A: should be a column's heading"),
        ({}, "should pick a column"),
        ("ND", "columns: should be a table"),
    ],
)
def test_bad_picks(columns, words):
    with pytest.raises(ms.InputError, match=words):
        read(WIDE, ("A", "B"), columns=columns)


def test_columns_that_are_no_bus():
    with pytest.warns(ms.InputWarning, match='left out, as no known bus: "ND", "TSD"'):
        assert read(WIDE, "B").load.tolist() == [[3], [6]]
    with pytest.raises(ms.InputError, match='unknown bus "Nrth"; did you mean "North"'):
        read(WIDE.replace("ND", "Nrth"), ("North", "B"))
    with pytest.raises(ms.InputError, match=r'columns = { "A" = "ND" }'):
        read(WIDE)


@pytest.mark.parametrize(("unit", "factor"), [("[MWh]", "4"), ("(万kW)", "10"), ("in kW", "0.001")])
def test_a_heading_in_another_unit_is_pointed_out(unit, factor):
    with pytest.warns(ms.InputWarning, match=f"grid.load_scale = {factor} converts it"):
        read(f"time,Load {unit}\n00:00,1\n00:15,1\n", columns={"A": f"Load {unit}"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,zone,load\n00:00,A,\n01:00,A,\n", 'no row has a value under "load"'),
        ("time,zone,load\n00:00,A,-\n01:00,A,N/A\n", 'no row has a value under "load"'),
        ("time,zone\n00:00,A\n01:00,A\n", "has a column of names, but none of numbers"),
        ("time,zone,load\n00:00,X,1\n", 'the column "zone" names no bus: unknown bus "X"'),
        ("date,zone,H1,H2,H3\n2024-01-05,A,,,\n", "no row has a value"),
        ("date,zone,H1,H2,H3\n2024-01-05,,1,1,1\n", '"zone" names no bus'),
        ("date,zone,H1,H2,H3\n,A,1,1,1\n,A,1,1,\n,A,1,,1\n", "line 3, H3: is missing"),
        ("zone,load\nA,1\n", "but no column of times"),
        ("time,A\n00:00,\n01:00,-\n", 'no row has a value under "A"'),
        ("time,A\n00:00,1\n01:00,\n02:00,1\n", "line 3, A: is missing"),
    ],
)
def test_tables_that_lack_values(text, words):
    with pytest.raises(ms.InputError, match=words):
        read(text)


def test_the_future_ends_a_long_table():
    text = "time,zone,load\n" + "".join(
        f"2024-05-13 00:{minute}0,{zone},{'-' if minute > 2 else minute}\n"
        for zone in "AB"
        for minute in range(5)
    )
    with pytest.warns(ms.InputWarning, match="line 5: this row and 3 more have no values"):
        assert read(text, "AB").load.tolist() == [[0, 0], [1, 1], [2, 2]]
