"""The certificate for caps: each total adds up, keeps its limit, and is rightly priced."""

import numpy as np

from market_sim._residual import Residual
from market_sim._types import Floats
from market_sim.grid.dispatch import Dispatch
from market_sim.grid.network import Grid

_CANCELLING = 1e-6  # of terms that cancel, this share counts in a scale, for their rounding


def constraint_residuals(
    grid: Grid, dispatch: Dispatch, power: Floats, price: Floats
) -> list[Residual]:
    """`power` and `price` are, by bus, what errors are measured against.

    That the generators and storage answer to each constraint's price is judged with them.
    """
    caps, store = grid.global_constraints, grid.storage
    if not caps.names:
        return []
    output = grid.generators.by_unit(dispatch.output)
    first_level = np.nan_to_num(store.initial.reshape(grid.periods, -1)[0])
    last_level = dispatch.stored.reshape(grid.periods, -1)[-1]
    total = caps.per_mw @ output + caps.per_mwh_depleted @ (first_level - last_level)
    terms = abs(caps.per_mw) @ np.abs(output)
    terms += np.abs(caps.per_mwh_depleted) @ (np.abs(first_level) + np.abs(last_level))

    # Totals are judged as the MW that would make them, and prices as what they add to a MWh.
    bus, rate = grid.constraint_bus, caps.largest_rate
    size = np.maximum(power[bus], _CANCELLING * terms / rate)
    misreported = (total - dispatch.global_total) / rate
    breach = (total - np.clip(total, caps.lower, caps.upper)) / rate
    room = np.where(dispatch.global_dual > 0, caps.upper - total, total - caps.lower) / rate
    surcharge = dispatch.global_dual * rate / caps.period_hours
    return [
        Residual.of("global constraints add up", misreported, "MW", size),
        Residual.of("global constraints' limits", breach, "MW", size),
        Residual.of("price of a slack constraint", surcharge, "$/MWh", price[bus], room / size),
    ]
