"""The certificate: Definition 2 of the paper, condition by condition, with no central solve."""

from dataclasses import replace

import numpy as np

from market_sim._types import Floats, largest
from market_sim.agents.protocol import Residual
from market_sim.clearing.findings import Verdict
from market_sim.clearing.result import Outcome
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.network import Grid
from market_sim.market import Market


def certify(market: Market, outcome: Outcome, tolerance: float) -> Verdict:
    """Is the dispatch feasible, are its prices optimal, and is every load a best response?"""
    residuals = grid_residuals(market.grid, outcome.dispatch, outcome.flexible_load(market))
    for name, system in market.loads.items():
        price = outcome.dispatch.lmp[market.layout.buses_of(name)]
        residuals += of_system(name, system.residuals(outcome.responses[name], price))
    return Verdict(tuple(residuals), tolerance)


def of_system(name: str, residuals: list[Residual]) -> list[Residual]:
    return [replace(residual, name=f"{name}: {residual.name}") for residual in residuals]


def grid_residuals(grid: Grid, dispatch: Dispatch, flexible_load: Floats) -> list[Residual]:
    offers, lines, buses = grid.generators.offers, grid.lines, len(grid.buses)
    output, flow, load = dispatch.output, dispatch.flow, grid.load + flexible_load
    power, price = largest(load, 1e-3 * grid.typical_power), grid.price_scale(dispatch.lmp)

    supply = np.bincount(grid.offer_bus, output, buses) + lines.net_inflow(flow, buses)
    reactance = np.where(lines.reactance != 0, np.abs(lines.reactance), lines.typical_reactance)
    off_angle = (lines.reactance * flow + lines.across(dispatch.angle) + lines.shift) / reactance
    beyond = [
        output - np.clip(output, offers.lower, offers.upper),
        flow - np.clip(flow, lines.lower, lines.upper),
    ]

    def temptation(name: str, gain: Floats, now: Floats, low: Floats, high: Floats) -> Residual:
        room = np.where(gain > 0, high - now, now - low)
        return Residual.where_it_matters(name, gain, "$/MWh", price, room / power)

    margin = dispatch.lmp[grid.offer_bus] - offers.marginal_cost(output)
    shadow_price = dispatch.shadow_price(grid)
    # Price differences that no limit explains can only be ones that Kirchhoff's laws enforce.
    unexplained = lines.net_inflow(dispatch.flow_law_dual, buses) * lines.typical_reactance
    return [
        Residual.of("nodal balance", supply - load, "MW", power),
        Residual.of("flows follow angles", off_angle, "MW", power),
        Residual.of("unit and line limits", np.concatenate(beyond), "MW", power),
        temptation("generators' gain from deviating", margin, output, offers.lower, offers.upper),
        temptation("lines' gain from deviating", shadow_price, flow, lines.lower, lines.upper),
        Residual.of("gain from shifting angles", unexplained, "$/MWh", price),
    ]
