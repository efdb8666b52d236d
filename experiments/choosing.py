"""The command line that the figures and the benchmarks share."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection

from market_sim.errors import InputError, unknown


def run_chosen(
    parser: ArgumentParser, names: Collection[str], run: Callable[[str, Namespace], None]
) -> None:
    """Run the named parts, or all. One that lacks its data is reported, and the others go on."""
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(names):
        parser.error(unknown("name", name, names))
    failures = 0
    for name in arguments.names or names:
        try:
            run(name, arguments)
        except (InputError, ModuleNotFoundError) as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            failures += 1
    sys.exit(2 if failures else 0)
