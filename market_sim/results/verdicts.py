"""The verdict on a run: why it ended, its checks, or the cause of its infeasibility."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from market_sim._residual import Residual
from market_sim.results.shortfall import Shortfall

__all__ = ["Check", "Shortfall", "Standing", "Stop", "Verdict"]


@dataclass(frozen=True)
class Stop:
    reason: str
    message: str
    period: int | None = None
    unlimited: bool = False  # it is proved that demand has no limit, so no equilibrium exists


@dataclass(frozen=True)
class Standing:
    """Whether the equilibrium under an answer can be relied on, and if not, why."""

    status: str = "converged"
    passed: bool = True
    message: str = ""

    @property
    def sound(self) -> bool:
        return self.status == "converged" and self.passed

    @property
    def words(self) -> str:
        verdict = "a check failed" if self.status == "converged" else self.status.replace("_", " ")
        return f"{verdict}. {self.message}"


@dataclass(frozen=True)
class Verdict:
    """One check: residuals, each of which must be at most `tolerance`, relatively."""

    residuals: tuple[Residual, ...]
    tolerance: float
    failure: str = ""  # why the check could not be carried out

    @property
    def passed(self) -> bool:
        return not self.failure and all(r.relative <= self.tolerance for r in self.residuals)

    @property
    def worst(self) -> Residual | None:
        return max(
            self.residuals, key=lambda r: (r.relative != r.relative, r.relative), default=None
        )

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
        """With each check's worst residual alone."""
        both = (
            own and replace(own, residuals=(own.worst,) if own.worst else ())
            for own in (self.certificate, self.central)
        )
        return Check(next(both), next(both), self.notes)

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
