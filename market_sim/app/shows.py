"""What the page shows of a choice. Each is played in advance, so that its axes hold still."""

import io
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from PIL import Image

from market_sim._types import Floats
from market_sim.app.choices import LEARNERS, Choice
from market_sim.app.runs import Abandoned, Watcher, clear_day_watched, clear_watched
from market_sim.errors import InputError, SolverError
from market_sim.formats.numerals import dollars, number
from market_sim.results.day import LONG, Day
from market_sim.results.wording import check_lines
from market_sim.scenarios.market import Market
from market_sim.studies.learning.study import learn
from market_sim.viz import style
from market_sim.viz.animation import Stage
from market_sim.viz.day_rounds import day_frames, rounds_of
from market_sim.viz.learning import learning_stage
from market_sim.viz.reference import liveliest

_MOST_ROUNDS, _DAYS, _MOST_COLUMNS, _DPI = 200, 60, 12, 100
_FIRST_ROUNDS = 15  # of a day, which can be shown while the rest are played
_drawing = threading.Lock()  # matplotlib's text layout is not safe across threads


class Banner(NamedTuple):
    tone: str  # good, bad, or neither
    headline: str
    words: str


class Show(NamedTuple):
    """Turns are counted from 1. With none to play, `ending` says why."""

    ending: Banner
    turns: int = 0
    turn: str = "Round"
    opening: str = ""
    progress: Callable[[int], str] = str
    draw: Callable[[int], Image.Image] | None = None
    table: Callable[[int], list[list[str]]] | None = None
    checks: tuple[str, ...] = ()
    is_whole: bool = True  # or else more turns are to come, and `ending` does not count

    def verdict(self, turn: int) -> Banner:
        if turn >= self.turns and self.is_whole:
            return self.ending
        words = self.progress(turn) if turn else f"{self.opening} Press Step, or Play."
        return Banner("", f"{self.turn} {turn}.", words)

    def picture(self, turn: int) -> bytes:
        buffer = io.BytesIO()
        if self.draw:
            with _drawing:
                self.draw(turn).save(buffer, "PNG", compress_level=1)
        return buffer.getvalue()


_recent: deque[tuple[Choice, Show]] = deque(maxlen=16)


def shows_of(choice: Choice, watcher: Watcher) -> Iterator[Show]:
    """The whole show; and before it, where that may take long, one of its first rounds."""
    if known := dict(_recent.copy()).get(choice):
        yield known
        return
    try:
        market = choice.market()
        for show in _played(market, choice, watcher):
            watcher("Drawing")
            show.picture(1)  # draws the scales now, so that the first step is as quick as any
            show = show._replace(opening=market.description)
            if show.is_whole:
                _recent.append((choice, show))
            yield show
    except Abandoned:
        raise
    except Exception as error:  # or the page would look busy for ever
        yield Show(failure(error))


def failure(error: Exception) -> Banner:
    if isinstance(error, InputError | SolverError):
        return Banner("bad", "", str(error))
    logging.getLogger(__name__).error("The page could not show a choice.", exc_info=error)
    return Banner("bad", "This cannot be shown.", f"{type(error).__name__}: {error}")


def _played(market: Market, choice: Choice, watcher: Watcher) -> Iterator[Show]:
    if len(market.hours) > LONG:
        raise InputError(f"The page shows up to {LONG} periods, and this has more.")
    if choice.update == LEARNERS:
        yield _learners(market, choice, watcher)
    elif market.day is None:
        yield _hour(market, choice, watcher)
    else:
        # With several runs of the loop, cutting one short would change where the next begins.
        if market.ties_periods and len(market.day.windows) == 1:
            first = clear_day_watched(choice, _FIRST_ROUNDS, watcher, market)
            if first.worst.stop.reason != "out_of_rounds":
                yield _day(first)
                return
            # Its last frame has a verdict, which holds only for a run that is cut short.
            yield _day(first)._replace(turns=_FIRST_ROUNDS - 1, is_whole=False)
        yield _day(clear_day_watched(choice, _MOST_ROUNDS, watcher, market))


def _hour(market: Market, choice: Choice, watcher: Watcher) -> Show:
    found = clear_watched(choice, _MOST_ROUNDS, watcher, market)
    ending, record = _ending(style.is_sound(found), found.headline, found.message), found.record
    if found.status == "infeasible" or not found.rounds:
        return Show(ending)
    watcher("Tracing supply and demand")
    buses = sorted(liveliest(found, _MOST_COLUMNS))
    names = [market.buses[bus] for bus in buses]
    return Show(
        ending,
        found.rounds,
        progress=lambda turn: (
            f"Residual {record['residual'][turn - 1]:.1e}. "
            f"Generation cost {dollars(record['generation_cost'][turn - 1])}."
        ),
        draw=partial(Stage(found, _DPI).frame, found),
        table=partial(_table, names, record["lmp"][:, buses], record.by_bus("load")[:, buses]),
        checks=tuple(check_lines(found)),
    )


def _day(found: Day) -> Show:
    worst, rounds = found.worst, rounds_of(found)
    headline = worst.headline if len(found.windows) == 1 else found.headline
    ending = _ending(found.converged and found.passed, headline, found.message)
    if found.status == "infeasible" or rounds is None:
        return Show(ending)
    return Show(
        ending,
        len(rounds.residual),
        progress=lambda turn: f"Residual {rounds.residual[turn - 1]:.1e}.",
        draw=day_frames(found, rounds, _DPI),
        table=partial(_by_period, found.market, rounds.price, rounds.load),
    )


def _learners(market: Market, choice: Choice, watcher: Watcher) -> Show:
    watcher(f"Playing ahead: {_DAYS} days")
    found = learn(market, days=_DAYS, dispersion=choice.dispersion, memory=choice.memory)
    stage, distance = learning_stage(found, _DPI), found.daily_distance

    def progress(day: int) -> str:
        shed = found.days.shed_mwh[day - 1]
        away = f"Prices are up to {distance[day - 1]:.1%} from the equilibrium's. "
        return away * found.has_target + f"{shed:,.0f} MWh were shed or spilled." * bool(shed)

    return Show(
        Banner("", f"Day {_DAYS}, the last.", " ".join(found.summary)),
        _DAYS,
        "Day",
        progress=progress,
        draw=lambda day: stage.frame(day, f"{style.text(market.name, 50)}, learners. Day {day}."),
    )


def _ending(sound: bool, headline: str, message: str) -> Banner:
    return Banner("good" if sound else "bad", f"{headline}.", message)


def _by_period(market: Market, price: Floats, load: Floats, turn: int) -> list[list[str]]:
    shown = slice(None, None, -(-len(market.hours) // _MOST_COLUMNS))
    names = [label.rpartition(" ")[2] for label in market.hours[shown]]
    return _table(names, price[:, shown], load[:, shown], turn)


def _table(names: list[str], price: Floats, load: Floats, turn: int) -> list[list[str]]:
    return [
        ["", *names],
        ["LMP, $/MWh", *(number(own, 2) for own in price[turn - 1])],
        ["Flexible MW", *(number(own, 1) for own in load[turn - 1])],
    ]
