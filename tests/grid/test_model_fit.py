"""A run says when the model does not fit its input, and why a day is infeasible."""

from pathlib import Path

import pytest
from helpers import cli, write

import market_sim as ms


def case(resistance, loop=False):
    ends = [(1, 2), (2, 3), *[(3, 1)] * loop]
    branches = "; ".join(f"{a} {b} {resistance} 0.1 0 0 0 0 0 0 1" for a, b in ends)
    return write(
        "case.m",
        "mpc.baseMVA = 10;\nmpc.bus = [1 3 0 0 0; 2 1 1 0 0; 3 1 1 0 0];\n"
        f"mpc.gen = [1 0 0 0 0 1 10 1 10 0];\nmpc.branch = [{branches}];\n"
        "mpc.gencost = [2 0 0 2 20 0];\n",
    )


@pytest.mark.parametrize("command", ["run", "dispatch", "headroom", "emissions", "welfare"])
def test_every_command_says_that_a_feeder_does_not_fit(command):
    ran = cli(command, case(0.12))
    assert "is radial and has a high r/x (median 1.2)" in ran.err
    assert "the DC model leaves out its voltages" in ran.words


def test_the_json_and_the_report_say_so_too():
    ran = cli("headroom", case(0.12), "--json", "--out", "run")
    assert "distribution feeder" in ran.json["model_notes"][0]
    assert "distribution feeder" in Path("run/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("resistance", "loop", "warned"),
    [(0.01, False, False), (0.05, False, True), (0.05, True, False), (0.2, True, True)],
)
def test_a_meshed_grid_needs_a_higher_ratio(resistance, loop, warned):
    assert ("high r/x" in cli("dispatch", case(resistance, loop)).err) == warned


def test_the_33_bus_feeder(shared):
    with pytest.warns(ms.InputWarning, match="is radial and has a high r/x"):
        ms.load(shared / "data/matpower/case33bw.m")


def day(loads, ramp=None, **grid):
    unit = {"bus": "A", "linear": 10, "max": 200, **({"ramp": ramp} if ramp else {})}
    keys = {
        "buses": [{"id": "A"}, {"id": "B"}],
        "generators": [unit, {"bus": "B", "linear": 70, "max": 50}],
        "lines": [{"from": "A", "to": "B", "reactance": 0.1, "limit": 100}],
        "hours": [{"B": load} for load in loads],
    }
    return write("day.toml", {"grid": keys | grid})


@pytest.mark.parametrize(
    ("loads", "excess"), [([10, 10, 90, 90], 60), ([70, 70, 15, 15], 35), ([10, 10, 30, 30], 0)]
)
def test_a_ramp_broken_between_windows(loads, excess):
    ran = cli("run", day(loads, ramp=20, window=2), "--json")
    if excess:
        assert f"by up to {excess} MW" in ran.err
        assert f"by up to {excess} MW" in ran.json["model_notes"][0]
    else:
        assert (ran.err, "model_notes" in ran.json) == ("", False)


@pytest.mark.parametrize("command", ["run", "dispatch", "welfare"])
@pytest.mark.parametrize("ramp", [None, 190], ids=["one by one", "one window"])
def test_an_infeasible_day_is_told_in_three_lines(command, ramp):
    ran = cli(command, day([160, 170] * 12, ramp, period_hours=0.5))
    assert (ran.status, len(ran.out.splitlines()) <= 3) == (4, True)
    assert "180.0 MWh cannot be served at bus B in 24 periods" in ran.words
    assert ran.words.endswith("behind the full line A-B.")


def test_the_cause_comes_before_the_periods_that_cleared():
    ran = cli("run", day([100, 160, 120]), "--out", "run")
    assert ran.out.splitlines()[1].startswith("10.0 MW cannot be served at bus B at ")
    assert ran.out.count("Converged in") == 2
    assert ms.load_run("run").results[1].shortfall.total_mwh == pytest.approx(10)
