"""Which fixed steps converge: the loop gain at the equilibrium."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim._reductions import largest
from market_sim._threads import one_blas_thread
from market_sim._types import Floats
from market_sim.clearing.simulation import clear
from market_sim.errors import InputError, SolverError
from market_sim.formats.strict_json import plain
from market_sim.results.result import Result
from market_sim.scenarios.market import Market
from market_sim.solvers import Infeasible
from market_sim.studies.stability.feedback import Feedback
from market_sim.windows.horizon import solve_market

_NUDGE = 1e-4  # of the load's or the price's size
_NOISE = 1e-9
_MOST_MODES = 40


class _Jump(Exception):
    """A map is not continuous at the equilibrium."""


@dataclass(frozen=True, eq=False)
class Stability:
    """The damped loop, linearised at the equilibrium.

    A step a multiplies each mode by `1 - a + a * eigenvalue`. That holds near the equilibrium;
    from far away a stable step may still end in a cycle.

    Attributes:
        kind: `smooth`; `price_step`, where prices jump as load moves; or `demand_step`, where
            load jumps as prices move. On a step no fixed step converges.
        eigenvalues: Those of the price-to-load-to-price Jacobian, in the modes that loads excite.
    """

    kind: str
    eigenvalues: NDArray[np.complex128] = field(default_factory=lambda: np.empty(0, complex))

    @property
    def gain(self) -> float:
        """By how much the undamped loop multiplies an error each round."""
        return self.rate(1.0)

    @property
    def max_step(self) -> float:
        """Steps below this converge. It is above 1 where no damping is needed."""
        if self.kind != "smooth":
            return 0.0
        distance = 1 - self.eigenvalues
        return float((2 * distance.real / np.abs(distance) ** 2).min(initial=2.0))

    @property
    def best_step(self) -> float | None:
        """The step, up to 1, at which prices settle fastest."""
        if self.kind != "smooth":
            return None
        steps = min(self.max_step, 1.0) * np.linspace(1, 0, 2000, endpoint=False)
        return float(min(steps, key=self.rate))

    def rate(self, step: float) -> float:
        """The factor by which the error in prices changes each round at this step."""
        if self.kind != "smooth":
            return math.inf
        modes = self.eigenvalues if len(self.eigenvalues) else np.zeros(1)
        return float(np.abs(1 - step + step * modes).max())

    def explain(self, step: float | None = None) -> str:
        """The finding in plain words, and what to try after a run with `step` has failed."""
        if self.kind == "price_step":
            return (
                "The equilibrium sits on a price step: a unit or a line is exactly at its limit, "
                "so the dispatch posts one end of a range of prices while only one inside it "
                "clears the market. No fixed step converges; use --update proximal."
            )
        if self.kind == "demand_step":
            return (
                "At the equilibrium some load is indifferent between buses, and jumps at the least "
                "change of price. No fixed step converges; use --update proximal."
            )
        gain = f"The loop gain at the equilibrium is {self.gain:.3g}"
        if self.max_step > 1:
            finding = f"{gain}, so near it every step converges."
        else:
            finding = f"{gain}, so near it only steps below {self.max_step:.3g} converge."
        if step is None or step >= self.max_step:
            return (
                f"{finding} Try --update damped --step {self.best_step:.2g}, or --update proximal."
            )
        return (
            f"{finding} This run did not get that near: try more rounds, a smaller step, "
            "or --update proximal."
        )

    def to_dict(self) -> dict[str, Any]:
        figures = {key: getattr(self, key) for key in ("kind", "gain", "max_step", "best_step")}
        return plain({**figures, "eigenvalues": [[z.real, z.imag] for z in self.eigenvalues]})


@one_blas_thread()
def stability(market: Market) -> Stability:
    """Find the equilibrium, and measure the feedback around it by finite differences.

    Of many periods, it is the finding for the window that allows the smallest step.
    """
    found: list[Stability] = []

    def solve(window: Market, start: Result | None) -> Result:
        result = clear(window, check="certificate", start=start)
        found.append(_around(result))
        return result

    solve_market(market, solve, jobs=1)
    return min(found, key=lambda own: (own.max_step, -own.gain))


def _around(equilibrium: Result) -> Stability:
    market = equilibrium.market
    if equilibrium.status == "infeasible":
        raise InputError(f"{market.name} is infeasible. {equilibrium.message}")
    if not equilibrium.converged:
        raise SolverError(f"{market.name}: no equilibrium was found. {equilibrium.message}")
    finer = clear(market, check="certificate", tolerance=1e-10, max_rounds=50, start=equilibrium)
    loop = Feedback(finer if finer.converged else equilibrium)

    # Everything below is relative, bus by bus, so that no one size of price or load rules.
    def demand(shock: Floats) -> Floats:
        if not np.isfinite(load := loop.demand(loop.price + shock * loop.levels)).all():
            raise _Jump
        return load

    def supply(load: Floats) -> Floats:
        return (loop.supply(load) - loop.price) / loop.levels

    try:
        posted = supply(loop.load) * np.isfinite(loop.sizes)
    except Infeasible:  # the load is at the very limit of what the grid can serve
        return Stability("price_step")
    # Probe only where the loop itself can go: loads move in few directions, prices in fewer.
    shock = 0.01 * np.random.default_rng(0).normal(size=len(loop.price))
    try:
        if largest(posted) > _NUDGE and largest((demand(posted) - loop.load) / loop.sizes) > _NUDGE:
            return Stability("price_step")
        moved = demand(shock) - demand(-shock)
    except _Jump:
        return Stability("demand_step")
    if (reach := largest(moved / loop.sizes)) <= 100 * _NOISE:
        return Stability("smooth")
    try:
        first = _derivative(lambda length: supply(loop.load + length / reach * moved))
    except _Jump:
        return Stability("price_step")

    def jacobian(direction: Floats) -> Floats:
        size = largest(direction)
        return size * _derivative(lambda length: supply(demand(posted + length / size * direction)))

    try:
        return Stability("smooth", _arnoldi(jacobian, first))
    except _Jump:
        return Stability("demand_step")


def _derivative(function: Callable[[float], Floats]) -> Floats:
    """A central difference at zero, shortened until a shorter one agrees; a jump never does."""

    def change(length: float) -> Floats | None:
        try:
            return function(length) - function(-length)
        except Infeasible:
            return None

    length = _NUDGE
    wide = change(length)
    for _ in range(3):
        if wide is not None and largest(wide) <= _NOISE * length / _NUDGE:
            return np.zeros(len(wide))
        narrow = change(length / 10)
        if wide is not None and narrow is not None:
            bend = largest(10 * narrow - wide)
            if bend <= 1e-2 * largest(wide) + _NOISE:
                return wide / (2 * length)
        wide, length = narrow, length / 10
    raise _Jump


def _arnoldi(jacobian: Callable[[Floats], Floats], first: Floats) -> NDArray[np.complex128]:
    """The eigenvalues on the space that repeated rounds reach from `first`, largest first."""
    basis: list[Floats] = []
    images: list[Floats] = []
    new, size = first, largest(first)
    while largest(new) > 1e-4 * size and len(basis) < _MOST_MODES:
        basis.append(new / np.linalg.norm(new))
        images.append(new := jacobian(basis[-1]))
        size = max(map(largest, images))
        for vector in basis * 2:  # twice, to stay orthogonal in rounding
            new = new - (vector @ new) * vector
    if not basis:
        return np.empty(0, complex)
    eigenvalues = np.linalg.eigvals(np.array(basis) @ np.array(images).T).astype(complex)
    return eigenvalues[np.argsort(-np.abs(eigenvalues))]
