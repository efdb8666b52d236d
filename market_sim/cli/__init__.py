"""The `market-sim` command. Nothing heavy is imported until a command needs it."""

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from market_sim.cli import commands
from market_sim.cli.parser import build_parser
from market_sim.errors import InputError, InputWarning, SolverError


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return commands.OK
    try:
        # Standard output is for the answer alone, whatever a plugin prints.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.simplefilter("default", InputWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing")
            warnings.showwarning = _show_warning
            answer = getattr(commands, arguments.command)(arguments)
    except InputError as error:
        _say(f"error: {error}", sys.stderr)
        return commands.BAD_INPUT
    except SolverError as error:
        _say(f"error: {error}", sys.stderr)
        answer = commands.Answer(
            commands.FAILED, "", {"status": "not_converged", "message": str(error)}
        )
    except KeyboardInterrupt:
        resume = "; the same command goes on from here" * (arguments.command == "sweep")
        _say(f"Interrupted{resume}.", sys.stderr)
        return commands.INTERRUPTED
    as_json = getattr(arguments, "json", False)
    _say(json.dumps(answer.data, allow_nan=False, indent=2) if as_json else answer.text, sys.stdout)
    return answer.status


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say(f"warning: {message}", sys.stderr)


def _say(text: str, stream: Any) -> None:
    """Names come from users' files, so no control character may reach the terminal."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    safe = text.translate({code: "?" for code in (*range(32), *range(127, 160)) if code != 10})
    try:
        if safe:
            print(safe.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
