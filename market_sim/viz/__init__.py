"""Pictures of results.

Every `plot_` function takes optional matplotlib axes, and returns the figure. A figure made here
belongs to no window: save it with `savefig`, or let a notebook show it.
"""

from market_sim.viz.animation import write_animation
from market_sim.viz.comparisons import plot_allocation, plot_day, plot_welfare
from market_sim.viz.networks import plot_grid, plot_networks, plot_roads
from market_sim.viz.plane import plot_price_demand
from market_sim.viz.report import write_report
from market_sim.viz.trajectories import plot_convergence, plot_loads, plot_prices, plot_trajectories

__all__ = [
    "plot_allocation",
    "plot_convergence",
    "plot_day",
    "plot_grid",
    "plot_loads",
    "plot_networks",
    "plot_price_demand",
    "plot_prices",
    "plot_roads",
    "plot_trajectories",
    "plot_welfare",
    "write_animation",
    "write_report",
]
