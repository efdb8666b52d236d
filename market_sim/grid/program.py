"""The DC economic dispatch, problem (6) of the paper, in sparse angle-and-flow form."""

import numpy as np

from market_sim._types import Ints
from market_sim.grid.network import Grid
from market_sim.solvers import Program, sparse


def dispatch_program(grid: Grid) -> Program:
    """Variables: outputs, flows, angles. Rows: nodal balances (duals: LMPs), then flow laws."""
    offers, lines = grid.generators.offers, grid.lines
    counts = [len(offers.unit), len(lines.names), len(grid.buses)]
    output, flow, angle = np.split(np.arange(sum(counts)), np.cumsum(counts[:2]))
    balance, flow_law = np.split(np.arange(counts[2] + counts[1]), [counts[2]])
    angle_limit = np.where(grid.reference == balance, 0.0, np.inf)
    power, price = grid.usual_power, grid.usual_price
    reactance = np.maximum(np.abs(lines.reactance), lines.typical_reactance)
    return Program(
        hessian=sparse((sum(counts), sum(counts)), (output, output, 2 * offers.quadratic)),
        cost=np.concatenate([offers.linear, np.zeros(len(flow) + len(angle))]),
        matrix=sparse(
            (len(balance) + len(flow_law), sum(counts)),
            # generation + inflow - outflow = load
            (grid.offer_bus, output, 1.0),
            (lines.end, flow, 1.0),
            (lines.start, flow, -1.0),
            # reactance * flow - angle at the start + angle at the end = -shift
            (flow_law, flow, lines.reactance),
            (flow_law, angle[lines.start], -1.0),
            (flow_law, angle[lines.end], 1.0),
        ),
        rhs=np.concatenate([grid.load, -lines.shift]),
        lower=np.concatenate([offers.lower, lines.lower, -angle_limit]),
        upper=np.concatenate([offers.upper, lines.upper, angle_limit]),
        scale=np.concatenate(
            [power[grid.offer_bus], power[lines.start], power * lines.typical_reactance]
        ),
        dual_scale=np.concatenate([price, price[lines.start] / reactance]),
    )


def network_part(grid: Grid) -> tuple[Ints, Ints]:
    """The rows of `dispatch_program` that determine its flows and angles, and those variables."""
    offers, lines, buses = len(grid.offer_bus), len(grid.lines.names), len(grid.buses)
    others = np.flatnonzero(grid.reference != np.arange(buses))
    rows = np.concatenate([others, buses + np.arange(lines)])
    return rows, offers + np.concatenate([np.arange(lines), lines + others])
