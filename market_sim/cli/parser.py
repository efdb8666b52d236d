"""The commands and their flags."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from market_sim import __version__
from market_sim.clearing.rules import RULES
from market_sim.scenarios.builtin import DEFAULT

_EXITS = """exit status:
  0  converged and checked      3  not converged, or a check failed
  2  bad input                  4  infeasible"""

# The flags that are keywords of `clear`; one that is not given keeps its default there.
LOOP_FLAGS: dict[str, dict[str, Any]] = {
    "update": {
        "choices": list(RULES),
        "metavar": "RULE",
        "help": f"{', '.join(RULES)} (default proximal)",
    },
    "step": {"type": float, "metavar": "A", "help": "for damped and anderson (default 0.5)"},
    "tolerance": {"type": float, "metavar": "T", "help": "on the residual (default 1e-7)"},
    "max_rounds": {"type": int, "metavar": "K", "help": "default 500"},
    "check": {
        "choices": ["auto", "both", "certificate"],
        "help": "auto (default) runs both checks, unless the central program is out of reach",
    },
    "start_prices": {"type": float, "metavar": "P", "help": "$/MWh to start from, at every bus"},
    "damp": {"choices": ["loads", "prices"], "help": "what the damped rules damp (default loads)"},
    "value_of_lost_load": {"type": float, "metavar": "P", "help": "$/MWh (default 10000)"},
    "participation": {"type": float, "metavar": "F", "help": "share that responds in a round"},
    "delay": {"type": int, "metavar": "K", "help": "rounds by which responses come late"},
    "noise": {"type": float, "metavar": "P", "help": "deviation of the prices seen, in $/MWh"},
    "seed": {"type": int, "metavar": "N", "help": "of the noise (default 0)"},
}


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="market-sim",
        description="Simulate electricity markets whose loads can move.\n"
        "Start with: market-sim run",
        epilog=_EXITS,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"market-sim {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, *shared: str) -> ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        _add_shared(sub, shared)
        return sub

    run = command(
        "run", "clear a market, and check the result", "scenario", "plugin", "json", "out", "loop"
    )
    run.add_argument(
        "--jobs", type=int, metavar="N", help="for a long horizon (default: all cores)"
    )
    run.add_argument("--settlement", action="store_true", help="show who pays and who is paid")
    run.add_argument(
        "--corrective-charges",
        action="store_true",
        help="add the tolls and fees that make it efficient",
    )

    command(
        "welfare",
        "compare the equilibrium with the social optimum",
        "scenario",
        "plugin",
        "json",
        "out",
        "loop",
    )
    command("stability", "find which fixed steps converge", "scenario", "plugin", "json")
    command("dispatch", "dispatch the stationary load alone", "scenario", "plugin", "json")

    study = ("scenario", "plugin", "json", "out", "loop")
    impact = command("impact", "what one load system costs everyone else", *study)
    impact.add_argument("--of", required=True, metavar="NAME", help="the load system")
    headroom = command("headroom", "how much more constant load each bus can take", *study)
    headroom.add_argument(
        "--bus", action="append", metavar="B", help="repeat it for more (default: all)"
    )
    headroom.add_argument(
        "--curtail",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="of its energy that may go unserved (default 0)",
    )
    command("emissions", "total and marginal emissions", *study)

    learn = command("learn", "let loads learn from day to day", "scenario", "plugin", "json", "out")
    for flag, kind, letter, words in (
        ("days", int, "N", "how many to play (default 200)"),
        ("dispersion", float, "D", "of drivers' choices, in $ (default 1)"),
        ("memory", float, "M", "the share of a memory that a day leaves (default 0.8)"),
        ("value-of-lost-load", float, "P", "in $/MWh (default 10000)"),
        ("seed", int, "S", "of the random draws (default 0)"),
    ):
        learn.add_argument(f"--{flag}", type=kind, metavar=letter, help=words)

    assign = command("assign", "find the user equilibrium of a TNTP network", "json")
    assign.add_argument("network", metavar="NET.tntp")
    assign.add_argument("trips", metavar="TRIPS.tntp")
    assign.add_argument("--gap", type=float, metavar="G", help="relative (default 1e-10)")
    assign.add_argument("--toll-weight", type=float, metavar="X", help="time per unit of toll")
    assign.add_argument(
        "--distance-weight", type=float, metavar="X", help="time per unit of length"
    )
    assign.add_argument("--method", choices=["pairwise", "classic", "biconjugate"])
    assign.add_argument("--max-iterations", type=int, metavar="K", help="default 1000")
    assign.add_argument("--out", type=Path, metavar="FILE.csv", help="save the link flows")
    assign.add_argument("--overwrite", action="store_true", help="replace an earlier FILE.csv")

    sweep = command(
        "sweep", "run an experiment; run it again to finish what is missing", "plugin", "json"
    )
    sweep.add_argument("experiment", type=Path, metavar="EXPERIMENT.toml")
    sweep.add_argument("--out", type=Path, metavar="DIR", help="default runs/EXPERIMENT")
    sweep.add_argument("--jobs", type=int, metavar="N", help="local processes (default: all cores)")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")

    report = command("report", "write the HTML report of a saved run")
    report.add_argument("folder", type=Path, metavar="RUN_DIR")
    report.add_argument("--out", type=Path, metavar="FILE.html", help="default RUN_DIR/report.html")
    report.add_argument("--gif", type=Path, metavar="FILE.gif", help="also animate the rounds")
    report.add_argument("--overwrite", action="store_true", help="replace earlier FILEs")

    app = command("app", "serve the live classroom page on this machine", "scenario", "plugin")
    app.add_argument("--port", type=int, default=8765, help="default 8765")
    app.add_argument("--no-browser", action="store_true", help="do not open the page")

    command("examples", "list the built-in scenarios", "json")
    new = command("new", "write a commented starter scenario")
    new.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path("market.toml"),
        metavar="FILE",
        help="default market.toml",
    )
    new.add_argument("--overwrite", action="store_true", help="replace an earlier FILE")
    return parser


def _add_shared(parser: ArgumentParser, shared: tuple[str, ...]) -> None:
    if "scenario" in shared:
        what = f"a TOML file, a MATPOWER or PyPSA case, or a built-in name (default {DEFAULT})"
        parser.add_argument("scenario", nargs="?", default=DEFAULT, metavar="SCENARIO", help=what)
        change = "change a key of the scenario: loads.ev.energy_kwh=5"
        parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=change)
    if "plugin" in shared:
        purpose = "run this Python file for its load kinds"
        parser.add_argument("--plugin", action="append", default=[], metavar="FILE", help=purpose)
    if "json" in shared:
        parser.add_argument("--json", action="store_true", help="print one JSON object")
    if "out" in shared:
        parser.add_argument(
            "--out", type=Path, metavar="DIR", help="save it, with tables and a report"
        )
        parser.add_argument(
            "--overwrite", action="store_true", help="replace an earlier run in DIR"
        )
    if "loop" in shared:
        loop = parser.add_argument_group("the loop")
        for name, details in LOOP_FLAGS.items():
            loop.add_argument(f"--{name.replace('_', '-')}", **details)
