"""The loop, its rules, and its verdicts."""

import gc
import weakref
from dataclasses import replace

import mesa
import numpy as np
import pytest
from helpers import example

import market_sim as ms
from market_sim.checks.certificate import certify, system_scales
from market_sim.checks.comparison import compare_with_central
from market_sim.solvers.solver import Solver


# On the last one PIQP runs away, and its answer must not be believed.
@pytest.mark.parametrize("seed", [*range(60), 421264779135])
def test_random_markets_agree_with_the_central_program(seed):
    market = ms.load(f"random-{seed}")
    result, central = ms.clear(market), ms.solve_central(market)
    assert result.status == central.status != "not_converged"
    if result.converged:
        assert result.check.passed and result.check.central.passed
        assert list(result.lmp) == pytest.approx(
            list(central.lmp), abs=1e-5 * central.lmp.abs().max()
        )


@pytest.mark.parametrize("update", ["damped", "anderson"])
@pytest.mark.parametrize("damp", ["loads", "prices"])
def test_damping_cures_the_cobweb(update, damp):
    market = ms.load("cobweb")
    result = ms.clear(market, update, damp=damp)
    assert result.converged and result.check.passed
    assert list(result.lmp) == pytest.approx(list(ms.solve_central(market).lmp), rel=1e-6)


def test_averaging_closes_in_slowly():
    residual = ms.clear(ms.load("cobweb"), "averaged", max_rounds=40).history["residual"]
    assert 1e-7 < residual[40] < residual[10] / 10


@pytest.mark.parametrize("name", ["cobweb", "eleven-zones"])
def test_undamped_loop_cycles(name):
    result = ms.clear(ms.load(name), "undamped")
    assert (result.status, result.reason, result.period) == ("not_converged", "cycling", 2)
    assert not result.check.passed


def test_only_proximal_finds_a_price_on_a_step():
    market = ms.load("price-step")
    assert ms.clear(market).lmp.to_dict() == pytest.approx({"Dam": 20, "City": 45})
    for update in ("undamped", "damped", "averaged", "anderson"):
        assert not ms.clear(market, update, max_rounds=80).converged


def test_growing_swings_are_divergence():
    overrides = {"loads.compute.companies[0].diminishing": 8e-6}
    market = ms.load("cobweb", overrides)
    near = ms.clear(market).lmp + np.array([0, 1e-4])
    assert ms.clear(market, "undamped", damp="prices", start_prices=near).reason == "diverged"


def test_running_out_of_rounds():
    result = ms.clear(ms.load(), max_rounds=3)
    assert (result.status, result.reason, result.rounds) == ("not_converged", "out_of_rounds", 3)


def test_shed_load_is_never_converged():
    result = ms.clear(ms.load("cobweb"), "damped", value_of_lost_load=50)
    assert (result.status, result.reason) == ("not_converged", "shedding")
    assert result.history["shed_mw"].iloc[-1] > 0


@pytest.mark.parametrize("update", ["proximal", "damped"])
def test_infeasible_market_names_amount_place_and_line(update):
    # 100 MW of load and 30 of jobs, against 40 MW at hand and 50 by line.
    overrides = {
        "loads.compute.companies[0].workload": 3000,
        "grid.generators.peaker.max": 40,
        "grid.lines[0].limit": 50,
    }
    result = ms.clear(ms.load("price-step", overrides), update)
    assert result.status == "infeasible"
    assert result.shortfall.unserved_mw == pytest.approx({"City": 40})
    assert result.message == "40.0 MW cannot be served at bus City, behind the full line Dam-City."
    assert result.lmp.empty


def test_market_is_a_mesa_model_with_a_history():
    simulation = ms.Simulation(ms.load())
    assert isinstance(simulation, mesa.Model)
    kinds = [type(agent).__name__ for agent in simulation.agents]
    assert (kinds.count("Operator"), kinds.count("Company")) == (1, 11)
    simulation.step()
    simulation.step()
    result = simulation.result()
    assert (result.reason, list(result.history.index)) == ("running", [1, 2])
    last = result.history.loc[2]
    assert last["lmp.Juniper"] == result.lmp["Juniper"]
    assert last["load.compute.Glen"] == result.load_mw.loc["Glen", "compute"]
    assert last["iterations.ev"] > 0 and last["seconds"] > 0


def test_finished_models_are_freed():
    simulation = ms.Simulation(ms.load("cobweb"))
    simulation.step()
    alive = weakref.ref(simulation)
    del simulation
    gc.collect()
    assert alive() is None


def test_loop_never_solves_the_central_program(monkeypatch):
    monkeypatch.setattr("market_sim.checks.central.solve_together", None)
    assert ms.clear(ms.load(), check="certificate").check.passed
    with pytest.raises(TypeError):
        ms.clear(ms.load())


def test_runs_repeat_and_a_warm_start_is_quicker():
    market = ms.load()
    first = ms.clear(market)
    assert first.to_dict() == ms.clear(market).to_dict()
    assert ms.clear(market, start=first).rounds < first.rounds / 2


def test_prices_that_are_not_unique_are_noted():
    units = [{"bus": "a", "max": 100, "linear": 10}, {"bus": "a", "linear": 30}]
    market = ms.load({"grid": {"buses": [{"id": "a", "load": 100}], "generators": units}})
    outcome = ms.dispatch(market).outcome
    inside = replace(outcome, dispatch=outcome.dispatch.changed(lmp=np.array([17.0])))
    check = compare_with_central(market, inside, certify(market, inside, 1e-6))
    assert check.passed
    assert "Not unique: prices" in check.notes[0]


