"""Sweeps: their table, and that nothing is lost."""

import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMMAND, ROOT, cli, example, wait_until, write

import market_sim as ms
from market_sim.sweeps import worker
from market_sim.sweeps.experiment import read_experiment

# A load that holds runs back while a file is there, or kills its process, or raises.
PLUGIN = """
import os, pathlib, time

class Tester:
    buses = ["North"]

    def __init__(self, mw, gate, fate=""):
        self.mw, self.gate, self.fate = mw, pathlib.Path(gate), fate

    def respond(self, signal):
        while self.mw > 4 and self.gate.exists():
            self.gate.with_name(f"held-{os.getpid()}").touch()
            time.sleep(0.02)
        died = self.gate.with_name("died")
        if self.fate == "dies" or self.fate == "dies once" and not died.exists():
            died.touch()
            os._exit(1)
        if self.fate == "raises":
            raise RuntimeError("no luck")
        return [self.mw]

KINDS = {"tester": Tester}
"""


def experiment(**vary):
    scenario = example("cobweb")
    scenario["grid"]["buses"] = write("buses.csv", "id,load\nNorth,100\nSouth,300\n").name
    scenario["loads"]["own"] = {"kind": "tester", "mw": 1, "gate": str(Path("gate").resolve())}
    write("market.toml", scenario)
    write("plugin.py", PLUGIN)
    keys = {"scenario": "market.toml", "random_start": [0, 100], "replications": 2}
    write(
        "experiment.toml",
        keys | {"vary": {f"loads.own.{key}": values for key, values in vary.items()}},
    )
    return ["sweep", "experiment.toml", "--plugin", "plugin.py"]


def table(folder):
    return ms.load_sweep(folder).drop(columns="seconds")


def stored(folder):
    return len(ms.load_sweep(folder)) if Path(folder, "sweep.sqlite").exists() else 0


def test_table_and_figures():
    write(
        "e.toml",
        """
        scenario = "cobweb"
        outcomes = ["equilibrium", "optimum"]
        trajectories = true
        set = { update = "damped", "grid.generators[1].max" = 600 }
        [vary]
        step = { first = 0.5, last = 1, count = 2 }
        grid.load_scale = [1, 9, -1]
        [[figures]]
        x = "step"
        y = "rounds"
        by = ["outcome"]
        """,
    )
    runs = ms.sweep("e.toml", "out").set_index(["outcome", "step", "grid.load_scale"]).sort_index()
    reasons = runs.loc["equilibrium", "reason"]
    assert list(reasons) == [
        "bad_input",
        "converged",
        "infeasible",
        "bad_input",
        "cycling",
        "infeasible",
    ]
    good, direct = runs.loc["equilibrium", 0.5, 1], ms.clear(ms.load("cobweb"), "damped")
    assert (good["rounds"], good["checked"]) == (direct.rounds, True)
    assert good["social_cost"] == pytest.approx(direct.social_cost)
    assert good["price_distance"] < 1e-6 < runs.loc[("equilibrium", 1, 1), "price_distance"]
    assert list(pd.read_csv("out/results.csv")["run"]) == list(range(12))
    assert len(pd.read_csv("out/trajectories.csv")) == runs["rounds"].sum()
    drawn = {path.stem for path in Path("out").glob("*.png")}
    assert drawn == {"verdicts", "rounds-by-step-outcome", "trajectories"}


def test_runs_on_a_market_are_checked_against_one_central_solution(monkeypatch):
    solved, wrong = [], ms.solve_central(ms.load("cobweb", {"grid.load_scale": 1.1}))
    monkeypatch.setattr(worker, "solve_central", lambda market: solved.append(market) or wrong)
    checks = ["auto", "both", "certificate"]
    plan, _ = read_experiment(
        write("e.toml", {"scenario": "cobweb", "vary": {"check": checks}}), {}
    )
    assert [worker.perform(plan, run).row["checked"] for run in range(3)] == [False, False, True]
    assert len(solved) == 1


def test_a_misspelt_check_is_a_bad_row():
    plan, _ = read_experiment(
        write("e.toml", {"scenario": "cobweb", "vary": {"check": ["both", "bothh"]}}), {}
    )
    reasons = [worker.perform(plan, run).row["reason"] for run in range(2)]
    assert reasons == ["converged", "bad_input"]


