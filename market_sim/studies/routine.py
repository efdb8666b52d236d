"""One day after another: loads answer the prices that they remember, and are dispatched."""

from collections.abc import Mapping

import numpy as np

from market_sim._reductions import totals
from market_sim.errors import SolverError
from market_sim.grid.dispatch import FixedLoadDispatcher
from market_sim.loads.system import Habits, Learner
from market_sim.results.result import Outcome
from market_sim.scenarios.market import Market


class Routine:
    """Memories begin with the prices of the stationary load alone. `stand_ins` answer in place
    of the systems that they name."""

    def __init__(
        self, market: Market, habits: Habits, lost_load: float, stand_ins: Mapping[str, Learner]
    ) -> None:
        self._market, self._memory = market, habits.memory
        self._dispatcher = FixedLoadDispatcher(market.grid, lost_load)
        self._learners = {
            name: stand_ins.get(name) or system.learner(habits)
            for name, system in market.loads.items()
        }
        self.remembered = self._dispatcher(market.grid.load).lmp
        self.days = 0

    def play(self) -> Outcome:
        market, layout, responses = self._market, self._market.layout, {}
        self.days += 1
        for name, learner in self._learners.items():
            responses[name] = learner(self.remembered[layout.buses_of(name)])
            if not np.isfinite(responses[name].load_mw).all():
                raise SolverError(
                    f"{market.name}: on day {self.days}, {name} wants unlimited power at the "
                    "prices that it remembers; its demand needs a limit or a slope"
                )
        load = np.concatenate([[], *(own.load_mw for own in responses.values())])
        dispatch = self._dispatcher(market.grid.load + totals(layout.bus, load, len(market.buses)))
        self.remembered = self._memory * self.remembered + (1 - self._memory) * dispatch.lmp
        return Outcome(dispatch, responses)
