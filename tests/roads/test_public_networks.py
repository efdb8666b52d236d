"""The assignment on public TNTP networks, against their published results."""

import numpy as np
import pytest
from helpers import cli, reference_rows

import market_sim as ms
from market_sim._jit import thread_limit


def public(shared, stem):
    return [shared / f"data/tntp/{stem}_{part}.tntp" for part in ("net", "trips")]


@pytest.mark.parametrize("row", reference_rows("tntp.csv"), ids=lambda row: row.get("network"))
@pytest.mark.slow
def test_published_objectives(shared, row):
    weights = ("--toll-weight", row["toll_weight"], "--distance-weight", row["distance_weight"])
    ran = cli("assign", *public(shared, row["network"]), *weights, "--json")
    assert (ran.status, ran.json["status"]) == (0, "converged")
    assert ran.json["objective"] == pytest.approx(float(row["objective"]), rel=1e-9)


def test_biconjugate_keeps_descending_on_anaheim(shared):
    gap = ms.assign(
        *public(shared, "Anaheim/Anaheim"), method="biconjugate", max_iterations=300
    ).history["gap"]
    assert gap[200:].min() < gap[:50].min() / 3
    assert (np.diff(gap) != 0).all()


def test_threads_do_not_change_the_result(shared):
    flows = []
    for threads in (1, 3):
        with thread_limit(threads):
            flows.append(ms.assign(*public(shared, "Barcelona/Barcelona"), gap=1e-5).links["flow"])
    assert flows[0].equals(flows[1])
