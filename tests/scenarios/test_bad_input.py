"""One clear message, status 2, and no traceback."""

import copy
import math

import pytest
from helpers import cli, example, write
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms
from market_sim.formats import limits

NOT_MONOTONE = "[[1, 0, 3, 0], [0, 1, 0, 0], [3, 0, 1, 0], [0, 0, 0, 1]]"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("grid.generators[0].bus=Wst", 'generators[0].bus: unknown bus "Wst"; did you mean "West"'),
        ("loads.ev.stations[0].node=mal", 'stations[0].node: unknown node "mal"'),
        ("loads.ev.energy_kw=1", 'unknown key "energy_kw"; did you mean "energy_kwh"'),
        ("grid.lines[0].limt=1", 'lines[0]: unknown key "limt"; did you mean "limit"'),
        ("grid.lines[2].limit=-5", "lines[2].limit: should not be negative"),
        ("grid.generators[0].max=-5", "generators[0].max: a capacity should not be negative"),
        ("grid.generators[0].min=400", "max: is below the unit's min"),
        ("loads.ev.links[0].capacity=-1", "links[0].capacity: should be positive"),
        ("grid.generators[1].quadratic=-1", "not convex"),
        (f"loads.compute.interaction={NOT_MONOTONE}", "not monotone"),
        ("loads.compute.interaction=[[1]]", "it needs 4"),
        (
            "loads.ev.trips[0]={origin='work', destination='home', vehicles=1}",
            "no route from work to home",
        ),
        ("grid.buses[1].load=nan", "buses[1].load: should be a finite number, but is NaN"),
        ("loads.ev.energy_kwh=nan", "energy_kwh: should be a finite number"),
        ("loads.ev.energy_kwh=five", "energy_kwh: should be a number"),
        ("grid.buses[1].id=West", '"West" is listed twice'),
        ("grid.lines[0].to=West", "cannot end at the bus where it starts"),
        ("loads.ev.links[0].base=1", "give it or `minutes`"),
        ("loads.compute.companies[0].value=[1]", "it needs 2, one for each site"),
        ("loads.compute.open_sites=['town']", 'unknown site "town"'),
        ("loads.ev.kind=evs", 'did you mean "ev"'),
        ("loads.ev.routes=[{nodes=['home', 'work'], station='mall'}]", 'no link leads from "home"'),
        (
            "loads.ev.routes=[{nodes=['home', 'mall', 'work'], station='depot'}]",
            "not on this route",
        ),
        ("grid.case=x.m", "cannot stand beside `case`"),
        ("grid.buses=gone.csv", "gone.csv: no such file"),
        ("format=2", "has format 2"),
        ("loads.evs.energy_kwh=1", 'did you mean "ev"'),
    ],
)
def test_scenario(change, words):
    ran = cli("run", write("mine.toml", example("starter")), "--set", change, "--json")
    assert (ran.status, ran.out) == (2, "")
    notices = ("warning", "Compiling")  # whichever test first needs a kernel compiles it
    errors = [line for line in ran.err.splitlines() if not line.startswith(notices)]
    assert all("mine.toml" in error for error in errors)
    assert words in errors[0]


LINES = """format = 1  # a [ that is no table
[grid]
buses = [
  { id = "a = ]" },
  { id = "b", load = 1 },
]
[[grid.generators]]
bus = "b"
[[grid.generators]]
bus = "b"
max = 2
[loads."my.jobs"]
kind = "datacenter"
energy_kwh = 3
sites = [{ bus = "b" }]
companies = [{ value = [4] }]
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("load = 1", "load = true", "line 5: grid.buses[1].load"),
        ("max = 2", "max = -2", "line 11: grid.generators[1].max"),
        ("max = 2", "mx = 2", "line 11: grid.generators[1]: unknown key"),
        ("energy_kwh = 3", "energy_kw = 3", "line 14: loads.my.jobs: unknown key"),
        ("energy_kwh = 3", "", "line 12: loads.my.jobs.energy_kwh: is missing"),
        ("[4]", "[4, 5]", "line 16: loads.my.jobs.companies[0].value"),
    ],
)
def test_errors_give_the_line_beside_the_key(old, new, words):
    assert f"m.toml, {words}" in cli("run", write("m.toml", LINES.replace(old, new))).err


def test_a_value_from_the_command_line_has_no_line():
    ran = cli("run", write("m.toml", LINES), "--set", "grid.buses.b.load=x")
    assert "m.toml: grid.buses[1].load" in ran.err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("format = 1\n[grid\n", "line 2"),
        ("", "grid: is missing"),
        (b"\x00\x01\x02\xff\xfe" * 9, "bad.toml"),
        ("a = " + "[" * 5000, "nested more than 16"),
        ("a." * 50_000 + "a = 1", "nested more than 16"),
    ],
    ids=range(5),
)
def test_file(content, words):
    ran = cli("run", write("bad.toml", content))
    assert (ran.status, words in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "cobwebs"], 'did you mean "cobweb"'),
        (["run", "--tolerance", "nan"], "tolerance"),
        (["run", "--update", "damped", "--step", "0"], "step"),
        (["run", "--set", "nothing"], "KEY=VALUE"),
        (["run", "eleven-zones-day", "--set", "grid.hour=24"], "no hour 24"),
        (["report", "."], "not a saved run"),
        (["assign", "a.tntp", "b.tntp"], "a.tntp: no such file"),
    ],
)
def test_command_line(arguments, words):
    ran = cli(*arguments)
    assert (ran.status, words in ran.err) == (2, True)


def test_oversized_file_is_refused_unread():
    with write("huge.m", "").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "over the limit of 256 MiB" in cli("dispatch", "huge.m").err


def test_overlong_table_is_refused():
    write("buses.csv", "id\n" + "\n" * limits.TABLE_ROWS)
    assert "limit of 5,000,000 rows" in cli("run", "cobweb", "--set", "grid.buses=buses.csv").err


@pytest.mark.parametrize(
    ("name", "piece", "command"),
    [("a.m", "1;", "dispatch"), ("a.m", "1 " * 10, "dispatch"), ("a.tntp", "1\r", "assign")],
)
def test_limits_are_checked_before_parsing(name, piece, command):
    write(name, "?" + piece * (limits.TABLE_ROWS + 1))
    assert "more than the limit" in cli(command, *[name] * (1 + (command == "assign"))).err


def paths(node, path=()):
    children = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node)
        if isinstance(node, list)
        else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


DOCUMENTS = [example(name) for name in ("starter", "two-routes", "two-companies", "solar-day")]
PLACES = [(document, path) for document in DOCUMENTS for path in paths(document)]
ODDITIES = [
    None,
    "",
    "x",
    -1,
    0,
    0.5,
    math.nan,
    math.inf,
    10**400,
    True,
    [],
    [[]],
    [1],
    {},
    [{}],
    {"file": 1},
]


@settings(max_examples=1500)
@given(st.sampled_from(PLACES), st.sampled_from(ODDITIES))
@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_any_value_anywhere_gives_a_market_or_an_input_error(place, oddity):
    document, (*parents, key) = copy.deepcopy(place)
    node = document
    for parent in parents:
        node = node[parent]
    node[key] = oddity
    try:
        assert ms.load(document).buses
    except ms.InputError as error:
        assert str(error).count("\n") <= 10
