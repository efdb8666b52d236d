"""Draws a hard market, and finds its right answer without the loop."""

import math
from copy import deepcopy
from itertools import product
from random import Random
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import market_sim as ms
from experiments.hard import grids, systems
from experiments.hard.blocks import OpenBlocks
from experiments.hard.grids import Document
from market_sim.checks.coupled import join
from market_sim.grid.program import dispatch_program
from market_sim.loads.programs import Convex

_INFEASIBLE = 2


class Hard(NamedTuple):
    """`margin` is the share by which stationary load could grow; below zero it is infeasible."""

    scenario: Document
    margin: float


def hard_market(seed: int, tables: Document | None = None) -> Hard:
    """Draw the market of this seed, on a pglib grid unless the `tables` of another are given."""
    draw = Random(seed)
    grid = deepcopy(tables or grids.pglib_tables(draw.choice(grids.PGLIB)))
    grids.reprice(draw, grid)
    buses = [bus["id"] for bus in grid["buses"] if bus["load"] > 0]
    total = sum(bus["load"] for bus in grid["buses"])
    if draw.random() < 0.15:
        grids.add_shedding(draw, grid)
    count = draw.choice([1, 1, 1, 1, 2, 2, 3, 8])
    sizes = [total * 0.5 * _share(draw) / count for _ in range(count)]
    additions = [add for add in (grids.add_feeder, grids.add_island) if draw.random() < 0.15]
    awkward_buses = [add(draw, grid, sizes[0]) for add in additions]
    loads = {}
    for number, size in enumerate(sizes):
        build = draw.choices([systems.companies, systems.drivers, systems.blocks], [6, 3, 1])[0]
        own = draw.sample(buses, min(len(buses), draw.choice([2, 3, 5, 8, 12, 20, 40])))
        if number == 0:
            own = awkward_buses + own
        loads[f"{build.__name__}{number + 1}"] = build(draw, own, size)
    scenario = {"format": 1, "name": f"hard-{seed}", "grid": grid, "loads": loads}

    least, most = _feasible_scales(opened(scenario))
    scale = draw.uniform(0.6, 1.0)
    if math.isfinite(most) and draw.random() < 0.15:
        scale = most * (1 + draw.choice([-1, 1]) * 10 ** draw.uniform(-7, -2))
    elif most > least and not least < scale < most:
        scale = least + (min(most, 2 * least + 1) - least) * draw.uniform(0.5, 0.98)
    grid["load_scale"] = scale
    return Hard(scenario, min(most / scale - 1, 1 - least / scale))


def opened(scenario: Document) -> ms.Market:
    """The market in which the black boxes state their programs, so it can be solved centrally."""
    return ms.load(scenario, kinds={"blocks": OpenBlocks})


def _share(draw: Random) -> float:
    """Half of the systems are large enough to move prices."""
    return 10 ** draw.uniform(draw.choice([-5.7, -1.5]), 0)


def _feasible_scales(market: ms.Market) -> tuple[float, float]:
    """The range of `load_scale` over which some placing of the flexible loads can be served."""
    grid = market.grid
    attached = [
        (market.layout.buses_of(name), system.envelope())
        for name, system in market.having(Convex).items()
    ]
    program = join(dispatch_program(grid), attached)
    load = np.r_[grid.load, np.zeros(len(program.rhs) - len(grid.load))]
    scale = np.r_[program.scale, 1.0]
    matrix = sp.hstack([program.matrix, -load[:, None]]) @ sp.diags_array(scale)
    rows = 1 / abs(matrix).max(axis=1).toarray().ravel().clip(1e-300)
    bounds = np.c_[np.r_[program.lower, 0], np.r_[program.upper, 100]] / scale[:, None]

    def extreme_scale(sign: float) -> float:
        """The least scale for a sign of 1, and the greatest for -1."""
        for method, presolve in product(("highs-ds", "highs-ipm"), (True, False)):
            found = linprog(
                np.r_[np.zeros(program.size), sign],
                A_eq=sp.diags_array(rows) @ matrix,
                b_eq=rows * (program.rhs - load),
                bounds=bounds,
                method=method,
                options={"primal_feasibility_tolerance": 1e-10, "presolve": presolve},
            )
            if found.success or found.status == _INFEASIBLE:
                return float(found.x[-1]) if found.success else sign * math.inf
        raise ms.SolverError(f"{market.name}: {found.message}")

    least = extreme_scale(1.0)
    most = extreme_scale(-1.0)
    return least, most if most < 10 else math.inf
