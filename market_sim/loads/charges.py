"""The ability to be charged tolls and fees."""

from collections.abc import Mapping

from market_sim._types import Floats
from market_sim.loads.protocol import Response
from market_sim.loads.system import LoadSystem


class Chargeable(LoadSystem):
    def charges_paid(self, response: Response) -> float:
        """In $ an hour: transfers, which are no part of the social cost."""
        raise NotImplementedError

    def corrective_charges(self, optimum: Response) -> dict[str, Floats]:
        """The charges under which selfish agents choose `optimum`."""
        raise NotImplementedError

    def with_charges(self, charges: Mapping[str, Floats]) -> LoadSystem:
        """The system with `charges` in place of its own."""
        raise NotImplementedError
