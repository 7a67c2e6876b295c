"""Whatever a program could call in the last release, it still can."""

import argparse
import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import mne_sleepqc
from mne_sleepqc import cli

#: Written by the release itself, with ``python tests/test_released_interface.py``.
RELEASED = Path(__file__).with_name("interface-0.2.json")


def parameters(function):
    """Yield each parameter with its default, and its place if it can be given by position."""
    for place, found in enumerate(inspect.signature(function).parameters.values()):
        default = "" if found.default is found.empty else f"={found.default!r}"
        yield f"{found.name}{default}".replace(" ", "")
        if found.kind is found.POSITIONAL_OR_KEYWORD:
            yield f"{found.name}@{place}"


def interface():
    found = {}
    for module in mne_sleepqc, mne_sleepqc.viz:
        for name in set(module.__all__) - {"viz"}:
            item = getattr(module, name)
            if inspect.isfunction(item):
                found[name] = list(parameters(item))
                continue
            members = [*dir(item), *(f.name for f in (fields(item) if is_dataclass(item) else ()))]
            found[name] = sorted({member for member in members if not member.startswith("_")})
            for member, method in inspect.getmembers(item, inspect.isfunction):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = list(parameters(method))
    actions = cli._build_parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    for name, parser in commands.items():
        found[f"mne-sleepqc {name}"] = [flag for a in parser._actions for flag in a.option_strings]
    return found


def test_every_released_name_parameter_default_and_flag_is_still_there():
    now, released = interface(), json.loads(RELEASED.read_text("utf-8"))
    assert len(released) > 100
    lost = {name: set(parts.split()) - set(now.get(name, ())) for name, parts in released.items()}
    assert {name: parts for name, parts in lost.items() if parts or name not in now} == {}


if __name__ == "__main__":
    plain = {name: " ".join(parts) for name, parts in sorted(interface().items())}
    RELEASED.write_text(json.dumps(plain, indent=0) + "\n", "utf-8")
