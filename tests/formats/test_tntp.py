"""TNTP networks: small ones by hand, and any text at all."""

import numpy as np
import pytest
from helpers import cli, example, write
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim as ms

HEADER = "~ init_node term_node capacity length free_flow_time b power speed toll link_type ;\n"


def network(*links, tags=""):
    """Links are (from, to, time), then perhaps b, length and toll."""
    full = [(*link, *(0, 1, 0)[len(link) - 3 :]) for link in links]
    rows = [
        f"\t{a}\t{z}\t100\t{far}\t{time}\t{b}\t1\t0\t{toll}\t1\t;\n"
        for a, z, time, b, far, toll in full
    ]
    return f"{tags}<END OF METADATA>\n\n{HEADER}{''.join(rows)}"


def assigned(links, trips, **options):
    found = ms.assign(write("net.tntp", links), write("trips.tntp", trips), **options)
    assert found.converged
    return found


def coupled(links, trips, stations, **keys):
    files = {"links": write("net.tntp", links), "trips": write("trips.tntp", trips)}
    ev = {"kind": "ev", "energy_kwh": 10, "value_of_time": 60, "time_unit": "minutes"}
    stops = [{"node": node, "bus": bus} for node, bus in stations.items()]
    return ms.load(example("cobweb") | {"loads": {"ev": ev | files | {"stations": stops} | keys}})


def test_zero_time_link_then_five_minutes():
    assert assigned(network((1, 2, 0), (2, 1, 0), (2, 3, 5)), "Origin 1\n3 : 1;").objective == 5


def test_flows_keep_their_directions():
    found = assigned(network((1, 2, 1), (2, 1, 1)), "Origin 1\n2 : 100;\nOrigin 2\n1 : 200;")
    assert list(found.links["flow"]) == [100, 200]


@pytest.mark.parametrize("method", ["pairwise", "classic", "biconjugate"])
def test_parallel_links_are_kept_apart(method):
    links = network((1, 900000000001, 10, 1), (1, 900000000001, 15), (1, 1, 1))
    found = assigned(links, "Origin 1\n900000000001 : 200; 1 : 30", method=method)
    assert list(found.links["flow"]) == pytest.approx([50, 150, 0])


def test_no_route_passes_through_a_zone():
    links = [(1, 2, 1), (2, 3, 1), (1, 4, 5), (4, 3, 5)]
    assert assigned(network(*links), "Origin 1\n3 : 1;").objective == 2
    zoned = network(*links, tags="<FIRST THRU NODE> 4\n")
    assert assigned(zoned, "Origin 1\n3 : 1;").objective == 10
    with pytest.raises(ms.InputError, match="no route from 1 to 3 by way of a station"):
        coupled(zoned, "Origin 1\n3 : 1;", {2: "North"})


def test_an_ev_that_stays_in_its_zone_still_charges():
    links = network((1, 2, 1), (2, 1, 1), tags="<FIRST THRU NODE> 2\n")
    result = ms.clear(coupled(links, "Origin 1\n1 : 500;", {1: "South"}, ev_share=0.2))
    assert result.check.passed
    assert result.load_mw.loc["South", "ev"] == pytest.approx(1)
    assert not result.loads["ev"].details["link_flow"].any()


@pytest.mark.parametrize(("unit", "dollars"), [("minutes", 6), ("hours", 360), ("0.01 h", 3.6)])
def test_the_scenario_states_the_time_unit(unit, dollars):
    market = coupled(network((1, 2, 6)), "Origin 1\n2 : 1;", {2: "North"}, time_unit=unit)
    assert ms.clear(market).loads["ev"].disutility == pytest.approx(dollars)
    with pytest.raises(ms.InputError, match="time_unit: is missing"):
        coupled(network((1, 2, 6)), "Origin 1\n2 : 1;", {2: "North"}, time_unit=None)


def test_tags_give_the_default_weights():
    links = network((1, 2, 1, 0, 10, 100), tags="<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.5\n")
    assert assigned(links, "Origin 1\n2 : 1;").objective == pytest.approx(8)
    assert assigned(links, "Origin 1\n2 : 1;", toll_weight=0).objective == pytest.approx(6)


