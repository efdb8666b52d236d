"""A plugin: loads that switch in blocks, as a black box."""

from collections.abc import Sequence

import numpy as np

import market_sim as ms


class Blocks:
    """At every bus, block k takes `mw[k]` while the price is below `bid[k]`."""

    def __init__(self, buses: Sequence[str], mw: Sequence[float], bid: Sequence[float]) -> None:
        order = np.argsort(bid)[::-1]
        self.buses, self.mw, self.bid = buses, np.array(mw)[order], np.array(bid)[order]

    def respond(self, signal: ms.PriceSignal) -> ms.Response:
        ahead = self.mw.cumsum() - self.mw
        surplus = self.bid - (signal.intercept[:, None] + signal.slope[:, None] * ahead)
        with np.errstate(divide="ignore", invalid="ignore"):
            taken = np.where(surplus > 0, np.minimum(surplus / signal.slope[:, None], self.mw), 0)
        worth = float((taken @ self.bid).sum())
        return ms.Response(taken.sum(axis=1), disutility=-worth, potential=-worth)


class OpenBlocks(Blocks):
    """The same with its program, so that the right answer can be found."""

    def program(self, objective: str) -> ms.ConvexProgram:
        count = len(self.buses)
        return ms.ConvexProgram(
            load=np.kron(np.eye(count), np.ones(len(self.mw))),
            cost=-np.tile(self.bid, count),
            upper=np.tile(self.mw, count),
            scale=self.mw.mean(),
        )


KINDS = {"blocks": Blocks}
