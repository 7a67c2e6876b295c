"""See the signal behind any mark, stage or finding in a browser, and correct it."""

import argparse
import os
import secrets
import socket
import sys
import threading
import webbrowser
from pathlib import Path

from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("source", type=Path, metavar="SOURCE", help="a recording, a folder or a BIDS dataset")
    add("--decisions", type=Path, metavar="FILE", help="the table (default: that with SOURCE)")
    add("--audit", type=Path, metavar="OUT", help="an audit's folder (default: one nearby)")
    add("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 (default: 0, a free one)")
    add("--no-browser", action="store_true", help="only print the address")
    add_scoring_options(parser)


def run(args: argparse.Namespace) -> int:
    """Print the address, and serve until Ctrl-C."""
    if not 0 <= args.port <= 65535:
        raise common.UsageError(f"--port is {args.port}, not a number from 0 to 65535")
    for path in filter(None, (args.source, args.audit)):
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Check the name and the folder.")
    reading, token = scoring_keywords(args), secrets.token_urlsafe(24)
    try:
        listener = socket.create_server(("127.0.0.1", args.port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise OSError(f"Port {args.port} cannot be used: {cause}. Give --port 0.") from None
    with listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/"
        print(address, flush=True)

        from ..review.server import serve
        from ..review.session import Review

        with Review(args.source, args.decisions, args.audit, reading) as review:
            saved = f"Each decision is saved at once in {review.decisions}."
            [saving] = review.notices.get("saving", [saved])
            print(printable(saving), "Ctrl-C stops.", file=sys.stderr)
            # Without a screen, Linux would start a text browser in this terminal.
            has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
            if has_screen and not args.no_browser:
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
            serve(review, token, listener)
    return common.EXIT_DONE
