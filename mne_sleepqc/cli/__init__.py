"""Check, repair, stage and curate sleep recordings."""

import argparse
import glob
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from .._version import __version__
from .common import EXIT_FAILED, EXIT_INTERRUPTED, PROGRAM, UsageError, print_error

#: Each is a module here with ``add_arguments(parser)`` and ``run(args)``.
COMMANDS = ("check", "fix", "stage", "train", "bids", "report", "audit", "review", "export", "demo")


def _build_parser(names: Sequence[str] = COMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description=__doc__,
        epilog="Exit status: 0 done; 1 some input failed, or --strict met findings; 2 wrong usage.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run_command=module.run, command_parser=command)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print_error(message, level="warning")


def _matches(path: Path) -> list[Path]:
    """Return the files that ``*`` and ``?`` stand for, which Windows' shells leave to us."""
    if os.path.lexists(path) or not {"*", "?"} & set(str(path)):
        return [path]
    pattern = os.path.expanduser(path).replace("[", "[[]")  # noqa: PTH111
    return sorted(map(Path, glob.glob(pattern))) or [path]  # noqa: PTH207


def _expand_wildcards(args: argparse.Namespace) -> None:
    for name, value in vars(args).items():
        if isinstance(value, list) and all(isinstance(item, Path) for item in value):
            setattr(args, name, [match for path in value for match in _matches(path)])
        elif name in ("root", "source") and isinstance(value, Path):
            first, *others = _matches(value)
            if others:
                args.command_parser.error(f"{value} matches several; name one, or their folder")
            setattr(args, name, first)


def _run(argv: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # The other commands' imports would only slow this one's start.
    args = _build_parser([w for w in words[:1] if w in COMMANDS] or COMMANDS).parse_args(words)
    _expand_wildcards(args)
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
        from ..cohort.runner import explain

        print_error(explain(error))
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
