"""A result says which solver paths ran, and any fallback."""

from markets import one_bus

import market_sim as ms


def test_a_linear_dispatch_goes_to_highs_and_a_quadratic_one_to_piqp():
    linear = ms.dispatch(one_bus([10, 20], [{"bus": "a", "linear": 5}]))
    assert linear.solvers == {"paths": {"highs": 2}, "fallbacks": {}}
    assert linear.results[0].to_dict()["solvers"]["paths"] == {"highs": 1}
    assert ms.dispatch(one_bus([10])).solvers["paths"] == {"piqp": 1}


def test_a_fallback_is_in_the_result_its_json_and_its_saved_run(monkeypatch):
    assert not ms.clear("cobweb").solvers["fallbacks"]
    monkeypatch.setattr("market_sim.solvers.backends.Piqp.__call__", lambda *_: None)
    result = ms.clear("cobweb")
    assert result.check.passed and result.solvers["fallbacks"]
    assert result.solvers["paths"]["clarabel"] > 0
    ms.save_run(result, "run")
    assert ms.load_run("run").solvers == result.to_dict()["solvers"]
