"""The paper's Figures 4 to 6, and Lemma 3."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.figures.running import run
from market_sim.viz import style
from market_sim.viz.sweeps import verdicts

_SIDES = {"equilibrium": (style.BLUE, "o"), "optimum": (style.ORANGE, "s")}
_ENERGIES = {
    "paper-charging": ("loads.ev.energy_kwh", "Charging energy (kWh a vehicle)"),
    "paper-jobs": ("loads.compute.energy_kwh", "Job energy (kWh a job)"),
}
_GENERATION = ("generation_cost", 1e-6, r"Generation cost (million \$)")
_TRAVEL = ("disutility.ev", 1e-6, r"Travel cost (million \$)")
_UTILITY = ("disutility.compute", -1e-6, r"Computing utility (million \$)")


def case_study(scenario: str) -> Iterator[tuple[str, Figure]]:
    tables = {name: run(name, scenario).runs for name in _ENERGIES}
    for number, measure in ((4, _GENERATION), (5, _TRAVEL)):
        axes = style.panels(None, 2, 11, 4.4)
        for ax, (name, (key, words)) in zip(axes, _ENERGIES.items()):
            for scale, runs in tables[name].groupby("grid.limit_scale"):
                grid, dash = (", congested", "-") if scale == 1 else (", no line limits", ":")
                _both_outcomes(ax, runs, key, measure, grid, dash)
            ax.set_xlabel(words)
        yield f"paper-figure-{number}", _finished(axes[0], f"The paper's Figure {number}", scenario)

    runs, axes = run("paper-sites", scenario).runs, style.panels(None, 3, 12, 4.2)
    key = "loads.compute.open_sites"
    for ax, measure in zip(axes, (_GENERATION, _TRAVEL, _UTILITY)):
        _both_outcomes(ax, runs, key, measure)
        ax.set(xlabel="Datacenters", xticks=runs[key].unique(), xlim=(0.5, runs[key].max() + 0.5))
    yield "paper-figure-6", _finished(axes[0], "The paper's Figure 6", scenario)


def lemma_3() -> Iterator[tuple[str, Figure]]:
    runs, key = run("lemma-3").runs, "grid.lines[0].limit"
    loss, prices = style.panels(None, 2, 11, 4.4)
    cost = runs.pivot_table(index=key, columns="outcome", values="social_cost")
    loss.plot(cost["equilibrium"] - cost["optimum"], color=style.INK)
    loss.set_ylabel(r"Welfare loss (\$)")
    _both_outcomes(prices, runs, key, ("min_lmp", 1.0, r"LMP at bus 2 (\$/MWh)"))
    # A regime ends at the largest capacity at which the line is still congested.
    ends = runs[runs["congested_lines"] > 0].groupby("outcome")[key].max() + 0.5
    edges = [runs[key].min(), ends["optimum"], ends["equilibrium"], runs[key].max()]
    regimes = (
        "(c) congested\nin both",
        "(b) congested at\nthe equilibrium only",
        "(a) not\ncongested",
    )
    for ax in (loss, prices):
        ax.set(xlabel="Line capacity (MW)", xlim=(edges[0], edges[-1]))
        ax.axvspan(edges[1], edges[2], color=style.PALE, alpha=0.4, linewidth=0)
        for low, high, words in zip(edges, edges[1:], regimes):
            ax.text(
                (low + high) / 2,
                1.01,
                words,
                ha="center",
                va="bottom",
                fontsize=9,
                transform=ax.get_xaxis_transform(),
            )
    yield "lemma-3", _finished(prices, "Lemma 3", "two-routes")


def _both_outcomes(
    ax: Axes,
    runs: pd.DataFrame,
    key: str,
    measure: tuple[str, float, str],
    suffix: str = "",
    dash: str = "-",
) -> None:
    column, factor, words = measure
    verdict = verdicts(runs)
    for outcome, (color, marker) in _SIDES.items():
        own = runs[(runs["outcome"] == outcome) & (verdict == "converged")]
        hollow = {"markerfacecolor": "none", "markersize": 8} if outcome == "optimum" else {}
        look = {"marker": marker, **hollow} if len(own) < 20 else {"dashes": (4, 2 * bool(hollow))}
        ax.plot(own[key], factor * own[column], dash, color=color, label=outcome + suffix, **look)
    failed = verdict[verdict != "converged"]
    for place, why in dict(zip(runs.loc[failed.index, key], failed)).items():
        ax.text(
            place,
            0.5,
            why,
            rotation=90,
            color=style.RED,
            ha="center",
            va="center",
            transform=ax.get_xaxis_transform(),
        )
    ax.set_ylabel(words)


def _finished(ax: Axes, words: str, scenario: str) -> Figure:
    figure = style.figure_of(ax)
    style.heading(figure, f"{words}, on {style.text(scenario)}")
    style.legend_for_all(ax)
    return figure
