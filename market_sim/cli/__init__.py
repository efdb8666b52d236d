"""The `market-sim` command. Nothing heavy is imported until a command needs it."""

import atexit
import contextlib
import errno
import gc
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from market_sim.cli import commands
from market_sim.cli.parser import build_parser
from market_sim.errors import InputError, InputWarning, SolverError

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # the second is what Windows reports
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != 10}


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _spare_the_collector()
    parser, asked = build_parser(), io.StringIO()
    try:
        with contextlib.redirect_stdout(asked):  # argparse would hide a failed write
            arguments = parser.parse_args(argv)
    except SystemExit as end:
        raise SystemExit(_show(asked.getvalue().rstrip(), int(end.code or 0))) from None
    if arguments.command is None:
        return _show(parser.format_help().rstrip(), commands.OK)
    try:
        # Standard output is for the answer alone, whatever a plugin prints.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.simplefilter("default", InputWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing")
            warnings.showwarning = _show_warning
            reply = getattr(commands, arguments.command)(arguments)
    except InputError as error:
        _say(f"error: {error}", sys.stderr)
        return commands.BAD_INPUT
    except (OSError, MemoryError) as error:
        _say(f"error: {str(error) or 'there is not enough memory'}", sys.stderr)
        return commands.BAD_INPUT
    except SolverError as error:
        _say(f"error: {error}", sys.stderr)
        reply = commands.Reply(
            commands.FAILED, "", {"status": "not_converged", "message": str(error)}
        )
    except KeyboardInterrupt:
        resume = "; the same command goes on from here" * (arguments.command == "sweep")
        _say(f"Interrupted{resume}.", sys.stderr)
        return commands.INTERRUPTED
    as_json = getattr(arguments, "json", False)
    text = json.dumps(reply.data, allow_nan=False, indent=2) if as_json else reply.text
    return _show(text, reply.status)


def _spare_the_collector() -> None:
    """Looking through all that is imported, again and again, takes a fifth of a short command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _show(text: str, status: int) -> int:
    """A reader that has had enough, as `head` does, changes no verdict."""
    if error := _say(text, sys.stdout):
        _say(f"error: standard output cannot be written: {error.strerror}", sys.stderr)
    return commands.BAD_INPUT if error and error.errno not in _CLOSED_PIPE else status


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say(f"warning: {message}", sys.stderr)


def _say(text: str, stream: Any) -> OSError | None:
    """Names come from users' files, so what the terminal cannot or must not get is escaped."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    safe = text.translate(_ESCAPES).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(safe, end="\n" * bool(safe), file=stream, flush=True)
    except OSError as error:
        with contextlib.suppress(OSError):  # or Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None
