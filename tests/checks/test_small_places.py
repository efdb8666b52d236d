"""A large system is judged at the scale of a tiny island or feeder, where it has a site on one."""

import numpy as np
import pytest

import market_sim as ms
from market_sim.checks.certificate import certify
from market_sim.results.result import Outcome


@pytest.mark.parametrize("lines", [[], [{"from": "a", "to": "b", "reactance": 0.1, "limit": 1e-3}]])
def test_a_load_that_the_small_place_does_not_serve_fails_the_certificate(lines):
    def cleared(spare_mw):
        grid = {
            "buses": [{"id": "a", "load": 100}, {"id": "b", "load": 1e-3}],
            "generators": [{"bus": "a", "linear": 20}, {"bus": "b", "max": 1e-3 + spare_mw}],
            "lines": lines,
        }
        sites, companies = [{"bus": "a"}, {"bus": "b"}], [{"workload": 1000, "value": [50, 51]}]
        jobs = {"kind": "datacenter", "energy_kwh": 1000, "sites": sites, "companies": companies}
        result = ms.clear(ms.load({"grid": grid, "loads": {"jobs": jobs}}))
        assert result.converged and result.check.passed
        return result

    right, other = cleared(1e-3), cleared(1.5e-3)
    assert right.load_mw["jobs"]["b"] == pytest.approx(1e-3 * (1 + len(lines)), rel=1e-5)
    assert np.allclose(right.lmp, other.lmp)
    # The miss is half of the place's own load, and less than a millionth of the system's.
    wrong = Outcome(right.outcome.dispatch, other.outcome.responses)
    assert certify(right.market, wrong, 1e-6).worst.name == "nodal balance"
    assert not certify(right.market, wrong, 1e-6).passed
