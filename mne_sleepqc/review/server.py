"""The addresses of the review app, what each action writes, and who may ask."""

from __future__ import annotations

import hmac
import logging
import re
import socket
from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.resources import files
from itertools import repeat
from typing import Any

import jinja2
import waitress
from flask import Flask, Response, abort, redirect, request, url_for
from werkzeug.exceptions import HTTPException

from ..core import wording
from ..core.findings import group_findings
from ..core.kinds import MANUAL, MARKS
from ..decisions import Decision, append_decisions, undo_decisions
from ..decisions.table import KEEP_MARKS, ONLY
from ..repair.plan_table import accept_row
from ..viz.pages.cohort import finding_image
from ..viz.pages.markup import environment, inline_script
from .nights import TOPICS, OpenNight, QueueItem, ReviewedNight
from .session import Review
from .view import View, item_link, night_values

#: Any port will do, since a tunnel may end on another. Any other name is a web page's attempt to
#: reach this server through its own DNS.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
#: Rows of the list of nights and of the queue. Filters lead to the rest.
MAX_ROWS = 500
_SCRIPT = inline_script(files(__package__) / "templates" / "review.js")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_SCRIPT['script_hash']}'; connect-src 'self'; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def serve(review: Review, token: str, listener: socket.socket) -> None:
    """Answer on a bound socket until Ctrl-C."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    app = create_app(review, token)
    waitress.create_server(app, sockets=[listener], max_request_body_size=1 << 16).run()


def create_app(review: Review, token: str) -> Flask:
    """Return the app, all of whose addresses begin with the token."""
    app = Flask(__name__, static_folder=None)
    loaders: Any = [jinja2.PackageLoader(__package__), environment().loader]
    templates = environment().overlay(loader=jinja2.ChoiceLoader(loaders))
    unguarded = app.wsgi_app

    def guarded(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        host = environ.get("HTTP_HOST", "")
        given, _, path = environ["PATH_INFO"][1:].partition("/")
        if not (
            _LOCAL_HOST.fullmatch(host)
            and environ.get("HTTP_ORIGIN") in (None, f"http://{host}")
            and hmac.compare_digest(given.encode(errors="replace"), token.encode())
        ):
            refusal = "Open the whole address that mne-sleepqc review printed."
            return Response(refusal, 403, _HEADERS, "text/plain")(environ, start_response)
        environ.update(SCRIPT_NAME=f"/{token}", PATH_INFO=f"/{path}")
        return unguarded(environ, start_response)

    app.wsgi_app = guarded  # type: ignore[method-assign]

    def page(name: str, **values: Any) -> str:
        shared = {"review": review, "topics": TOPICS, "url_for": url_for, "query": request.args}
        # The script, which states its size, has the style and itself already.
        shared["is_whole"] = "X-Size" not in request.headers
        template = templates.get_template("review.html.jinja")
        return template.render(shared | _SCRIPT | values, page=name, revision=review.revision)

    def open_item(key: str, name: str) -> tuple[ReviewedNight, list[QueueItem], QueueItem | None]:
        reviewed = review.open(key) if key in review.nights else abort(404)
        items = review.queue(key, review.seen())
        return reviewed, items, next((item for item in items if item.key == name), None)

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(HTTPException)
    @app.errorhandler(OSError)
    @app.errorhandler(ValueError)
    def explain(error: Exception) -> tuple[Any, int]:
        status, message = 400, str(error)
        if isinstance(error, HTTPException):
            status, message = error.code or 400, f"{error.name}."
        if request.method != "POST":
            return page("error", error=message), status
        remedy = " Close any program that has it open, or choose another table with --decisions."
        return {"error": message + remedy if isinstance(error, OSError) else message}, status

    @app.get("/revision")
    def revision() -> Response:
        return Response(review.revision, mimetype="text/plain")

    @app.get("/")
    def cohort() -> str:
        review.table()
        seen, nights = review.seen(), []
        for key, verdict in review.verdicts():
            done = [item.is_done for item in review.queue(key, seen)]
            nights.append((key, verdict, sum(done), len(done)))
        waiting = [(key, n.name) for key, n in review.nights.items() if key not in review.surveys]
        shown = [night for night in nights if _passes(request.args, *night[1:])]
        return page("cohort", nights=nights, shown=shown, waiting=waiting, most=MAX_ROWS)

    @app.get("/queue")
    def queue() -> str:
        items = _whole_queue(review, request.args.get("topic", ""), request.args.get("night"))
        return page("queue", items=items, most=MAX_ROWS)

    @app.get("/night/<key>")
    def night(key: str) -> Any:
        reviewed, items, item = open_item(key, request.args.get("item", ""))
        view, here = View.parse(request.args, reviewed.night), url_for("night", key=key)
        if item and "t" not in request.args:
            return redirect(here + item_link(item, reviewed.night, view.topic))
        if "go" in request.args:
            return redirect(here + view.link())
        pixels = [*map(int, re.findall(r"\d{1,5}", request.headers.get("X-Size", ""))), 1000, 500]
        findings = item.findings if item else ()
        return page(
            "night",
            **{"key": key, "view": view, "reviewed": reviewed, "items": items, "item": item},
            **night_values(view, reviewed, pixels),
            has_overview=request.headers.get("X-Overview"),
            verdict=review.verdict(key),
            plot=findings and finding_image(findings, group_findings(findings)[0]),
            repairs=review.repairs(findings),
            decisions=[(row, describe(row, reviewed.night)) for row in _steps(reviewed.rows)],
            undoable={row.action for row in review.table().rows if row.action},
        )

    @app.get("/night/<key>/<any(next, previous):way>")
    def step(key: str, way: str) -> Any:
        """Go on to the next item that is not done, in this night or the next worst."""
        topic = request.args.get("topic", "")
        items = _whole_queue(review, topic, None)[:: 1 if way == "next" else -1]
        places = [(own, item.key) for own, item in items]
        if (place := (key, request.args.get("item"))) in places:
            start = places.index(place) + 1
        else:
            start = next((at for at, (own, _) in enumerate(items) if own == key), 0)
        for own, item in items[start:] + items[:start]:
            if not item.is_done or way == "previous":
                return redirect(url_for("night", key=own, item=item.key, topic=topic or None))
        return redirect(url_for("queue", topic=topic or None))

    @app.post("/night/<key>")
    def decide(key: str) -> dict[str, Any]:
        """Write a decision or its undoing, and answer only once it is on disk."""
        form, what = request.form, request.form["do"]
        reviewed, _, item = open_item(key, form.get("item", ""))
        seen, undo = f"{key}/{form.get('item')}", {"do": "undo", "item": form.get("item", "")}
        if what in ("repair", "leave") or "plan" in form:
            repairs = review.repairs(item.findings if item else ())
            undo["plan"] = "".join("y" if row.apply else "n" for row in repairs)
            wanted = form.get("plan") or repeat("y" if what == "repair" else "n")
            for row, answer in zip(repairs, wanted, strict=False):
                if row.apply != (answer == "y"):
                    with review.editing(review.plan):
                        accept_row(review.plan, row, apply=answer == "y")
            said = "The repair is accepted in the plan" if what == "repair" else "Left as it is"
        if what == "undo":
            if form.get("action"):
                undo_decisions(review.decisions, form["action"])
            if "unsee" in form:
                review.set_seen(seen, False)
        elif what not in ("repair", "leave"):
            rows = _rows_for(form, reviewed.night)
            undo["action"] = append_decisions(review.decisions, reviewed.night.recording, rows)
            said = describe(rows[-1], reviewed.night)
        # Marks and stages count as done by the table alone.
        if item and not item.is_done and what != "undo" and (item.findings or what == "leave"):
            review.set_seen(seen, True)
            undo["unsee"] = "1"
        review.open(key)
        return {"said": "Undone."} if what == "undo" else {"said": f"Saved. {said}.", "undo": undo}

    return app


def _passes(query: Mapping[str, str], verdict: Any, n_done: int, n_items: int) -> bool:
    """Whether a night passes the filters of the list."""
    states = {
        "to-do": n_done < n_items,
        "done": n_done == n_items,
        "excluded": not verdict.included,
    }
    words = " ".join([verdict.result.name, *(group.title for group in verdict.groups)]).casefold()
    return (
        query.get("find", "").strip().casefold() in words
        and query.get("level", "") in ("", verdict.level)
        and states.get(query.get("state", ""), True)
    )


def _whole_queue(review: Review, topic: str, only: str | None) -> list[tuple[str, QueueItem]]:
    """Return the items night by night, since opening one takes a moment, and the worst first."""
    seen, keys = review.seen(), [key for key, _ in review.verdicts() if only in (None, "", key)]
    return [(k, item) for k in keys for item in review.queue(k, seen) if topic in ("", item.topic)]


def _rows_for(form: Mapping[str, str], night: OpenNight) -> list[Decision]:
    """Return the rows that an action adds to the table."""
    what, duration = form["do"], night.report.duration
    names = {"-1": ""} | {str(at): c.name for at, c in enumerate(night.report.channels)}
    if (channel := names.get(form.get("sel", "-1"))) is None:
        raise ValueError("The night has no such channel.")

    def span(first: str, last: str) -> tuple[float, float]:
        start, stop = max(float(form[first]), 0), min(float(form[last]), duration)
        if not start < stop:
            raise ValueError("Select some time within the recording first.")
        return start, stop - start

    if what in ("exclude", "include"):
        return [Decision(what)]
    if what in ("bad", "good") and channel:
        return [Decision(what, channel, value=KEEP_MARKS if what == "good" else "")]
    if what == "stage":
        return [Decision("stage", "", *span("a", "b"), form["stage"])]
    if what == "add":
        return [Decision("bad", channel, *span("a", "b"))]
    if what == "clear":
        return [Decision("good", channel, *span("a", "b"))]
    if what not in ("accept", "reject", "move") or (kind := form["kind"]) not in MARKS:
        raise ValueError("Select a mark or a channel first.")
    if what == "accept":
        return [Decision("bad", channel, *span("from", "to"), kind)]
    # Whoever rejects a mark also takes back that it was accepted, but not another kind's mark.
    kinds = [MANUAL, kind] if "accepted" in form and kind != MANUAL else [kind]
    rows = [Decision("good", channel, *span("from", "to"), ONLY + name) for name in kinds]
    return [*rows, Decision("bad", channel, *span("a", "b"), kind)] if what == "move" else rows


def _steps(rows: Iterable[Decision]) -> Iterable[Decision]:
    """Return each step's last decision, in one piece where it spans several files."""
    steps: dict[str, Decision] = {}
    for row in rows:
        earlier = steps.get(key := row.action or row.place)
        steps[key] = row
        if earlier and earlier.decision == row.decision and row.onset is not None:
            start, stop = min(earlier.span[0], row.span[0]), max(earlier.span[1], row.span[1])
            steps[key] = replace(row, onset=start, duration=stop - start)
    return steps.values()


def describe(row: Decision, night: OpenNight) -> str:
    """Return a decision in words, without its reviewer or its free text."""
    if row.decision in ("exclude", "include"):
        return f"The night is {row.decision}d"
    channel = row.channel or "all channels"
    if row.onset is None:
        return f"{row.channel or 'Every channel'} is {row.decision}"
    if row.decision == "stage":
        return f"{row.value} at {night.time(row.onset)}"
    verb = "Marked" if row.decision == "bad" else "Cleared"
    return f"{verb} {wording.duration(row.duration or 0)} on {channel} at {night.time(row.onset)}"
