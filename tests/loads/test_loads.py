"""Each kind of load, users' own agents, charges and the settlement."""

import runpy

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli, example, write

import market_sim as ms

AGENTS = ROOT / "agents"


def cleared(name, overrides):
    result = ms.clear(ms.load(name, overrides))
    assert result.converged and result.check.passed
    return result


@pytest.mark.parametrize("method", ["pairwise", "classic", "biconjugate"])
@pytest.mark.parametrize("listed", [True, False])
def test_every_method_finds_the_user_equilibrium(method, listed):
    overrides = {"loads.ev.method": method} | ({} if listed else {"loads.ev.routes": None})
    assert list(cleared("two-routes", overrides).load_mw["ev"]) == pytest.approx([25, 25])


@pytest.mark.parametrize("share", [0, 0.3])
def test_other_vehicles_share_the_roads_and_do_not_charge(share):
    result = cleared("two-routes", {"loads.ev.ev_share": share, "grid.lines[0].limit": 500})
    assert result.load_mw["ev"].sum() == pytest.approx(50 * share)
    assert result.loads["ev"].details["link_flow"] == pytest.approx([500] * 4)


def test_waiting_at_a_station_turns_drivers_away():
    result = cleared("two-routes", {"loads.ev.stations[0].slope": 0.004})
    assert result.loads["ev"].details["station_flow"] == pytest.approx([250, 750])


@pytest.mark.parametrize(
    "toll",
    [
        {"loads.ev.links[0].toll": 1},
        {"loads.ev.stations[0].fee": 1},
        {"loads.ev.tolls": [{"from": "town", "to": "work", "toll": 1}]},
    ],
)
def test_a_users_toll_is_a_transfer_that_can_reach_the_optimum(toll):
    result = cleared("two-routes", toll)
    assert result.social_cost == pytest.approx(
        ms.solve_central(ms.load("two-routes"), "welfare").social_cost
    )
    assert ms.settle(result).loads.loc["ev", "charges"] == pytest.approx(250)


def test_site_capacity_is_shared_by_the_companies():
    result = cleared("two-companies", {"loads.compute.sites.east.capacity": 1000})
    details = result.loads["compute"].details
    assert details["allocation"][:, 0] == pytest.approx([500, 500])
    assert details["scarcity_price"][0] == pytest.approx(5 - 0.6 - 0.01 * result.lmp["1"])


def test_a_site_fee_acts_as_less_value():
    fee = cleared("cobweb", {"loads.compute.sites.North.fee": 0.05})
    less = cleared("cobweb", {"loads.compute.companies[0].value[0]": 0.95})
    assert list(fee.lmp) == pytest.approx(list(less.lmp))


@pytest.mark.parametrize("name", ["eleven-zones", "two-companies", "random-3"])
def test_corrective_charges_reach_the_optimum(name):
    market = ms.load(name)
    result = ms.clear(ms.with_corrective_charges(market))
    assert result.social_cost == pytest.approx(
        ms.solve_central(market, "welfare").social_cost, rel=1e-6
    )
    assert result.social_cost < ms.clear(market).social_cost


def test_settlement_by_hand():
    overrides = {"grid.generators.hydro.emission": 0.5, "grid.carbon_price": 10}
    books = ms.settle(cleared("price-step", overrides))
    assert books.stationary == pytest.approx(100 * 45)
    assert books.companies["compute"] == pytest.approx({"cloud": 50 * 45})
    assert books.generators.loc["hydro", "revenue"] == pytest.approx(150 * 25)
    assert books.generators["profit"].sum() == pytest.approx(0, abs=1e-6)
    assert books.congestion_rent.to_dict() == pytest.approx({"Dam-City": 150 * 20})
    assert (books.emissions_t, books.carbon_cost) == pytest.approx((75, 750))
    assert books.imbalance == pytest.approx(0, abs=1e-3)


