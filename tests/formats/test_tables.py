"""Tables as people save them."""

import csv
import datetime as dt
import io
import zipfile
from contextlib import suppress

import openpyxl
import pandas as pd
import pytest
from helpers import cli, example, write
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms

TABLES = {
    "grid": ("buses", "generators", "lines"),
    "ev": ("links", "trips", "stations", "routes", "nodes"),
    "compute": ("sites", "companies"),
}


def scenario():
    """The starter, with accents, fractions and every kind of table."""
    document = example("starter")
    ev = document["loads"]["ev"]
    ev["routes"] = [
        {"nodes": ["home", stop, "work"], "station": stop} for stop in ("mall", "depot")
    ]
    ev["nodes"] = [
        {"id": node, "x": x, "y": 0.5} for x, node in enumerate(("home", "mall", "depot", "work"))
    ]
    document["grid"]["generators"][0]["id"] = "éolienne"
    return document


def rows_of(records, comma=False):
    def cell(value):
        if isinstance(value, list):
            return " ".join(str(cell(item)) for item in value)
        return str(value).replace(".", ",") if comma and isinstance(value, float) else value

    header = list(dict.fromkeys(key for record in records for key in record))
    return [header, *([cell(record.get(key)) for key in header] for record in records)]


def as_csv(rows, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def as_xlsx(rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


def untidy(rows):
    header, first, *rest = rows
    return [
        ["My table, 2026"],
        [],
        [f" {name.upper()} " for name in header],
        first,
        [None] * len(header),
        *rest,
        [],
    ]


WAYS = {
    "clean": lambda records: as_csv(rows_of(records)),
    "byte-order mark": lambda records: as_csv(rows_of(records), "utf-8-sig"),
    "utf-16 with tabs": lambda records: as_csv(rows_of(records), "utf-16", delimiter="\t"),
    "utf-16 unmarked": lambda records: as_csv(rows_of(records), "utf-16-le"),
    "windows-1252": lambda records: as_csv(rows_of(records), "cp1252"),
    "decimal commas": lambda records: as_csv(rows_of(records, True), delimiter=";"),
    "all quoted": lambda records: as_csv(
        rows_of(records), quoting=csv.QUOTE_ALL, lineterminator="\r"
    ),
    "untidy": lambda records: as_csv(untidy(rows_of(records))),
    "pandas": lambda records: pd.DataFrame(records).to_csv().encode(),
    "xlsx": lambda records: as_xlsx(rows_of(records)),
    "untidy xlsx": lambda records: as_xlsx(untidy(rows_of(records))),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_result_however_it_was_saved(way):
    document = scenario()
    wanted = cli("run", write("market.toml", document), "--json").json
    for section, names in TABLES.items():
        keys = document.get(section) or document["loads"][section]
        for name in names:
            keys[name] = write(
                f"{name}.{'xlsx' if 'xlsx' in way else 'csv'}", WAYS[way](keys[name])
            ).name
    ran = cli("run", write("market.toml", document), "--json")
    assert ran.json == wanted
    assert ("Windows-1252" in ran.err) == (way == "windows-1252")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_scenario_file_itself(encoding):
    path = write("market.toml", scenario())
    wanted = cli("run", path, "--json").json
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert cli("run", path, "--json").json == wanted


def loads(content, name="buses.csv", **options):
    write(name, content)
    grid = {"buses": {"file": name, **options}, "generators": [{"bus": "a"}]}
    return ms.dispatch(ms.load({"grid": grid})).buses["stationary_mw"].to_dict()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id;load\na;1.234\n", r"line 2, load: \"1.234\" could be a fraction or thousands"),
        ('id,load\na,"1,234"\n', "could be a fraction or thousands"),
        ("id,load\na,1,5\n", "line 2: has 3 cells under a header of 2"),
        ("id,load\na,5 MW\n", 'should be a number, not "5 MW"'),
        ("id,lod\na,5\n", 'did you mean "load"'),
        ("id,load,Load\na,5,6\n", "twice"),
        ("id,load\na,5\nTotal,5\n", "row of totals"),
        ("id,name\na,Москва\n".encode("cp1251"), "code page cannot be told"),
        ("id\tload\na\t1.150\n", "could be a fraction or thousands"),
        ("id,load\n,kW\na,5\n", 'line 2: a row of units gives "load" in kw'),
        ("", "is empty"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (as_xlsx([["id", "load"], ["a", "=1+1"]]), "formula has no stored value"),
    ],
    ids=range(13),
)
def test_what_is_in_doubt_is_refused(content, words):
    with pytest.raises(ms.InputError, match=f"buses.csv.*{words}"):
        loads(content)


def test_options_settle_the_doubt():
    assert loads("id;load\na;1.234\n", decimal=",") == {"a": 1234}
    assert loads("id;load\na;1.234\n", decimal=".") == {"a": 1.234}
    assert loads("id,load\na,1\nМосква,0\n".encode("cp1251"), encoding="cp1251") == {
        "a": 1,
        "Москва": 0,
    }


def test_interaction_matrix_from_a_file():
    matrix = example("two-companies")["loads"]["compute"]["interaction"]
    write(
        "m.csv",
        as_csv(
            [["M^NE"], *([str(cell).replace(".", ",") for cell in row] for row in matrix)],
            delimiter=";",
        ),
    )
    from_file = ms.load("two-companies", {"loads.compute.interaction": "m.csv"})
    assert ms.clear(from_file).lmp.equals(ms.clear(ms.load("two-companies")).lmp)


def test_written_tables_keep_formulas_as_text():
    grid = {"buses": [{"id": "=1+1", "load": -5}], "generators": [{"bus": "=1+1", "min": -10}]}
    ms.save_run(ms.clear(ms.load({"grid": grid})), "run")
    row = pd.read_csv("run/buses.csv").iloc[0]
    assert (row["bus"], row["stationary_mw"]) == ("'=1+1", -5)
    assert ms.load_run("run").market.buses == ("=1+1",)


@pytest.mark.parametrize(
    "content",
    [
        "id,load\n#b,7\na,5\n# c, 9\n",
        "#id,load\nid,load\na,5\n",
        "id,load\na,5\nSource: the operator, 2024\n* estimated,\n",
        "id;load\n-;[MW]\na;5\n",
        "```csv\nid,load\na,5\n```\n",
        "| id | load |\n| --- | ---: |\n| a | 5 |\n",
    ],
)
def test_what_is_no_row(content):
    assert loads(content) == {"a": 5}


def test_guesses_are_named():
    with pytest.warns(ms.InputWarning, match='line 3: "Rounded figures" is taken for a footnote'):
        assert loads("id,load\na,5\nRounded figures,\n") == {"a": 5}
    assert loads("id,load\na,5\nLong Island,\n") == {"a": 5, "Long Island": 0}
    with pytest.warns(ms.InputWarning, match="line 3: fewer cells than the header"):
        loads("id,load\na,5\nb")


def workbook(rows, change):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(data)
    return data.getvalue()


def test_merged_cells_hold_for_their_range():
    def merge(book):
        for cells in ("A1:C1", "B3:B4", "A5:C5"):
            book.active.merge_cells(cells)

    rows = [["Loads"], ["id", "load", "name"], ["a", 0], ["b"], ["Note: none"]]
    rows[2][1] = -3
    write("b.xlsx", workbook(rows, merge))
    market = ms.load({"grid": {"buses": "b.xlsx", "generators": [{"bus": "a"}]}})
    assert dict(zip(market.buses, market.grid.load)) == {"a": -3, "b": -3}


def test_hidden_sheets_are_no_candidates():
    def hide(book):
        old = book.create_sheet("buses")
        old.append(["id", "load"])
        old.sheet_state = "veryHidden"

    assert loads(workbook([["id", "load"], ["a", 5]], hide), "b.xlsx") == {"a": 5}


def test_a_formula_that_gives_empty_text_is_a_blank():
    source, data = (
        zipfile.ZipFile(io.BytesIO(as_xlsx([["id", "load"], ["a", '=""']]))),
        io.BytesIO(),
    )
    with zipfile.ZipFile(data, "w") as computed:
        for name in source.namelist():
            computed.writestr(name, source.read(name).replace(b'r="B2"', b'r="B2" t="str"'))
    assert loads(data.getvalue(), "b.xlsx") == {"a": 0}


def test_faults_of_one_table_are_listed_together():
    write("g.csv", "bus,max,linear\nNorth,x,1\nNrth,5,y\nSouth,-1,1\n")
    with pytest.raises(ms.InputError) as raised:
        ms.load("cobweb", {"grid.generators": "g.csv"})
    places = [line.split(":")[0].removeprefix("g.csv, ") for line in str(raised.value).splitlines()]
    assert places == ["line 2, max", "line 3, bus", "line 3, linear", "line 4, max"]
    with pytest.raises(ms.InputError) as raised:
        loads("id,load\n" + "".join(f"b{row},?\n" for row in range(500)))
    assert str(raised.value).splitlines()[10:] == ["There are more."]


SOUND = 'Buses\nid,load,name\n,MW,\na,1.5,"A, town"\n# b,2\nc,3,\nNote: none\n'
EDITS = st.tuples(
    st.integers(0, len(SOUND)),
    st.integers(0, 5),
    st.sampled_from([*',;\t|"\n#.-', "sep=", "```", "1e999", "nan"]) | st.text(max_size=3),
)


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(EDITS, max_size=4))
@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_any_text_gives_a_table_or_an_input_error(edits):
    text = SOUND
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    with suppress(ms.InputError):
        write("any.csv", text)
        assert "a" in ms.load({"grid": {"buses": "any.csv", "generators": [{"bus": "a"}]}}).buses


