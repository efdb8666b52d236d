"""The jobs of a datacenter system."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from market_sim._reductions import largest
from market_sim.loads.datacenter.system import DatacenterSystem
from market_sim.results.result import Result
from market_sim.viz import style
from market_sim.viz.kinds import system_of_kind

_MOST_ROWS, _MOST_COLUMNS = 24, 12


def plot_allocation(result: Result, name: str | None = None, ax: Axes | None = None) -> Figure:
    """The jobs that each company runs at each site. Of very many, the largest are shown."""
    name, system = system_of_kind(result, name, DatacenterSystem)
    rows = min(len(system.companies), _MOST_ROWS)
    columns = min(len(system.sites), _MOST_COLUMNS)
    (ax,) = style.panels(ax, 1, max(5, 2.6 + 0.75 * columns), max(2.8, 1.4 + 0.3 * rows))
    style.title(ax, f"Jobs by company and site ({style.text(name)})", result)
    if result.outcome is None:
        return style.notice(ax, result.message)
    jobs = result.loads[name].details["allocation"]
    companies = np.sort(np.argsort(-jobs.sum(axis=1))[:rows])
    sites = np.sort(np.argsort(-jobs.sum(axis=0))[:columns])
    jobs = jobs[np.ix_(companies, sites)]
    image = ax.imshow(jobs, cmap="Blues", vmin=0, vmax=largest(jobs, 1.0), aspect="auto")
    for (row, column), count in np.ndenumerate(jobs):
        color = "white" if count > 0.6 * jobs.max() else style.INK
        ax.text(column, row, f"{count:z,.0f}", ha="center", va="center", fontsize=8, color=color)
    site_names = [style.text(system.sites[site], 14) for site in sites]
    slanted: dict[str, Any] = (
        {"rotation": 30, "ha": "right"} if max(map(len, site_names)) > 8 else {}
    )
    ax.set_xticks(range(columns), site_names, **slanted)
    ax.set_yticks(range(rows), [style.text(system.companies[index], 18) for index in companies])
    ax.set(xlabel="Site", ylabel="Company")
    ax.grid(False)
    style.figure_of(ax).colorbar(image, ax=ax, label="Jobs")
    return style.figure_of(ax)


FIGURES = {"Jobs by company and site": plot_allocation}