def test_tags_in_the_trips_file():
    links, trips = network((1, 2, 1, 0, 10, 100)), "Origin 1.0\n2.0 : 4;"
    assert assigned(links, f"<DEMAND MULTIPLIER> 2.5\n{trips}").objective == pytest.approx(10)
    assert assigned(links, f"<DISTANCE FACTOR> 0.1\n{trips}").objective == pytest.approx(8)
    assert assigned(links, f"<TOLL FACTOR> 1\n{trips}", toll_weight=0).objective == 4
    market = coupled(links, f"<DEMAND MULTIPLIER> 50\n{trips}", {2: "North"})
    assert ms.clear(market).load_mw["ev"].sum() == pytest.approx(2)
    with pytest.warns(ms.InputWarning, match="<PEAK FACTOR>"):
        assigned(links, f"<PEAK FACTOR> 2\n{trips}")


def test_a_negative_toll_while_the_cost_is_not():
    links = network((1, 2, 5, 0, 1, -2))
    assert assigned(links, "Origin 1\n2 : 1;", toll_weight=2).objective == 1
    with pytest.raises(ms.InputError, match="line 4, toll: makes the link's cost negative"):
        assigned(links, "Origin 1\n2 : 1;", toll_weight=3)


def test_columns_go_by_the_header():
    links = network((1, 2, 1, 0, 1, 100)).replace("toll", "lanes")
    assert assigned(links, "Origin 1\n2 : 1;", toll_weight=1).objective == 1


def test_loose_punctuation():
    links = "1 2 100 1 5 0 0 0 0 1;\r\n2\t3  100 1 2 1e-71 16.83 0 0 1\r\n"
    assert assigned(links, "Origin\t1\r\n~ note\r\n3:2.0;2 : 0\r\nOrigin 2\r\n").objective == 14


@pytest.mark.parametrize(
    ("links", "words"),
    [
        (network((1, 2, "inf")), "net.tntp, line 4, free_flow_time"),
        (network((1, 2, 1)).replace("100", "0"), "net.tntp, line 4, capacity"),
        (network((1, 2, "")), "net.tntp, line 4"),
        (network((2, 1, 1)), "no route from 1 to 2"),
    ],
    ids=range(4),
)
def test_refusals(links, words):
    ran = cli("assign", write("net.tntp", links), write("trips.tntp", "Origin 1\n2 : 1;"))
    assert (ran.status, words in ran.err) == (2, True)


def test_munich_is_refused_with_its_line(shared):
    files = [shared / f"data/tntp/Munich/munich_{part}.tntp" for part in ("net", "trips")]
    ran = cli("assign", *files)
    assert (ran.status, "munich_net.tntp, line" in ran.err) == (2, True)


SOUND = (
    network((1, 2, 1, 1), (2, 3, 1), (1, 3, 3), tags="<FIRST THRU NODE> 2\n"),
    "<TOTAL OD FLOW> 90\nOrigin 1\n2 : 40; 3 : 50;\n",
)
PIECES = [
    *"<>~;:\n \t-.019",
    "inf",
    "nan",
    "1e300",
    "Origin",
    "9" * 30,
    "<DEMAND MULTIPLIER> 1e29\n",
    ".0",
]
EDITS = st.tuples(
    st.integers(0, 1),
    st.floats(0, 1),
    st.integers(0, 4),
    st.sampled_from(PIECES) | st.text(max_size=3),
)


@pytest.mark.slow
@settings(max_examples=1000)
@given(st.lists(EDITS, max_size=3))
@pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
def test_any_text_gives_a_network_or_an_input_error(edits):
    texts = list(SOUND)
    for which, share, cut, piece in edits:
        at = int(share * len(texts[which]))
        texts[which] = texts[which][:at] + piece + texts[which][at + cut :]
    try:
        found = ms.assign(
            write("net.tntp", texts[0]), write("trips.tntp", texts[1]), max_iterations=5
        )
        assert np.isfinite(found.objective)
    except ms.InputError as error:
        assert ".tntp" in str(error)
