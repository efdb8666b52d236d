"""How the update rules converge, and when they do not."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import market_sim as ms
from experiments.data import road_files
from experiments.figures.running import run
from market_sim.viz import style
from market_sim.viz.sweeps import VERDICTS, plot_runs, plot_sweep, plot_verdicts, verdicts

Figures = Iterator[tuple[str, Figure]]


def rules() -> Figures:
    runs, rounds = run("rules")
    axes = style.panels(None, 3, 13, 4.4)
    for ax, (scenario, own) in zip(axes, runs.groupby("scenario", sort=False)):
        plot_runs(own, rounds, "price_distance", "update", ax)
        style.title(ax, str(scenario))
        ax.legend().remove()
        ax.set(ylim=(3e-13, 10), ylabel=ax.get_ylabel() * (ax is axes[0]))
    style.legend_for_all(axes[0])
    yield "rules", style.figure_of(axes[0])


def convergence_map() -> Figures:
    runs, key = run("convergence-map").runs, "loads.compute.companies[0].diminishing"
    (ax,) = style.panels(None, 1, 8.8, 5)

    def flexibility(diminishing: float) -> float:
        """The MW that leave South when its price alone rises by $1/MWh."""
        market = ms.load("cobweb", {key: diminishing})
        price = ms.clear(market).lmp
        moved = ms.load_response(market, "compute", price + np.array([0, 0.01]))
        return float((ms.load_response(market, "compute", price) - moved)["South"] / 0.01)

    levels = runs[key].unique().tolist()
    across = runs[key].map({level: flexibility(level) for level in levels})
    marks = {"converged": "o", "cycling": "x", "diverged": "+"}
    for verdict, own in runs.groupby(verdicts(runs)):
        mark, color = marks.get(str(verdict), "s"), VERDICTS[str(verdict)]
        ax.plot(across[own.index], own["step"], mark, color=color, markersize=5, label=verdict)
    predicted = [ms.stability(ms.load("cobweb", {key: level})) for level in levels]
    for name, dash, words in (("max_step", "-", "largest stable"), ("best_step", "--", "best")):
        steps = [getattr(each, name) for each in predicted]
        ax.plot(across.unique(), steps, dash, color=style.INK, label=f"predicted\n{words} step")
    ax.set(xscale="log", ylim=(0, 1.04), ylabel="Step")
    ax.minorticks_off()
    ax.set_xticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
    ax.set_xlabel(r"Load flexibility (MW moved for each \$/MWh)")
    style.title(ax, "The damped rule on cobweb")
    style.legend_beside(ax)
    yield "convergence-map", style.figure_of(ax)


def frank_wolfe() -> Figures:
    by_iteration, by_time, in_loop = style.panels(None, 3, 13, 4.4)
    runs, rounds = run("frank-wolfe")
    files = road_files("Anaheim/Anaheim")
    for index, method in enumerate(runs["loads.ev.method"]):
        ms.assign(*files, method=method, max_iterations=3)  # loads the compiled kernels
        history = ms.assign(*files, method=method, max_iterations=1000).history
        for ax, across in ((by_iteration, history.index + 1), (by_time, 1000 * history["seconds"])):
            ax.plot(across, history["gap"], style.DASHES[index], color=style.PALETTE[index])
    for ax, words in ((by_iteration, "Iteration"), (by_time, "Time (ms)")):
        ax.set(xscale="log", xlabel=words, ylabel="Gap (relative)")
        style.powers_of_ten(ax)
        style.title(ax, "Anaheim's roads alone")
    plot_runs(runs, rounds, "price_distance", "loads.ev.method", in_loop)
    in_loop.legend().remove()
    style.title(in_loop, "eleven-zones, three steps a round")
    style.legend_for_all(in_loop)
    yield "frank-wolfe", style.figure_of(in_loop)


def delay_and_noise() -> Figures:
    late, noisy = style.panels(None, 2, 13, 4.4)
    plot_sweep(run("delay").runs, "step", "rounds", ["delay"], late)
    style.title(late, "cobweb, with late responses")
    runs, rounds = run("noise")
    errors = rounds.merge(runs[["run", "update"]]).groupby(["update", "round"])["price_distance"]
    spread = errors.apply(lambda error: np.sqrt((error**2).mean()))
    for index, update in enumerate(runs["update"].unique()):
        noisy.plot(spread[update], style.DASHES[index], color=style.PALETTE[index], label=update)
    style.powers_of_ten(noisy)
    style.rounds_axis(noisy)
    noisy.set(ylabel="Distance to the central prices (relative, rms of 10)", ylim=(1e-4, 1))
    style.title(noisy, r"cobweb, with \$2/MWh of noise: no run converges")
    style.legend_beside(noisy, "Update rule")
    yield "delay-and-noise", style.figure_of(late)


def random_markets() -> Figures:
    runs = run("random-markets").runs
    print(runs.groupby(["update", verdicts(runs)])["rounds"].agg(["count", "median", "max"]))
    refused = runs.query("update == 'proximal' and status == 'infeasible'")["scenario"]
    agreed = sum(ms.solve_central(ms.load(name)).status == "infeasible" for name in refused)
    print(f"The central program is infeasible on {agreed} of these {len(refused)} markets.")
    figure = plot_verdicts(runs, "update")
    style.title(
        figure.axes[0], f"{runs['scenario'].nunique():,} random markets, 200 rounds allowed"
    )
    yield "random-markets", figure
