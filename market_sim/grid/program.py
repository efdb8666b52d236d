"""The DC economic dispatch, problem (6) of the paper, in sparse angle-and-flow form."""

import numpy as np

from market_sim.grid.network import Grid
from market_sim.solvers import Program, sparse


def dispatch_program(grid: Grid) -> Program:
    """Variables: outputs, flows, angles. Rows: nodal balances (duals: LMPs), then flow laws."""
    offers, lines = grid.generators.offers, grid.lines
    counts = [len(offers.unit), len(lines.names), len(grid.buses)]
    output, flow, angle = np.split(np.arange(sum(counts)), np.cumsum(counts[:2]))
    balance, flow_law = np.split(np.arange(counts[2] + counts[1]), [counts[2]])
    angle_limit = np.where(grid.reference == balance, 0.0, np.inf)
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
        scale=grid.typical_power * np.repeat([1.0, 1.0, lines.typical_reactance], counts),
    )
