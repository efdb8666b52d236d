"""The central check: a run against P_GCE, in all that is the same at every equilibrium."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from market_sim._residual import Residual
from market_sim.checks.central import central_outcome
from market_sim.checks.certificate import certify, of_system, system_scales
from market_sim.errors import SolverError
from market_sim.grid.program import places
from market_sim.loads.programs import Convex
from market_sim.results.result import Outcome
from market_sim.results.verdicts import Check, Verdict
from market_sim.scenarios.market import Market

_CANCELLING = 1e-7  # of sums that cancel, this share counts in a scale, for their rounding


def compare_with_central(
    market: Market,
    ours: Outcome,
    certificate: Verdict,
    central: Callable[[], Outcome] | None = None,
) -> Check:
    """Prices and generation cost need not be unique. A difference in them fails the check, unless
    it is shown to be one between two equilibria."""
    # Errors in the solution are a condition number larger than errors in its conditions.
    tolerance = min(10 * certificate.tolerance, 1e-3)
    try:
        theirs = central() if central else central_outcome(market, "equilibrium", ours)
    except SolverError as error:
        return Check(certificate, Verdict((), tolerance, f"P_GCE was not solved: {error}"))
    grid, residuals = market.grid, []
    money = stakes(market, theirs)
    if not np.isnan(excess := objective(market, ours) - objective(market, theirs)):
        residuals.append(Residual.of("objective", excess, "$", money))
    for name, scales in system_scales(market, theirs).items():
        both = ours.responses[name], theirs.responses[name]
        residuals += of_system(name, market.having(Convex)[name].differences(*both, scales))
    lmp, cost = theirs.dispatch.lmp, ours.dispatch.cost(grid) - theirs.dispatch.cost(grid)
    open_questions = [
        Residual.of("generation cost", cost, "$", money),
        Residual.of("prices", ours.dispatch.lmp - lmp, "$/MWh", grid.price_levels(lmp)),
    ]
    differing = [residual for residual in open_questions if residual.relative > tolerance]
    if not (differing and certificate.passed and _both_right(market, ours, theirs, certificate)):
        return Check(certificate, Verdict((*residuals, *open_questions), tolerance))
    notes = tuple(
        f"Not unique: {residual.name}. The central solution differs by {residual.value:.3g} "
        f"{residual.unit}, and each solution is an equilibrium at the other's prices too."
        for residual in differing
    )
    residuals += [residual for residual in open_questions if residual not in differing]
    return Check(certificate, Verdict(tuple(residuals), tolerance), notes)


def objective(market: Market, outcome: Outcome) -> float:
    """That of P_GCE; NaN if some system has no potential."""
    potentials = (response.potential for response in outcome.responses.values())
    return outcome.dispatch.cost(market.grid) + sum(potentials)


def bill(market: Market, outcome: Outcome) -> float:
    """What the flexible loads pay, with every price counted as positive and not as zero."""
    price = market.grid.price_levels(outcome.dispatch.lmp)[market.layout.bus]
    return float(price @ np.abs(outcome.stacked_load()))


def stakes(market: Market, outcome: Outcome) -> float:
    """What errors in cost are measured against: the part that the flexible loads can change."""
    grid, dispatch = market.grid, outcome.dispatch
    generation = float(grid.price_levels(dispatch.lmp)[grid.offer_bus] @ np.abs(dispatch.output))
    if not (paid := bill(market, outcome)):
        paid = generation
    sums = [part for own in outcome.responses.values() for part in (own.potential, own.disutility)]
    gross = generation + abs(dispatch.cost(grid)) + np.nansum(np.abs(sums))
    return float(paid + _CANCELLING * gross)


def _both_right(market: Market, ours: Outcome, theirs: Outcome, certificate: Verdict) -> bool:
    """In a convex market, any equilibrium's prices support any other's quantities.

    The certificate weighs gains by the MW or the job, so this holds at the scale of the difference.
    """

    def crossed(quantities: Outcome, prices: Outcome) -> Outcome:
        duals = {name: getattr(prices.dispatch, name) for name in places(market.grid).rows}
        responses = {
            name: market.having(Convex)[name].at_prices_of(response, prices.responses[name])
            for name, response in quantities.responses.items()
        }
        return Outcome(replace(quantities.dispatch, **duals), responses)

    candidates = (theirs, crossed(ours, theirs), crossed(theirs, ours))
    return all(certify(market, each, certificate.tolerance).passed for each in candidates)
