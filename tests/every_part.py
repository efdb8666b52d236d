"""A window in which every part of the grid is used, and most kinds of limit bind."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import market_sim as ms
from market_sim.grid.parts import GlobalConstraints

_LOADS = [(5, 20, 30), (10, 70, 150), (5, 110, 170), (0, 30, 60), (0, 5, 20), (10, 60, 120)]


def every_part():
    """PyPSA alone can state some of these columns, so they are set on the parts themselves."""
    grid = {
        "period_hours": 2,
        "buses": [{"id": bus} for bus in "abc"],
        "hours": [dict(zip("abc", loads)) for loads in _LOADS],
        "generators": [
            {"bus": "a", "min": 30, "max": 400, "linear": 10, "quadratic": 0.01, "ramp": 25},
            {"bus": "b", "max": 40, "linear": 30, "quadratic": 0.02},
            {"bus": "c", "linear": 70, "quadratic": 0.05},
        ],
        "lines": [
            {"from": "a", "to": "b", "reactance": 0.1, "limit": 60},
            {"from": "b", "to": "c", "reactance": 0.2},
            {"from": "c", "to": "a", "reactance": 0.15, "limit": 45},
        ],
        "hvdc": [{"from": "a", "to": "c", "limit": 25}],
        "storage": [
            {"bus": "c", "power": 12, "energy": 30, "efficiency": 0.8, "cost": 1},
            {"bus": "b", "power": 4, "energy": 12, "efficiency": 0.9, "initial": 9},
        ],
    }
    market = ms.load({"grid": grid})
    parts = dict(market.grid.parts)

    def change(key, **columns):
        parts[key] = replace(parts[key], **{k: np.array(own, float) for k, own in columns.items()})

    change("lines", shift=[0, 0.5, 0])
    change("links", lower=[6], efficiency=[0.95], cost=[2], ramp_up=[4], ramp_down=[5])
    change("storage", loss=[0.01, 0.02], inflow=[0, 7], min_mwh=[2, 1], least_in=[0.5, 0])
    change("storage", least_out=[0, 0.5], holding_cost=[0.1, 0.2], spill_cost=[0, 0.5])
    tonnes = sp.csc_array(np.tile([[2 * 1.0, 2 * 0.5, 2 * 0.4]], len(_LOADS)))
    parts["global_constraints"] = GlobalConstraints(
        ("CO2",), ("t",), np.array([-np.inf]), np.array([1250.0]), tonnes, np.array([[0, 0.3]])
    )
    return replace(market, grid=replace(market.grid, parts=parts))
