"""What impact, headroom and emissions share: references, saved answers and failures."""

import json
from pathlib import Path

import pytest
from helpers import cli, example, write


@pytest.mark.parametrize("number", range(1, 9))
def test_reference_questions(shared, number):
    path = shared / f"reference/questions/market-{number}.toml"
    expected = json.loads(path.with_suffix(".json").read_text())
    for share, by_bus in expected["headroom_mw"].items():
        found = cli("headroom", path, "--curtail", share, "--json").json["headroom_mw"]
        for bus, own in by_bus.items():
            assert found[bus] == pytest.approx(own, rel=1e-5)
    found = cli("emissions", path, "--json").json
    found = found["hours"][expected["hour"]] if "hours" in found else found
    for bus, both in expected["marginal_emissions"].items():
        known = {mode: own for mode, own in both.items() if own is not None}
        assert {mode: found["marginal"][bus][mode] for mode in known} == pytest.approx(
            known, abs=2e-3
        )
    found = cli("impact", path, "--of", "compute", "--json").json
    for case, cost in expected["generation_cost"].items():
        assert found[case]["generation_cost"] == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("command", [("impact", "--of", "compute"), ("headroom",), ("emissions",)])
def test_out_has_a_report_a_map_and_tables(command):
    assert cli(*command, "--out", "answer").status == 0
    kinds = {path.suffix for path in Path("answer").iterdir()}
    assert kinds >= {".csv", ".html", ".json", ".png"}
    assert cli(*command, "--out", "answer").status == 2
    assert cli(*command, "--out", "answer", "--overwrite").status == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("impact", "--of", "comput"), "compute"),
        (("headroom", "--bus", "nowhere"), "nowhere"),
        (("headroom", "--curtail", "5"), "a share"),
    ],
)
def test_bad_questions(arguments, words):
    ran = cli(*arguments)
    assert ran.status == 2 and words in ran.err


def test_a_run_that_fails_answers_nothing():
    for command in (("impact", "--of", "ev"), ("headroom",), ("emissions",)):
        ran = cli(*command, write("m.toml", example("eleven-zones")), "--max-rounds", 2, "--json")
        assert (ran.status, ran.json["status"]) == (3, "not_converged")
