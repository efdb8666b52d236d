"""The DC economic dispatch, problem (6) of the paper, in sparse angle-and-flow form."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from market_sim._types import Floats, Ints
from market_sim.grid.network import Grid
from market_sim.solvers import Program, sparse


class Places(NamedTuple):
    """Of each kind of variable in the program, and of each kind of row."""

    variables: dict[str, Ints]
    rows: dict[str, Ints]


class _Part(NamedTuple):
    """One kind of variable, and the rows that define it."""

    columns: tuple[Any, ...]  # cost, lower bound, upper bound, and typical size
    entries: list[tuple[Any, ...]]  # rows, variables and coefficients
    rhs: Floats
    per_mw: Floats  # how much of each row one MW makes


@lru_cache(maxsize=2)
def places(grid: Grid) -> Places:
    def numbered(**counts: int) -> dict[str, Ints]:
        ends = np.cumsum([*counts.values()])
        return {
            name: np.arange(end - count, end) for (name, count), end in zip(counts.items(), ends)
        }

    buses, lines, stores = len(grid.buses), len(grid.lines.names), len(grid.storage.names)
    return Places(
        numbered(
            output=len(grid.offer_bus),
            flow=lines,
            angle=buses,
            transfer=len(grid.links.names),
            **dict.fromkeys(("charge", "discharge", "stored", "spill"), stores),
            ramp=len(grid.ramped),
            link_ramp=len(grid.ramped_links),
            global_total=len(grid.global_constraints.names),
        ),
        numbered(
            lmp=buses,
            flow_law_dual=lines,
            storage_dual=stores,
            ramp_dual=len(grid.ramped),
            link_ramp_dual=len(grid.ramped_links),
            global_dual=len(grid.global_constraints.names),
        ),
    )


@lru_cache(maxsize=2)
def dispatch_program(grid: Grid) -> Program:
    """Rows are named after their duals: the nodal balances come first, and theirs are the LMPs."""
    units, lines, links, store = grid.generators, grid.lines, grid.links, grid.storage
    offers, ramped, (variables, rows) = units.offers, grid.ramped, places(grid)
    output, flow, angle, transfer, charge, discharge, stored, spill, ramp, *_ = variables.values()
    balance, flow_law, level, change, *_ = rows.values()
    added = [_link_ramps(grid), _global_constraints(grid)]
    size, power, price = sum(map(len, variables.values())), grid.usual_power, grid.usual_price
    angle_limit = np.where(grid.reference == balance, 0.0, np.inf)
    reactance = np.maximum(np.abs(lines.reactance), lines.typical_reactance)
    each = len(stored) // grid.periods
    carried = (np.arange(len(stored)) >= each) | np.isnan(store.initial)
    row_hours, lasts = store.row_hours, store.hours > 0

    # cost, lower bound, upper bound, and typical size
    columns: list[tuple[Any, ...]] = [
        (offers.linear, offers.lower, offers.upper, power[grid.offer_bus]),
        (0.0, lines.lower, lines.upper, power[lines.start]),
        (0.0, -angle_limit, angle_limit, power * lines.typical_reactance),
        (links.cost, links.lower, links.upper, power[links.start]),
        (0.0, store.least_in, store.most_in, power[store.bus]),
        (store.cost, store.least_out, store.most_out, power[store.bus]),
        (store.holding_cost, store.least, store.most, power[store.bus] * row_hours),
        (store.spill_cost, 0.0, np.maximum(store.inflow, 0.0), power[store.bus]),
        (0.0, -units.ramp_down[ramped], units.ramp_up[ramped], power[units.bus[ramped]]),
        *(part.columns for part in added),
    ]
    cost, lower, upper, scale = np.concatenate([np.broadcast_arrays(*own) for own in columns], 1)
    return Program(
        hessian=sparse((size, size), (output, output, 2 * offers.quadratic)),
        cost=cost,
        matrix=sparse(
            (sum(map(len, rows.values())), size),
            # generation + inflow - outflow + discharge - charge = load
            (grid.offer_bus, output, 1.0),
            (lines.end, flow, 1.0),
            (lines.start, flow, -1.0),
            (links.end, transfer, links.efficiency),
            (links.start, transfer, -1.0),
            (store.bus, discharge, 1.0),
            (store.bus, charge, -1.0),
            # reactance * flow - angle at the start + angle at the end = -shift
            (flow_law, flow, lines.reactance),
            (flow_law, angle[lines.start], -1.0),
            (flow_law, angle[lines.end], 1.0),
            # what is kept from the period before + what comes - what goes - stored = 0
            (level, np.roll(stored, each), carried * (1 - store.loss) ** store.hours / row_hours),
            (level, charge, lasts * store.efficiency_in),
            (level, discharge, lasts * (-1 / store.efficiency_out)),
            (level, spill, lasts * -1.0),
            (level, stored, -1 / row_hours),
            # ramp = output - output in the period before
            (change, ramp, 1.0),
            _outputs(grid, ramped, change, -1.0),
            _outputs(grid, ramped - len(units.names) // grid.periods, change, 1.0),
            *(entries for part in added for entries in part.entries),
        ),
        rhs=np.concatenate(
            [
                grid.load,
                -lines.shift,
                lasts * -store.inflow - np.where(carried, 0.0, store.initial) / row_hours,
                np.zeros(len(change)),
                *(part.rhs for part in added),
            ]
        ),
        lower=lower,
        upper=upper,
        scale=scale,
        dual_scale=price[row_buses(grid)]
        / np.concatenate(
            [
                np.ones(len(price)),
                reactance,
                np.ones(len(level) + len(change)),
                *(part.per_mw for part in added),
            ]
        ),
    )


def _link_ramps(grid: Grid) -> _Part:
    """ramp = transfer - transfer in the period before"""
    (variables, rows), links, ramped = places(grid), grid.links, grid.ramped_links
    change, transfer = rows["link_ramp_dual"], variables["transfer"]
    size = grid.usual_power[links.start[ramped]]
    return _Part(
        columns=(0.0, -links.ramp_down[ramped], links.ramp_up[ramped], size),
        entries=[
            (change, variables["link_ramp"], 1.0),
            (change, transfer[ramped], -1.0),
            (change, transfer[ramped - len(links.names) // grid.periods], 1.0),
        ],
        rhs=np.zeros(len(change)),
        per_mw=np.ones(len(change)),
    )


def _global_constraints(grid: Grid) -> _Part:
    """total = what output adds + what storage has lost since the start

    The rows are divided by the hours that costs are for, so that a dual is in $ for each unit.
    """
    (variables, rows), caps = places(grid), grid.global_constraints
    own, hours = rows["global_dual"], caps.period_hours
    if not caps.names:
        return _Part((0.0, caps.lower, caps.upper, 1.0), [], np.zeros(0), np.zeros(0))
    by_offer = caps.per_mw[:, grid.generators.offers.unit].tocoo()
    constraint, store = np.nonzero(caps.per_mwh_depleted)
    last_level = variables["stored"].reshape(grid.periods, -1)[-1]
    first_level = np.nan_to_num(grid.storage.initial.reshape(grid.periods, -1)[0])
    size = grid.usual_power[grid.constraint_bus] * caps.largest_rate
    return _Part(
        columns=(0.0, caps.lower, caps.upper, size),
        entries=[
            (own, variables["global_total"], 1 / hours),
            (own[by_offer.coords[0]], by_offer.coords[1], -by_offer.data / hours),
            (own[constraint], last_level[store], caps.per_mwh_depleted[constraint, store] / hours),
        ],
        rhs=caps.per_mwh_depleted @ first_level / hours,
        per_mw=caps.largest_rate / hours,
    )


def row_buses(grid: Grid) -> Ints:
    """The bus at which each row of the program is."""
    return np.r_[
        np.arange(len(grid.buses)),
        grid.lines.start,
        grid.storage.bus,
        grid.generators.bus[grid.ramped],
        grid.links.start[grid.ramped_links],
        grid.constraint_bus,
    ]


def network_part(grid: Grid) -> tuple[Ints, Ints]:
    """The rows that determine the flows, angles and ramps from the rest, and those variables."""
    variables, rows = places(grid)
    others = np.flatnonzero(grid.reference != rows["lmp"])
    return (
        np.concatenate([others, rows["flow_law_dual"], rows["ramp_dual"], rows["link_ramp_dual"]]),
        np.concatenate(
            [
                variables["flow"],
                variables["angle"][others],
                variables["ramp"],
                variables["link_ramp"],
            ]
        ),
    )


def angle_part(grid: Grid) -> tuple[Ints, Ints]:
    """The flow laws along a spanning forest, and the angles that they determine. With those
    eliminated, the other flow laws become Kirchhoff's around the cycles."""
    (variables, rows), lines, size = places(grid), grid.lines, len(grid.buses)
    low, high = np.sort([lines.start, lines.end], axis=0)
    _, single = np.unique(low * size + high, return_index=True)
    # The weights are the lines' numbers, which the forest so gives back.
    forest = minimum_spanning_tree(sparse((size, size), (low[single], high[single], single + 1.0)))
    others = np.flatnonzero(grid.reference != rows["lmp"])
    return rows["flow_law_dual"][forest.data.astype(np.intp) - 1], variables["angle"][others]


def _outputs(grid: Grid, units: Ints, rows: Ints, sign: float) -> tuple[Any, ...]:
    """Each unit's whole output, in its row."""
    row = np.full(len(grid.generators.names), -1)
    row[units] = rows
    own = np.flatnonzero((by_offer := row[grid.generators.offers.unit]) >= 0)
    return by_offer[own], own, sign
