"""How much more constant load each bus can take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from market_sim.errors import listing
from market_sim.formats.frames import Frame
from market_sim.studies.answer import MODES, Answer, ByBus


@dataclass(frozen=True)
class Room:
    """`mw` is infinite where nothing limits it. `when` lists the periods that bind most."""

    mw: float
    binds: tuple[str, ...] = ()
    when: tuple[str, ...] = ()
    curtailed_hours: float = 0.0
    longest_hours: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Headroom(Answer):
    """`rooms` is by bus, with the flexible systems `fixed` and `flexible`."""

    curtail: float
    rooms: dict[str, dict[str, Room]]
    notes: tuple[str, ...] = ()
    loads_unique: bool = True

    kind = "headroom"

    @property
    def headroom_mw(self) -> dict[str, dict[str, float]]:
        return {
            bus: {mode: room.mw for mode, room in own.items()} for bus, own in self.rooms.items()
        }

    @property
    def summary(self) -> list[str]:
        if not self.rooms:
            return [f"No headroom was found: {self.standing.words}"]
        ranked = sorted(self.rooms, key=lambda bus: self.rooms[bus]["flexible"].mw)
        share = f", if {100 * self.curtail:g}% of its energy may go unserved" * bool(self.curtail)
        said = [
            f"Bus {ranked[-1]} can take {_amount(self.rooms[ranked[-1]])}{share}.",
            self._why(ranked[-1]),
        ]
        if len(ranked) > 1:
            least = ranked[0]
            said += [
                f"Bus {least}, which has the least room, can take {_amount(self.rooms[least])}.",
                self._why(least),
            ]
        return [*filter(None, said), *self.notes]

    def frames(self) -> dict[str, Frame]:
        free = [own["flexible"] for own in self.rooms.values()]
        columns: dict[str, Any] = {
            f"{mode}_mw": np.array([own[mode].mw for own in self.rooms.values()]) for mode in MODES
        }
        if self.curtail:
            columns |= {
                key: np.array([getattr(room, key) for room in free])
                for key in ("curtailed_hours", "longest_hours")
            }
        if self.market.hours:
            columns["when"] = ["".join(room.when[:1]) for room in free]
        columns["binds"] = [listing(room.binds, 2) for room in free]
        return {"headroom": Frame({"bus": list(self.rooms)}, columns)} if self.rooms else {}

    def by_bus(self) -> ByBus:
        rooms = (
            self.rooms[bus]["flexible"].mw if bus in self.rooms else math.nan
            for bus in self.market.buses
        )
        return ByBus("Headroom, with flexible loads free to move", "MW", np.array(list(rooms)), 0)

    def json_fields(self) -> dict[str, Any]:
        limits = {
            bus: {
                mode: {key: own for key, own in vars(room).items() if key != "mw"}
                for mode, room in both.items()
            }
            for bus, both in self.rooms.items()
        }
        return {
            "curtail": self.curtail,
            "headroom_mw": self.headroom_mw,
            "limits": limits,
            "loads_unique": self.loads_unique,
            "notes": self.notes,
        }

    def _why(self, bus: str) -> str:
        room = self.rooms[bus]["flexible"]
        if not room.binds:
            return ""
        when = f", most of all in period {room.when[0]}" if room.when else ""
        cut = (
            f" It is curtailed for {room.curtailed_hours:,g} h in all,"
            f" and up to {room.longest_hours:,g} h at a stretch."
        )
        return f"What binds is {listing(room.binds, 3)}{when}." + cut * bool(self.curtail)


def _amount(rooms: dict[str, Room]) -> str:
    fixed, flexible = (
        f"{rooms[mode].mw:,.1f} MW" if math.isfinite(rooms[mode].mw) else "any load"
        for mode in MODES
    )
    return (
        fixed
        if fixed == flexible
        else f"{fixed} with flexible loads held, and {flexible} if they move"
    )
