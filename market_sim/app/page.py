"""The page and its controls. Names from users' files reach it as text, never as markup."""

import threading
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

import solara

from market_sim.app.choices import LEARNERS, Catalogue, Choice
from market_sim.app.classroom import Room
from market_sim.clearing.rules import RULES

_REST_SECONDS = 0.25
_STYLE = files("market_sim.app").joinpath("page.css").read_text("utf-8")

catalogue = Catalogue({}, {})  # the server fills it in before the first visit


class _Dial(NamedTuple):
    """A slider counts whole notches: the browser would round anything else, and call it a move."""

    name: str
    words: str
    notch: float
    least: int
    most: int
    owner: str = ""


_STEP = _Dial("step", "Step: {:g}", 0.05, 1, 20)
_LINES = _Dial("line_percent", "Line capacity: {:g}%", 5, 1, 40)
_DIALS = {
    "damped": [_STEP],
    "anderson": [_STEP],
    LEARNERS: [
        _Dial("memory", "Memory: {:g}", 0.05, 0, 19),
        _Dial("dispersion", "Drivers' dispersion: ${:g}", 0.1, 0, 30),
    ],
}


@solara.component
def Page() -> None:
    choice, choose = solara.use_state(Choice(catalogue, next(iter(catalogue.sources))))
    solara.Title("market-sim")
    solara.Style(_STYLE)
    with solara.Sidebar():
        _Controls(choice, choose)
    Room(choice).key(str(hash(choice)))  # a new key leaves the old room, and its work


@solara.component
def _Controls(choice: Choice, choose: Callable[[Any], None]) -> None:
    def setter(field: str) -> Callable[[Any], None]:
        return lambda value: choose(lambda latest: replace(latest, **{field: value}))

    def turner(number: int) -> Callable[[float], None]:
        def turned(latest: Choice, value: float) -> Choice:
            return replace(latest, turned=tuple((dict(latest.turned) | {number: value}).items()))

        return lambda value: choose(lambda latest: turned(latest, value))

    def open_scenario(name: str) -> None:
        choose(replace(choice, scenario=name, line_percent=100, turned=()))

    with solara.Card("Market"):
        solara.Select("Scenario", list(catalogue.sources), choice.scenario, open_scenario)
        solara.Select("Rule", [*RULES, LEARNERS], choice.update, setter("update"))
        for dial in (*_DIALS.get(choice.update, ()), _LINES):
            slider = _Slider(dial, getattr(choice, dial.name), setter(dial.name))
            slider.key(f"{choice.scenario}/{dial.name}")
        for number, (name, knob) in enumerate(catalogue.knobs(choice.scenario)):
            dial = _Dial(knob.key, knob.words, (knob.value or 10) / 10, 0, 30, f"{name}: ")
            slider = _Slider(dial, dict(choice.turned).get(number, knob.value), turner(number))
            slider.key(f"{choice.scenario}/{number}")


@solara.component
def _Slider(dial: _Dial, value: float, settle: Callable[[float], None]) -> None:
    """Follows the hand at once, and restarts the market only when the hand rests."""
    settled = round(value / dial.notch)
    notches = solara.use_reactive(settled)
    shown = float(f"{notches.value * dial.notch:.12g}")

    def settle_after_a_rest(moved_on: threading.Event) -> None:
        if notches.value != settled and not moved_on.wait(_REST_SECONDS):
            settle(shown)

    solara.use_thread(settle_after_a_rest, dependencies=[notches.value], intrusive_cancel=False)
    with solara.Column(gap="0", classes=[f"slider-{dial.name}"]):
        solara.Text(dial.owner + dial.words.format(shown))
        solara.v.Slider(
            v_model=notches.value,
            on_v_model=notches.set,
            min=dial.least,
            max=dial.most,
            hide_details=True,
        )
