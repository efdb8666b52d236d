"""Anderson mixing, which speeds up both the `anderson` rule and the proximal rule."""

from collections.abc import Callable

import numpy as np

from market_sim._types import Floats

_EARLIER_ROUNDS = 8  # that are mixed with the newest
_REGULARISATION = 1e-10  # keeps the weights finite when two rounds are nearly the same
_FIRST_REACH = 20.0  # in plain steps
_REACH_GROWTH = 3.0

# Takes the samples, and returns a row for each in two arrays: its error, which is zero at the
# solution, and the state to which a plain step from it would lead.
Measure = Callable[[Floats], tuple[Floats, Floats]]


class AndersonMixer:
    """Finds the weighted mean of the last rounds in which their errors cancel best.

    A sample is an array that describes one round. While the same limits bind, the market is
    linear, so a weighted mean of samples describes a round that could have been played too.
    Weights add up to one and may be negative, so the mean can lie far beyond the samples.
    """

    def __init__(self) -> None:
        self._samples: list[Floats] = []
        self._reach = Reach()

    def mix(self, newest: Floats, measure: Measure, undo_setbacks: bool) -> Floats:
        """The sample from which to take the next plain step.

        A round whose error has grown is a setback: other limits bind now, so the earlier rounds
        are forgotten. With `undo_setbacks`, one that an extrapolation caused is forgotten too,
        and the iteration goes on from the round before it.
        """
        samples = np.array([*self._samples[-_EARLIER_ROUNDS:], newest])
        errors, next_states = measure(samples)
        error_sizes = np.sqrt((errors**2).sum(axis=1))
        error_size = error_sizes[-1]

        if len(samples) > 1 and error_size > error_sizes[-2]:
            was_extrapolated = len(samples) > 2
            kept = samples[-2] if undo_setbacks and was_extrapolated else newest
            self._samples = [kept]
            self._reach = Reach()
            return kept

        self._samples = list(samples)
        if len(samples) == 1 or error_size == 0:
            return newest
        weights = _cancelling_weights(errors, error_size)
        jump = weights @ (next_states[:-1] - next_states[-1])
        weights *= self._reach.allowed_share(float(np.linalg.norm(jump)), error_size)
        return newest + np.tensordot(weights, samples[:-1] - newest, 1)


class Reach:
    """How far an extrapolation may jump.

    Where the error hardly changes from round to round, the best mix lies far away, and most likely
    beyond the next limit. So a jump is cut to 20 plain steps, and each cut triples that length.
    """

    def __init__(self) -> None:
        self._plain_steps = _FIRST_REACH

    def allowed_share(self, jump: float, plain_step: float) -> float:
        longest = self._plain_steps * plain_step
        if jump <= longest:
            return 1.0
        self._plain_steps *= _REACH_GROWTH
        return longest / jump


def _cancelling_weights(errors: Floats, newest_size: float) -> Floats:
    """The weights of the earlier rounds, by least squares. The newest round gets the rest."""
    differences = errors[:-1] - errors[-1]
    products = differences @ differences.T
    ridge = _REGULARISATION * (products.diagonal() + newest_size**2)
    return -np.linalg.solve(products + np.diag(ridge), differences @ errors[-1])