class TestLearned:
    @staticmethod
    def observations(market, count):
        rows = []
        for sample, prices in enumerate(np.random.default_rng(0).normal((33, 74), 2, (count, 2))):
            loads = ms.load_response(market, "compute", prices)
            rows += [(sample, *row) for row in zip(loads.index, prices, loads)]
        return pd.DataFrame(rows, columns=["sample", "bus", "price", "load"])

    def test_a_quadratic_system_is_learned_exactly(self):
        market = ms.load("cobweb")
        self.observations(market, 12).to_csv("seen.csv", index=False)
        learned = {"loads.compute": {"kind": "learned", "observations": "seen.csv"}}
        result = cleared("cobweb", learned)
        assert list(result.lmp) == pytest.approx(list(ms.clear(market).lmp), rel=1e-6)
        assert result.market.loads["compute"].held_out_error < 1e-6

    def test_held_out_error_shows_noise(self):
        seen = self.observations(ms.load("cobweb"), 200)
        seen["load"] += np.random.default_rng(1).normal(0, 3, len(seen))
        market = ms.load("cobweb", {"loads.compute": {"kind": "learned", "observations": seen}})
        assert market.loads["compute"].held_out_error == pytest.approx(3, rel=0.15)

    @pytest.mark.parametrize(
        ("rows", "words"), [(slice(4), "needs 5"), (slice(-1), "a row for each")]
    )
    def test_too_few_observations(self, rows, words):
        seen = self.observations(ms.load("cobweb"), 12)[rows]
        with pytest.raises(ms.InputError, match=words):
            ms.load("cobweb", {"loads.compute": {"kind": "learned", "observations": seen}})


class TestOwnAgents:
    def test_electrolysers_get_both_checks_and_welfare(self):
        plugin = ("--plugin", AGENTS / "electrolysers.py")
        ran = cli("welfare", AGENTS / "hydrogen.toml", *plugin, "--json")
        found = ran.json["equilibrium"]
        assert (ran.status, ran.json["efficient"], found["check"]["central"]["passed"]) == (
            0,
            True,
            True,
        )
        # With the line full, price = 22 + 0.1 s on the coast, and s = (60 - price) / 0.4.
        assert found["loads"]["hydrogen"]["load_mw"]["Coast"] == pytest.approx(76)

    def test_black_box_gets_the_certificate(self):
        arguments = (AGENTS / "mining.toml", "--plugin", AGENTS / "miners.py")
        ran = cli("run", *arguments, "--json", "--out", "saved")
        assert (ran.status, ran.json["check"]["central"]) == (0, None)
        for bus, load in ran.json["loads"]["coins"]["load_mw"].items():
            assert load == pytest.approx(
                100 / (1 + np.exp((ran.json["lmp"][bus] - 40) / 8)), rel=1e-5
            )
        assert ms.load_run("saved").to_dict() == ran.json
        assert cli("report", "saved").status == 0
        assert "no convex program" in cli("welfare", *arguments).err

    def test_from_python_beside_built_in_systems(self):
        miners = runpy.run_path(str(AGENTS / "miners.py"))["Miners"](["Glen"], 500, 45, 5)
        result = ms.clear(ms.load().with_load("coins", miners))
        assert result.converged and result.check.passed
        assert 100 < result.load_mw.loc["Glen", "coins"] < 400

    def test_a_scenario_alone_runs_no_code(self):
        write("miners.py", "open('ran', 'w')")
        ran = cli("run", write("mining.toml", (AGENTS / "mining.toml").read_text()))
        assert (ran.status, "--plugin" in ran.err) == (2, True)
        assert not list(write("x", "").parent.glob("ran"))

    @pytest.mark.parametrize(
        ("answer", "words"),
        [
            ("[1, 2]", "one number for each"),
            ("[float('nan')]", "no NaN"),
            ("1 / 0", "ZeroDivision"),
        ],
    )
    def test_bad_answers_are_reported(self, answer, words):
        source = f"class A:\n buses = ['City']\n def respond(self, s): return {answer}\n"
        source += "KINDS = {'a': A}"
        scenario = example("price-step") | {"loads": {"own": {"kind": "a"}}}
        ran = cli("run", write("s.toml", scenario), "--plugin", write("a.py", source))
        assert (ran.status, words in ran.err) == (2, True)

    def test_a_black_box_that_cannot_yield_is_no_proof(self):
        class Stubborn:
            buses = ("City",)

            def respond(self, signal):
                return [300.0]

        result = ms.clear(ms.load("price-step").with_load("compute", Stubborn()))
        assert (result.status, result.reason, result.shortfall) == (
            "not_converged",
            "diverged",
            None,
        )
        assert "50.0 MW cannot be served at bus City" in result.message
