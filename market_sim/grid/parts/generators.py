"""Generators and their offers, with piecewise-linear costs cut into blocks."""

from collections.abc import Mapping

import numpy as np

from market_sim._reductions import largest
from market_sim._types import Floats
from market_sim.errors import InputError
from market_sim.formats.tables.table import Table
from market_sim.grid.network import Generators, Offers

_ROUNDED = 1e-4  # the share by which a curve's slope may dip, as rounded points make it do


def build_generators(
    table: Table, position: Mapping[str, int], emissions: Table, carbon_price: float, hours: float
) -> Generators:
    if not table.size:
        raise InputError(f"{table.label}: needs at least one generator in service")
    with table.faults_together():
        names = table.unique_ids("id", [f"G{row + 1}" for row in range(table.size)])
        bus = table.lookup("bus", position, "bus")
        lower = table.numbers("min", 0.0, infinite=-np.inf)
        upper = table.numbers("max", np.inf, infinite=np.inf)
        table.forbid((upper < 0) & (lower >= 0), "max", "a capacity should not be negative")
        table.forbid(upper < lower, "max", "is below the unit's min")
        linear, quadratic = table.numbers("linear", 0.0), table.numbers("quadratic", 0.0)
        table.forbid(quadratic < 0, "quadratic", "is negative, so the cost is not convex")
        emission, carriers = table.numbers("emission", 0.0), table.ids("carrier", [""] * table.size)
        up, down = (
            hours
            * table.numbers(
                key if key in table.cells else "ramp", np.inf, sign="non-negative", infinite=np.inf
            )
            for key in ("ramp_up", "ramp_down")
        )
    with emissions.faults_together():
        emissions.unique_ids("id")
        listed = emissions.lookup("id", {name: row for row, name in enumerate(names)}, "generator")
        emission[listed] = emissions.numbers("emission")

    constant, curved = table.numbers("constant", 0.0), np.zeros(table.size, dtype=bool)
    blocks = []
    for unit, points in enumerate(table.cells.get("curve", ())):
        if points is not None:
            own, constant[unit] = _blocks(table, unit, points, lower[unit], upper[unit])
            blocks.append(own)
            curved[unit] = True
    whole = np.array([np.arange(table.size), lower, upper, linear, quadratic])[:, ~curved]
    owner, lower, upper, linear, quadratic = np.concatenate([whole, *blocks], axis=1)
    units = owner.astype(np.intp)
    offers = Offers(units, lower, upper, linear + carbon_price * emission[units], quadratic)
    return Generators(names, bus, constant, emission, offers, up, down, tuple(carriers))


def _blocks(
    table: Table, unit: int, points: Floats, low: float, high: float
) -> tuple[Floats, float]:
    """The rows of `Offers` for one curve, and its constant. The end segments run on unbounded."""
    output, cost = points[np.r_[True, np.diff(points, axis=0).any(axis=1)][: len(points)]].T
    if low == high and len(output) and (len(output) == 1 or (output == low).any()):
        at = np.argmin(np.abs(output - low))
        return np.array([[unit], [low], [high], [0.0], [0.0]]), float(cost[at])
    if len(output) < 2 or (np.diff(output) < 1e-12).any():
        table.fail(unit, "", "its piecewise-linear cost needs two or more points of rising output")
    slope = np.diff(cost) / np.diff(output)
    rising = np.maximum.accumulate(slope)
    if (rising - slope).max() > _ROUNDED * largest(slope):
        table.fail(unit, "", "its piecewise-linear cost is not convex")
    edges = np.clip([-np.inf, *output[1:-1], np.inf], low, high)
    lower, upper = np.zeros(len(slope)), np.diff(edges)
    lower[0], upper[0] = edges[:2]
    on_first = np.clip(output[1], low, high)
    constant = (cost[:-1] + slope * (on_first - output[:-1])).max() - slope[0] * on_first
    owner, flat = np.full(len(slope), unit), np.zeros(len(slope))
    return np.array([owner, lower, upper, rising, flat]), float(constant)
