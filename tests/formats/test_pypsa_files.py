"""Small networks in the forms that public ones take, each with its right answer."""

import zipfile
from pathlib import Path

import pytest
from helpers import cli

import market_sim as ms

FILES = Path(__file__).parent / "pypsa_files"


@pytest.mark.parametrize(
    ("scenario", "cost", "warning"),
    [
        ("bus-carrier/net", 3600, "flows split by r"),
        ("bus-names-collide/net", 1100, '"1.0" is called "1 #2"'),
        ("global-slack/net", 1200, ""),
        ("line-no-circuits/net", 4600, ""),
        ("link-ramp/net", 5300, ""),
        ("ramp-across-windows/s.toml", 2000, "ramp of G1 is exceeded at the edge of 1 window"),
        ("ramp-series-first-blank/net", 3900, ""),
        ("rounding-bounds/net", 4900, ""),
        ("sign/net", 3_015_400, ""),
        ("soc-set/net", 3100, ""),
        ("stray-column/net", 3100, ""),
        ("zero-weight/net", 12_000, ""),
        ("zip-direct/net.zip", 4900, ""),
        ("zip-subfolder/s.toml", 4900, ""),
    ],
)
def test_generation_cost(scenario, cost, warning):
    ran = cli("dispatch", FILES / scenario, "--json")
    assert (ran.status, ran.json["generation_cost"]) == (0, pytest.approx(cost))
    assert warning in ran.err if warning else not ran.err


def test_a_stochastic_network_is_refused():
    ran = cli("dispatch", FILES / "stochastic-nc/net.nc")
    assert (ran.status, "has stochastic scenarios (dry, wet)" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("folder", "tonnes", "marginal"),
    [("emission-weights", 480, [0.4, 0.4]), ("emission-efficiency-series", 48, [0.4, 0.8])],
)
def test_emissions_follow_weightings_and_efficiencies(folder, tonnes, marginal):
    found = cli("emissions", FILES / folder / "net", "--json").json
    assert found["total_t"] == pytest.approx(tonnes)
    assert [hour["marginal"]["A"]["fixed"] for hour in found["hours"]] == pytest.approx(marginal)

    market = ms.load(FILES / folder / "net", {"grid.carbon_price": 5})
    day, untaxed = ms.dispatch(market), ms.dispatch(ms.load(FILES / folder / "net"))
    assert ms.settle(day).emissions_t == pytest.approx(tonnes)
    assert day.generation_cost - untaxed.generation_cost == pytest.approx(5 * tonnes)


@pytest.mark.parametrize("command", ["run", "welfare", "emissions", "stability", "headroom"])
def test_a_snapshot_without_weight_upsets_no_command(command):
    ran = cli(command, FILES / "zero-weight/net", "--json")
    assert (ran.status, ran.json["status"]) == (0, "converged")


def test_a_snapshot_without_weight_has_no_price_and_no_payments():
    ran = cli("run", FILES / "zero-weight/net", "--json", "--settlement", "--out", "run")
    assert [hour["lmp"]["A"] for hour in ran.json["hours"]] == [None, pytest.approx(70)]
    books = ran.json["settlement"]
    assert (books["payments"], books["imbalance"]) == pytest.approx((5 * 150 * 70, 0), abs=1e-6)


def test_a_zip_of_two_networks_is_refused():
    with zipfile.ZipFile("both.zip", "w") as archive:
        for folder in ("old", "new", "__MACOSX"):
            archive.writestr(f"{folder}/buses.csv", "name\nA\n")
    with pytest.raises(ms.InputError, match=r"networks \(old/buses.csv, new/buses.csv\)"):
        ms.load("both.zip")
