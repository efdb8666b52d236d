"""Roads, dispatch and the coupled market, each beside its peer on the same problem."""

import statistics
from functools import partial
from pathlib import Path

import market_sim as ms
from experiments.benchmarks import peers
from experiments.benchmarks.timing import median_seconds, row
from experiments.data import case_file, fetch_all, road_files

CITIES = Path(__file__).parents[1] / "cities"
_NETWORKS = {
    "Barcelona/Barcelona": (0.0, 0.0),
    "Winnipeg/Winnipeg": (0.0, 0.0),
    "Chicago-Sketch/ChicagoSketch": (0.02, 0.04),
}


def roads() -> None:
    row("Network", "gap 1e-6, s", "AequilibraE, s", "its gap", "times faster", "gap 1e-10, s")
    for stem, (toll, distance) in _NETWORKS.items():
        files = road_files(stem)
        assign = partial(ms.assign, *files, toll_weight=toll, distance_weight=distance)
        assign(gap=1e-3)
        rough, fine = (
            statistics.median(assign(gap=gap).seconds for _ in range(5)) for gap in (1e-6, 1e-10)
        )
        theirs, reached = peers.aequilibrae_assignment(*files, 1e-6, toll, distance)
        row(stem.partition("/")[0], rough, theirs, reached, round(theirs / rough), fine)


def dispatch() -> None:
    row("Case", "dispatch, s", "PYPOWER, s", "costs differ by", "times faster")
    path = case_file("case_ACTIVSg2000")
    market = ms.load(path)
    ours = median_seconds(partial(ms.dispatch, market), 15)
    theirs, cost = sorted(peers.pypower_dispatch(path) for _ in range(5))[2]
    row(path.stem, ours, theirs, abs(ms.dispatch(market).generation_cost / cost - 1), theirs / ours)
    for name in ("pglib_opf_case10000_goc", "case9241pegase", "pglib_opf_case10192_epigrids"):
        market = ms.load(case_file(name))
        row(name, median_seconds(partial(ms.dispatch, market), 3), ms.dispatch(market).headline)


def coupled() -> None:
    row("Market", "rounds", "clear, s", "CVXPY, s", "costs differ by", "times faster")
    fetch_all()
    for scenario, repeats in (("nyiso", 15), (CITIES / "anaheim.toml", 1)):
        market = ms.load(scenario)
        ours = median_seconds(partial(ms.clear, market, check="certificate"), 15)
        theirs, cost = sorted(peers.cvxpy_equilibrium(market) for _ in range(repeats))[repeats // 2]
        result = ms.clear(market, check="certificate")
        row(
            market.name,
            result.headline,
            ours,
            theirs,
            abs(result.generation_cost / cost - 1),
            theirs / ours,
        )