def test_each_replication_has_its_own_seed_and_workers_do_not_matter():
    write("e.toml", {"scenario": "random", "replications": 8, "random_start": [0, 200]})
    for jobs in (1, 3):
        ms.sweep("e.toml", f"with-{jobs}", jobs=jobs)
    assert table("with-1").equals(table("with-3"))
    assert table("with-1")["seed"].nunique() == table("with-1")["scenario"].nunique() == 8


@pytest.mark.slow
def test_runs_that_raise_or_kill_their_worker_are_rows():
    arguments = experiment(fate=["raises", "dies", ""])
    write("experiment.toml", Path("experiment.toml").read_text().replace("replications = 2", ""))
    assert cli(*arguments, "--out", "out").status == 0
    assert list(table("out")["reason"]) == ["bad_input", "worker_died", "converged"]
    assert "no luck" in table("out")["message"][0]


@pytest.mark.slow
def test_a_dead_workers_runs_are_done_again():
    assert cli(*experiment(fate=["dies once", ""]), "--out", "out").status == 0
    assert Path("died").exists()
    assert list(table("out")["status"]) == ["converged"] * 4


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_finishes_only_what_is_missing(blow):
    arguments = [*experiment(mw=list(range(1, 9))), "--jobs", "2"]
    gate = write("gate", "")
    with subprocess.Popen(
        [*COMMAND, *arguments, "--out", "out"], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_until(lambda: stored("out") == 8)
            process.send_signal(blow)
            said = process.communicate(timeout=60)[1]  # returns only once the workers have gone too
        finally:
            process.kill()
    assert process.returncode == (130 if blow == signal.SIGINT else -blow)
    assert "Traceback" not in said
    gate.unlink()
    earlier = ms.load_sweep("out")
    assert cli(*arguments, "--out", "out", "--json").json["new"] == 8
    assert ms.load_sweep("out")["seconds"][:8].equals(earlier["seconds"])
    assert list(table("out")["status"]) == ["converged"] * 16


def test_changes_are_noticed():
    arguments = [*experiment(mw=[1]), "--out", "out", "--json"]
    assert [cli(*arguments).json["new"] for _ in range(2)] == [2, 0]
    for name, old, new in [
        ("buses.csv", "300", "301"),
        ("market.toml", "0.05", "0.04"),
        ("experiment.toml", "100", "99"),
        ("plugin.py", "0.02", "0.03"),
    ]:
        text = Path(name).read_text()
        write(name, text.replace(old, new))
        ran = cli(*arguments)
        assert (ran.status, name.partition(".")[0] in ran.err.partition("change to")[2]) == (
            2,
            True,
        )
        write(name, text)
    assert cli(*arguments).json["new"] == 0


@pytest.mark.slow
def test_dask_with_a_worker_lost_midway_gives_the_local_table(tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments = experiment(mw=list(range(1, 9)))
    gate = write("gate", "")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        address = cluster.scheduler_address
        start = [COMMAND[0], "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        start += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        processes = [subprocess.Popen(start, cwd=elsewhere) for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            processes.append(
                subprocess.Popen([*COMMAND, *arguments, "--out", "dask", "--scheduler", address])
            )
            wait_until(lambda: Path(f"held-{processes[0].pid}").exists())
            processes[0].kill()
            gate.unlink()
            assert processes[-1].wait(180) == 0
        finally:
            for process in processes:
                process.kill()
                process.wait()
    cli(*arguments, "--out", "local")
    assert table("dask").equals(table("local"))
    assert list(table("dask")["status"]) == ["converged"] * 16


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vary": {"stepp": [1]}}, 'did you mean "step"'),
        ({"vary": {"loads.compute.energy": [1, 2]}}, 'did you mean "energy_kwh"'),
        ({"vary": {"step": 0.5}}, "should be a list"),
        ({"vary": {"update": ["dampd"]}}, "setting update"),
        ({"set": {"noise": 1}}, "damped rules"),
        ({"replications": 2_000_000}, "limit is 1,000,000"),
        ({"figures": [{"x": "scenario", "y": "round"}]}, 'did you mean "rounds"'),
        ({"format": 2}, "format 2"),
    ],
)
def test_bad_experiments_are_refused_before_any_run(keys, words):
    ran = cli("sweep", write("e.toml", {"scenario": "cobweb", **keys}), "--out", "out")
    assert (ran.status, "e.toml" in ran.err, words in ran.err) == (2, True, True)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("experiments/sweeps/*.toml")), ids=lambda path: path.stem
)
def test_the_projects_experiments_are_valid(path):
    offline = write("e.toml", path.read_text().replace('"nyiso"', '"eleven-zones"'))
    assert read_experiment(offline, {})[0].size > 1
