"""The certificate: Definition 2 of the paper, condition by condition, with no central solve."""

from dataclasses import replace

import numpy as np

from market_sim._reductions import totals
from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.checks.global_constraints import constraint_residuals
from market_sim.grid.network import Grid
from market_sim.grid.program import dispatch_program, places, row_buses
from market_sim.loads.protocol import Scales
from market_sim.results.result import Outcome
from market_sim.results.verdicts import Verdict
from market_sim.scenarios.market import Market
from market_sim.solvers import Program

_CANCELLING = 1e-6  # of terms that cancel, this share counts in a scale, for their rounding


def certify(market: Market, outcome: Outcome, tolerance: float) -> Verdict:
    """Is the dispatch feasible, are its prices optimal, and is every load a best response?

    Each participant is judged at its own scale, so that no huge number elsewhere excuses it.
    """
    residuals = grid_residuals(market, outcome)
    for name, scales in system_scales(market, outcome).items():
        price = outcome.dispatch.lmp[market.layout.buses_of(name)]
        found = market.loads[name].residuals(outcome.responses[name], price, scales)
        residuals += of_system(name, found)
    return Verdict(tuple(residuals), tolerance)


def system_scales(market: Market, outcome: Outcome) -> dict[str, Scales]:
    layout = market.layout
    price = market.grid.price_levels(outcome.dispatch.lmp)[layout.bus]
    load = layout.sizes(outcome.stacked_load(), market.grid)
    return {name: Scales(price[part], load[part]) for name, part in layout.parts.items()}


def of_system(name: str, residuals: list[Residual]) -> list[Residual]:
    return [replace(residual, name=f"{name}: {residual.name}") for residual in residuals]


def grid_residuals(market: Market, outcome: Outcome) -> list[Residual]:
    grid, dispatch = market.grid, outcome.dispatch
    offers, lines, buses = grid.generators.offers, grid.lines, len(grid.buses)
    output, flow, load = dispatch.output, dispatch.flow, grid.load + outcome.flexible_load(market)
    power, balance_power = _powers(market, outcome)
    unit_power = np.maximum(power[grid.offer_bus], _CANCELLING * np.abs(output))
    line_power = np.maximum(power[lines.start], _CANCELLING * np.abs(flow))
    price = grid.price_levels(dispatch.lmp)
    line_price = np.maximum(price[lines.start], price[lines.end])

    supply = np.bincount(grid.offer_bus, output, buses) + lines.net_inflow(flow, buses)
    reactance = np.where(lines.reactance != 0, np.abs(lines.reactance), lines.typical_reactance)
    off_angle = (lines.reactance * flow + lines.across(dispatch.angle) + lines.shift) / reactance
    angle_power = np.maximum(line_power, _CANCELLING * abs(dispatch.angle[lines.start]) / reactance)
    beyond = [
        output - np.clip(output, offers.lower, offers.upper),
        flow - np.clip(flow, lines.lower, lines.upper),
    ]
    margin = dispatch.lmp[grid.offer_bus] - offers.marginal_cost(output)
    shadow_price = dispatch.shadow_price(grid)
    line_room = np.where(shadow_price > 0, lines.upper - flow, flow - lines.lower) / line_power
    # Price differences that no limit explains can only be ones that Kirchhoff's laws enforce.
    unexplained = lines.net_inflow(dispatch.flow_law_dual, buses) * lines.typical_reactance
    at_bus = _at_either_end(grid, np.abs(dispatch.flow_law_dual)) * lines.typical_reactance
    devices = []
    if grid.has_devices:
        program, (x, dual) = dispatch_program(grid), dispatch.solution(grid)
        supply, worth = (program.matrix @ x)[:buses], program.matrix.T @ dual - program.gradient(x)
        margin, devices = (
            worth[: len(output)],
            _device_residuals(grid, program, x, worth, power, price),
        )
    unit_room = np.where(margin > 0, offers.upper - output, output - offers.lower) / unit_power
    return [
        Residual.of("nodal balance", supply - load, "MW", balance_power),
        Residual.of("flows follow angles", off_angle, "MW", angle_power),
        Residual.of(
            "unit and line limits", np.concatenate(beyond), "MW", np.r_[unit_power, line_power]
        ),
        Residual.of(
            "generators' gain from deviating", margin, "$/MWh", price[grid.offer_bus], unit_room
        ),
        Residual.of("lines' gain from deviating", shadow_price, "$/MWh", line_price, line_room),
        Residual.of("gain from shifting angles", unexplained, "$/MWh", np.maximum(price, at_bus)),
        *devices,
        *constraint_residuals(grid, dispatch, power, price),
    ]


def _device_residuals(
    grid: Grid, program: Program, x: Floats, worth: Floats, power: Floats, price: Floats
) -> list[Residual]:
    """`worth` is what one more of each variable would gain."""
    buses_by_variable = {
        "transfer": grid.links.start,
        **dict.fromkeys(("charge", "discharge", "stored", "spill"), grid.storage.bus),
        "ramp": grid.generators.bus[grid.ramped],
        "link_ramp": grid.links.start[grid.ramped_links],
    }
    variables, rows = places(grid)
    own = np.concatenate([variables[name] for name in buses_by_variable])
    bus = np.concatenate([*buses_by_variable.values()])
    own_rows = np.r_[rows["storage_dual"], rows["ramp_dual"], rows["link_ramp_dual"]]
    per_mw = program.scale[own] / grid.usual_power[bus]  # stored energy is in MWh
    size = np.maximum(power[bus] * per_mw, _CANCELLING * np.abs(x[own]))
    lower, upper, gain = program.lower[own], program.upper[own], worth[own] * per_mw
    room = np.where(gain > 0, upper - x[own], x[own] - lower) / size
    missed, terms = (
        (program.matrix @ x - program.rhs)[own_rows],
        (abs(program.matrix) @ np.abs(x))[own_rows],
    )
    row_power = np.maximum(power[row_buses(grid)[own_rows]], _CANCELLING * terms)
    return [
        Residual.of("storage and ramps add up", missed, "MW", row_power),
        Residual.of(
            "storage, link and ramp limits", x[own] - np.clip(x[own], lower, upper), "MW", size
        ),
        Residual.of("storage's, links' and ramps' gain", gain, "$/MWh", price[bus], room),
    ]


def _powers(market: Market, outcome: Outcome) -> tuple[Floats, Floats]:
    """By bus, what errors in MW are measured against: in the dispatch, and in the balance.

    The dispatch must be fine enough for the smallest system on its island. A bus's balance may
    be off by the tolerance of the systems that draw there.
    """
    grid, bus, buses = market.grid, market.layout.bus, len(market.buses)
    sizes, power = market.layout.sizes(outcome.stacked_load(), grid), grid.usual_power.copy()
    np.minimum.at(power, grid.reference[bus], sizes)
    power = power[grid.reference]
    through = _at_either_end(grid, np.abs(outcome.dispatch.flow)) + np.abs(grid.load)
    return power, np.max([power, totals(bus, sizes, buses), _CANCELLING * through], axis=0)


def _at_either_end(grid: Grid, by_line: Floats) -> Floats:
    buses = len(grid.buses)
    return totals(grid.lines.start, by_line, buses) + totals(grid.lines.end, by_line, buses)
