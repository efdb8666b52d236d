"""Figures show the result's own numbers, and say when it is no equilibrium."""

import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import market_sim as ms
from market_sim.viz.animation import RoundFrames
from market_sim.viz.style import png

OF_A_RESULT = [
    "prices",
    "loads",
    "trajectories",
    "price_demand",
    "grid",
    "roads",
    "networks",
    "allocation",
]


def words(figure):
    png(figure)
    return " ".join(text.get_text() for text in figure.findobj(Text))


def line(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label() == label).get_xydata()


@pytest.mark.parametrize("name", OF_A_RESULT)
def test_a_failed_run_says_so(name):
    draw = getattr(ms.viz, f"plot_{name}")
    assert "Not converged" not in words(draw(ms.clear(ms.load())))
    assert "Not converged" in words(draw(ms.clear(ms.load(), max_rounds=2)))
    assert "nfeasible" in words(draw(ms.clear(ms.load("eleven-zones", {"grid.load_scale": 3}))))


def test_prices_are_drawn_by_name_on_the_callers_axes():
    result, figure = ms.clear(ms.load("cobweb")), Figure()
    assert ms.viz.plot_prices(result, figure.subplots()) is figure
    assert list(line(figure, "South")[:, 1]) == list(result.history["lmp.South"])


def test_plane_has_the_closed_form_curves():
    figure = ms.viz.plot_price_demand(ms.clear(ms.load("price-step"), "damped"), "City")
    supply, demand = line(figure, "supply"), line(figure, "demand")
    assert demand[:, 0] == pytest.approx(2 * (70 - demand[:, 1]))
    assert supply[supply[:, 0] < 49.9, 1] == pytest.approx(20)
    assert supply[supply[:, 0] > 50.1, 1] == pytest.approx(60)
    assert line(figure, "equilibrium")[0] == pytest.approx([50, 45])


def test_convergence_welfare_and_day():
    market = ms.load("two-routes")
    assert "undamped" in words(
        ms.viz.plot_convergence(ms.clear(market, rule) for rule in ("proximal", "undamped"))
    )
    assert "+250" in words(ms.viz.plot_welfare(ms.welfare(market)))
    hours = [{"hour": "dawn", "City": 100}, {"hour": "noon", "City": 900}]
    day = ms.clear_day(ms.load("price-step", {"grid.hours": hours}))
    assert "1 of 2 hours have no equilibrium" in words(ms.viz.plot_day(day))


def test_names_are_not_read_as_mathematics():
    name = r"$\broken{$"
    grid = {"buses": [{"id": name, "load": 5}], "generators": [{"bus": name, "linear": 3}]}
    result = ms.clear(ms.load({"name": name, "grid": grid}))
    for draw in (ms.viz.plot_trajectories, ms.viz.plot_grid, ms.viz.plot_price_demand):
        assert "broken" in words(draw(result))


def test_animation_has_a_frame_a_round():
    result = ms.clear(ms.load("price-step"))
    ms.viz.write_animation(result, "rounds.gif")
    with Image.open("rounds.gif") as gif:
        assert gif.n_frames == result.rounds
    with pytest.raises(ms.InputError, match="exists"):
        ms.viz.write_animation(result, "rounds.gif")


@pytest.mark.slow
def test_the_papers_figures_also_run_offline():
    command = [sys.executable, "-m", "experiments.figures", "paper", "--scenario", "eleven-zones"]
    subprocess.run([*command, "--out", Path.cwd()], cwd=ROOT, check=True)
    assert sorted(path.name for path in Path().glob("*.png")) == [
        f"paper-figure-{n}.png" for n in (4, 5, 6)
    ]


def test_a_frame_keeps_nothing_of_the_frames_before_it():
    result = ms.clear(ms.load("price-step"), update="averaged", max_rounds=45)
    stage = RoundFrames(result, 50)
    for rounds in (1, 2, 3, result.rounds, 0, 2):
        assert stage.frame(result, rounds) == RoundFrames(result, 50).frame(result, rounds)
