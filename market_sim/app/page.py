"""The page's components. Names from users' files reach it as text, never as markup."""

import base64
import threading
from collections.abc import Callable
from dataclasses import replace
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from market_sim.app.classroom import Catalogue, Choice, Classroom
from market_sim.clearing.rules import RULES
from market_sim.formats import markup
from market_sim.formats.numerals import money, number
from market_sim.results.result import Result
from market_sim.results.wording import check_lines
from market_sim.viz.reference import liveliest
from market_sim.viz.style import is_sound

_MOST_BUSES = 11
_REST_SECONDS = 0.25
_STYLE = files("market_sim.app").joinpath("page.css").read_text("utf-8")

catalogue = Catalogue({}, {})  # the server fills it in before the first visit


class _Dial(NamedTuple):
    """A slider counts whole notches: the browser would round anything else, and call it a move."""

    field: str
    words: str
    notch: float
    least: int
    most: int
    enabled: bool


@solara.component
def Page() -> None:
    choice, choose = solara.use_state(catalogue.opening(next(iter(catalogue.sources))))
    solara.Title("market-sim")
    solara.Style(_STYLE)
    with solara.Sidebar():
        _Controls(choice, choose)
    # Mesa's controls remember that a run has ended. Leaving them out for one pass resets them.
    seated, seat = solara.use_state(choice)
    solara.use_effect(lambda: seat(choice), [choice])
    if seated == choice:
        _Room(choice)


@solara.component
def _Controls(choice: Choice, choose: Callable[[Any], None]) -> None:
    def setter(field: str) -> Callable[[Any], None]:
        return lambda value: choose(lambda latest: replace(latest, **{field: value}))

    def open_scenario(name: str) -> None:
        choose(catalogue.opening(name, choice.update, choice.step))

    opening = catalogue.opening(choice.scenario)
    with solara.Card("Market"):
        solara.Select("Scenario", list(catalogue.sources), choice.scenario, open_scenario)
        solara.Select("Rule", list(RULES), choice.update, setter("update"))
        damps = choice.update in ("damped", "anderson")
        drivers, companies = (
            bool(catalogue.energies(choice.scenario, kind)) for kind in ("ev", "datacenter")
        )
        charge, job = ((energy or 10) / 10 for energy in (opening.charging_kwh, opening.job_kwh))
        for dial in (
            _Dial("step", "Step: {:g}", 0.05, 1, 20, damps),
            _Dial("charging_kwh", "Charging energy: {:g} kWh a vehicle", charge, 0, 30, drivers),
            _Dial("job_kwh", "Job energy: {:g} kWh a job", job, 0, 30, companies),
            _Dial("line_percent", "Line capacity: {:g}%", 5, 1, 40, True),
        ):
            _Slider(dial, getattr(choice, dial.field), setter(dial.field))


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
    with solara.Column(gap="0", classes=[f"slider-{dial.field}"]):
        solara.Text(dial.words.format(shown), style=None if dial.enabled else "opacity: 0.5")
        solara.v.Slider(
            v_model=notches.value,
            on_v_model=notches.set,
            min=dial.least,
            max=dial.most,
            disabled=not dial.enabled,
            hide_details=True,
        )


@solara.component
def _Room(choice: Choice) -> None:
    class Chosen(Classroom):
        """Mesa's Reset calls the model's class, with no arguments."""

        def __init__(self) -> None:
            super().__init__(choice)

    model = solara.use_reactive(solara.use_memo(Chosen, []))
    SolaraViz(model, name="market-sim", play_interval=200)
    _View(model.value)


@solara.component
def _View(model: Classroom) -> None:
    update_counter.get()
    if (result := model.result) is None:
        parts = [_verdict("bad", "", model.problem)]
    else:
        data = base64.b64encode(model.picture(result)).decode("ascii")
        described = "The price-demand plane, the grid and the residual"
        parts = [_status(result), f'<img alt="{described}" src="data:image/png;base64,{data}">']
        parts += [_numbers(result), *map(markup.paragraph, check_lines(result))]
    solara.HTML("div", unsafe_innerHTML="".join(parts), attributes={"id": "classroom"})


def _status(result: Result) -> str:
    if result.reason != "running":
        return _verdict(
            "good" if is_sound(result) else "bad", f"{result.headline}.", result.message
        )
    if not result.rounds:
        return _verdict("", "Round 0.", f"{result.market.description} Press Step, or play.")
    residual, cost = result.record["residual"][-1], money([result.generation_cost])[0]
    return _verdict(
        "", f"Round {result.rounds}.", f"Residual {residual:.1e}. Generation cost ${cost}."
    )


def _verdict(tone: str, headline: str, words: str) -> str:
    return f'<div id="verdict" class="{tone}"><b>{escape(headline)}</b> {escape(words)}</div>'


def _numbers(result: Result) -> str:
    if not result.rounds:
        return ""
    buses, record = sorted(liveliest(result, _MOST_BUSES)), result.record
    rows = [
        ["LMP, $/MWh", *(number(price, 2) for price in record["lmp"][-1, buses])],
        ["Flexible MW", *(number(load, 1) for load in record.by_bus("load")[-1, buses])],
    ]
    return markup.table(["", *(result.market.buses[bus] for bus in buses)], rows)
