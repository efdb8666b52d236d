"""BLAS runs on one thread while a market clears, and the caller's count comes back."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import market_sim as ms


def counts():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.mark.parametrize("fails", [False, True])
def test_the_count_is_one_inside_and_is_given_back(fails):
    seen = set()

    class Watching:
        buses = ("North",)

        def respond(self, signal):
            seen.update(counts())
            return [1 / (not fails)]

    market = ms.load("cobweb").with_load("watching", Watching())
    with threadpool_limits(2, user_api="blas"):
        if counts() != {2}:
            pytest.skip("this BLAS cannot run two threads")
        try:
            assert ms.clear(market).converged
        except ms.InputError:
            assert fails
        assert (seen, counts()) == ({1}, {2})