def generators(given):
    return ms.load({"grid": {"buses": [{"id": "a"}], "generators": given}}).grid.generators


@pytest.mark.parametrize("stray", ["remarks", "Year", "fuel", "Owner", "lat", "source", "max note"])
def test_a_column_that_is_no_near_miss_is_left_out(stray):
    write("g.csv", f'bus,{stray},max\na,"1,234",7\n')  # its cells say nothing of the decimal mark
    with pytest.warns(ms.InputWarning, match="line 1: left out, as no known column.*also have"):
        assert generators("g.csv").offers.upper.tolist() == [7]


@pytest.mark.parametrize("miss", ["mx", "mxa", "Pmax", "p_max", "max (MW)", "maximum"])
def test_a_near_miss_is_refused(miss):
    with pytest.raises(ms.InputError, match='did you mean "max"'):
        generators(write("g.csv", f"bus,{miss}\na,7\n").name)


def test_stray_keys_in_a_scenarios_own_rows():
    with pytest.warns(ms.InputWarning, match='generators: left out, as no known key: "remarks"'):
        assert generators([{"bus": "a", "max": 7, "remarks": "old"}]).offers.upper.tolist() == [7]
    with pytest.raises(ms.InputError, match=r'generators\[1\]: unknown key "mx"'):
        generators([{"bus": "a", "max": 7}, {"bus": "a", "mx": 7}])


