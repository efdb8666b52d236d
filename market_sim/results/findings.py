"""The verdict on a run: why it ended, its checks, or the cause of its infeasibility."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from market_sim.errors import listing
from market_sim.loads.protocol import Residual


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


@dataclass(frozen=True)
class Shortfall:
    """The least load that must go unserved wherever the flexible loads move, and why."""

    unserved_mw: dict[str, float]
    surplus_mw: dict[str, float]
    lines: tuple[str, ...]
    cut_off: tuple[str, ...] = ()  # buses that are short, and joined to no unit
    ramps: tuple[str, ...] = ()
    storage: tuple[str, ...] = ()

    @property
    def total_mw(self) -> float:
        return sum(self.unserved_mw.values())

    def __str__(self) -> str:
        def where(amounts: dict[str, float]) -> str:
            ranked = sorted(amounts, key=lambda bus: -amounts[bus])
            if len(ranked) == 1:
                return f"bus {ranked[0]}"
            return "buses " + listing(f"{bus} ({_megawatts(amounts[bus])})" for bus in ranked)

        causes = []
        if self.unserved_mw:
            causes.append(
                f"{_megawatts(self.total_mw)} cannot be served at {where(self.unserved_mw)}"
            )
        if self.surplus_mw:
            surplus = _megawatts(sum(self.surplus_mw.values()))
            causes.append(
                f"{surplus} that must be generated has no taker at {where(self.surplus_mw)}"
            )
        if not causes:
            return "No flow meets the lines' limits and phase shifts, whatever the load."
        kinds = {
            f"the full line{'s' * (len(self.lines) > 1)}": self.lines,
            "the ramp of": self.ramps,
            "the limits of the storage": self.storage,
        }
        if limits := [f"{words} {listing(names)}" for words, names in kinds.items() if names]:
            reason = f", behind {'; and '.join(limits)}"
        elif self.cut_off and len(self.cut_off) == len(self.unserved_mw) + len(self.surplus_mw):
            reason = ""
        else:
            reason = ": no line is the cause, the generators' own limits are"
        if self.cut_off:
            reason += f"; no line reaches bus {listing(self.cut_off)} from any unit"
        return f"{' and '.join(causes)}{reason}."

    def to_dict(self) -> dict[str, Any]:
        return {"total_mw": self.total_mw, **asdict(self)}


def _megawatts(amount: float) -> str:
    return f"{amount:,.1f} MW" if amount >= 1 else f"{amount:.3g} MW"
