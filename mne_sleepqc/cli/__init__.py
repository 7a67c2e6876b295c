"""Check, repair, stage and curate sleep recordings."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .._version import __version__
from .common import EXIT_FAILED, EXIT_INTERRUPTED, PROGRAM, UsageError, print_error

#: Each is a module here with ``add_arguments(parser)`` and ``run(args)``.
COMMANDS = ("check", "fix", "stage", "train", "bids", "report", "audit", "review", "export", "demo")


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description=__doc__,
        epilog="Exit status: 0 done; 1 some input failed, or --strict met findings; 2 wrong usage.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run_command=module.run, command_parser=command)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print_error(message, level="warning")


def _run(argv: Sequence[str] | None) -> int:
    args = _build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return args.run_command(args)
    except UsageError as error:
        args.command_parser.error(str(error))
        raise
    except BrokenPipeError:
        raise
    except (ValueError, OSError, ImportError) as error:
        # Bad input, a full disk or an absent extra. Anything else is a bug, and keeps its trace.
        named = isinstance(error, OSError) and error.filename and error.strerror
        print_error(f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
        return EXIT_FAILED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console that is not UTF-8 shows an escape where it lacks a character.
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print(f"{PROGRAM}: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_FAILED
    return status