def nudged(outcome, part):
    def moved(values, first, second):
        values = values.copy()
        amount = 1e-3 * np.abs(values).max()
        values[first] += amount
        values[second] -= amount
        return values

    dispatch = outcome.dispatch
    if part in ("lmp", "flow", "output"):
        return replace(outcome, dispatch=dispatch.changed(**{part: moved(dispatch[part], 0, 1)}))
    name = "ev" if part == "link_flow" else "compute"
    response = outcome.responses[name]
    places = (0, 1) if name == "ev" else ((0, 0), (0, 2))
    details = {**response.details, part: moved(response.details[part], *places)}
    return replace(
        outcome, responses={**outcome.responses, name: replace(response, details=details)}
    )


@pytest.mark.parametrize("part", ["lmp", "flow", "output", "link_flow", "allocation"])
def test_checks_fail_on_a_perturbed_result(part):
    market = ms.load()
    wrong = nudged(ms.clear(market).outcome, part)
    certificate = certify(market, wrong, 1e-6)
    assert not certificate.passed
    if part != "flow":  # line flows need not be unique, so only the certificate looks at them
        assert not compare_with_central(market, wrong, certificate).central.passed


@pytest.mark.parametrize("name", ["ev", "compute"])
def test_certificate_fails_when_loads_answer_other_prices(name):
    market = ms.load()
    outcome = ms.clear(market).outcome
    system, price = market.loads[name], outcome.dispatch.lmp[market.layout.buses_of(name)]
    stale = system.respond(ms.PriceSignal.flat(price * 1.05))
    assert (
        max(
            residual.relative
            for residual in system.residuals(stale, price, system_scales(market, outcome)[name])
        )
        > 1e-5
    )


class TestImperfectAgents:
    def test_partial_participation_damps_by_itself(self):
        assert ms.clear(ms.load("cobweb"), "undamped", participation=0.4).check.passed

    def test_delay_breaks_a_step_that_was_stable(self):
        market = ms.load("cobweb")
        assert not ms.clear(market, "damped", step=0.8, delay=1).converged
        assert ms.clear(market, "damped", step=0.2, delay=1).check.passed

    def test_noise_is_seeded(self):
        market, settings = ms.load("cobweb"), {"noise": 1.0, "max_rounds": 20}
        first, again, other = (
            ms.clear(market, "damped", seed=seed, **settings) for seed in (1, 1, 2)
        )
        assert first.lmp.equals(again.lmp) and not first.lmp.equals(other.lmp)
        assert "noisy" in first.message

    def test_few_steps_a_round_still_arrive(self):
        result = ms.clear(ms.load("eleven-zones", {"loads.ev.steps_per_round": 1}), "damped")
        assert result.converged and result.check.passed
        assert result.history["iterations.ev"].max() == 1

    def test_proximal_refuses_them(self):
        with pytest.raises(ms.InputError, match="damped rules"):
            ms.clear(ms.load("cobweb"), noise=1)


class TestStability:
    def test_cobweb_has_its_closed_form(self):
        found = ms.stability(ms.load("cobweb"))
        assert (found.kind, found.gain) == ("smooth", pytest.approx(1.375, rel=1e-4))
        assert found.max_step == pytest.approx(2 / 2.375, rel=1e-4)
        assert found.best_step == pytest.approx(1 / 2.375, rel=1e-2)

    @pytest.mark.parametrize("name", ["cobweb", "eleven-zones"])
    def test_prediction_is_within_two_percent_of_the_simulated_boundary(self, name):
        market = ms.load(name)
        step = ms.stability(market).max_step
        assert ms.clear(market, "damped", step=0.98 * step, max_rounds=1000).converged
        assert not ms.clear(market, "damped", step=1.02 * step, max_rounds=1000).converged

    def test_price_step(self):
        found = ms.stability(ms.load("price-step"))
        assert (found.kind, found.max_step, found.best_step) == ("price_step", 0, None)

    def test_indifferent_load(self):
        market = ms.load("cobweb", {"loads.compute.companies[0].diminishing": 0})
        assert ms.stability(market).kind == "demand_step"


class TestHours:
    @staticmethod
    def scenario(hours):
        document = example("price-step")
        document["grid"]["hours"] = hours
        return document

    def test_an_infeasible_hour_spares_the_others(self):
        hours = [{"hour": hour, "City": load} for hour, load in enumerate((100, 900, 20))]
        day = ms.clear_day(ms.load(self.scenario(hours)))
        assert [result.status for result in day.results] == ["converged", "infeasible", "converged"]
        assert list(day.lmp["City"]) == pytest.approx([45, np.nan, 20], nan_ok=True)
        assert day.status == "infeasible"

    def test_columns_in_any_order_with_a_total(self, tmp_path):
        (tmp_path / "day.csv").write_text("Time Stamp,CITY,Dam,All\n0:00,100,5,105\n1:00,20,7,27\n")
        market = ms.load(self.scenario("day.csv"))
        assert market.hours == ("0:00", "1:00")
        assert ms.dispatch(market.at_hour(1)).buses["stationary_mw"].to_dict() == {
            "Dam": 7,
            "City": 20,
        }

    def test_a_misspelt_column_is_not_taken_for_a_total(self, tmp_path):
        (tmp_path / "day.csv").write_text("hour,Cty,Dam\n0,100,5\n")
        with pytest.raises(ms.InputError, match='unknown bus "Cty"; did you mean "City"'):
            ms.load(self.scenario("day.csv"))


@pytest.mark.parametrize("update", ["proximal", "damped"])
def test_a_finished_run_leaves_no_solver_to_the_garbage_collector(update):
    """Thousands of windows would pile them up."""

    def solvers():
        return sum(type(thing) is Solver for thing in gc.get_objects())

    market = ms.load("eleven-zones")
    gc.collect()
    gc.disable()
    try:
        before = solvers()
        ms.clear(market, update)
        assert solvers() == before
    finally:
        gc.enable()
