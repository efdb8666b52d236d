"""Chooses the solver path. Every threshold of size is here, and docs/solvers.md measures each."""

import os

from market_sim.errors import InputError

ACCELERATOR_SWITCH = "MARKET_SIM_ACCELERATOR"

_BUSES_TO_SKIP_SHARPENING = 1000
_OFFERS_TO_DISPATCH_ROUGHLY = 10_000
_VARIABLES_TO_ACCELERATE = 3000

ACCURATE = 1e-8  # an error at which a large program's answer may stay unsharpened


def accelerator_is_on() -> bool:
    """The switch is an environment variable, so that worker processes inherit it."""
    value = os.environ.get(ACCELERATOR_SWITCH, "").strip().lower()
    if value not in ("", "on", "off"):
        raise InputError(f'{ACCELERATOR_SWITCH} should be "on" or "off", not "{value}"')
    return value != "off"


def accelerates(variables: int) -> bool:
    return accelerator_is_on() and variables >= _VARIABLES_TO_ACCELERATE


def error_allowed_once(buses: int) -> float:
    """The error at which a dispatch that no other will start from may stay unsharpened."""
    return ACCURATE if buses > _BUSES_TO_SKIP_SHARPENING else 0.0


def rough_dispatch_pays(offers: int, periods: int) -> bool:
    """Whether a window is so large that early rounds should ask only for `ROUGH` answers.

    `offers` counts those of all periods. Only the accelerator is quicker for being rough.
    """
    return periods > 1 and offers > _OFFERS_TO_DISPATCH_ROUGHLY and accelerator_is_on()