def parked(fleets):
    grid = {"buses": [{"id": "a"}], "generators": [{"bus": "a"}], "hours": [{"a": 1}] * 24}
    fleets = ms.load({"grid": grid, "loads": {"cars": {"kind": "parked", "fleets": fleets}}})
    return fleets.loads["cars"].fleets


@pytest.mark.parametrize(
    ("arrive", "leave"),
    [
        ("18:30", "24:00"),
        ("6:30 pm", 24),
        ("18:30:00", "24:00:00"),
        (dt.time(18, 30), dt.timedelta(days=1)),
    ],
)
def test_clock_hours(arrive, leave):
    row = {"bus": "a", "vehicles": 1, "energy_kwh": 1, "charger_kw": 1}
    row |= {"arrive": arrive, "leave": leave}
    ways = [write("f.xlsx", as_xlsx(rows_of([row]))).name]
    if isinstance(arrive, str):
        ways += [[row], write("f.csv", as_csv(rows_of([row]))).name]
    for way in ways:
        assert (parked(way).arrive.tolist(), parked(way).leave.tolist()) == ([18.5], [24])


@pytest.mark.parametrize("arrive", ["18:75", "25:00", "2024-01-05 18:00", "evening"])
def test_what_is_no_clock_hour(arrive):
    write("f.csv", f"bus,vehicles,energy_kwh,charger_kw,arrive,leave\na,1,1,1,{arrive},7\n")
    with pytest.raises(ms.InputError, match="line 2, arrive: should be a"):
        parked("f.csv")
