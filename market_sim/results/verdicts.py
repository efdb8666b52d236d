"""The verdict on a run: why it ended, its checks, or the cause of its infeasibility."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from market_sim._residual import Residual
from market_sim.results.shortfall import Shortfall

__all__ = ["Check", "Shortfall", "Stop", "Verdict"]


@dataclass(frozen=True)
class Stop:
    """Why the loop or a solver stopped."""

    reason: str
    message: str
    period: int | None = None  # the number of rounds in a cycle
    unlimited: bool = False  # it is proved that demand has no limit, so no equilibrium exists


@dataclass(frozen=True)
class Verdict:
    """The result of one check. It passes if no relative residual is above `tolerance`."""

    residuals: tuple[Residual, ...]
    tolerance: float
    failure: str = ""  # why the check could not be carried out

    @property
    def passed(self) -> bool:
        if self.failure:
            return False
        return all(residual.relative <= self.tolerance for residual in self.residuals)

    @property
    def worst(self) -> Residual | None:
        """The largest relative residual. One that is not a number is worse than any other."""
        return max(
            self.residuals,
            key=lambda residual: (math.isnan(residual.relative), residual.relative),
            default=None,
        )

    def brief(self) -> "Verdict":
        """The same verdict, with only its worst residual."""
        worst = self.worst
        return replace(self, residuals=(worst,) if worst else ())

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, **asdict(self)}


@dataclass(frozen=True)
class Check:
    """The certificate, and the comparison with the central program if that was run."""

    certificate: Verdict | None = None
    central: Verdict | None = None
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        certified = self.certificate is not None and self.certificate.passed
        return certified and (self.central is None or self.central.passed)

    def brief(self) -> "Check":
        """The same checks, each with only its worst residual."""
        certificate = self.certificate.brief() if self.certificate else None
        central = self.central.brief() if self.central else None
        return replace(self, certificate=certificate, central=central)

    def verdicts(self) -> dict[str, Verdict]:
        """The checks that were run, by name."""
        named = {"Certificate": self.certificate, "Central check": self.central}
        return {name: verdict for name, verdict in named.items() if verdict is not None}

    @property
    def tolerance(self) -> float:
        return self.certificate.tolerance if self.certificate else 0.0

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "certificate": self.certificate and self.certificate.to_dict(),
            "central": self.central and self.central.to_dict(),
            "notes": self.notes,
        }
