"""Promises about the project as a whole: its layers, public names, examples and versions."""

import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted(p for p in (ROOT / "mne_sleepqc").rglob("*") if p.suffix in (".py", ".pyi"))
#: A part may import itself and the parts before it.
LAYERS = [
    *("_version", "core", "kernels", "fileio", "edf", "signals", "scoring", "decisions"),
    *("quality", "verdict", "repair", "bids", "viz", "results", "staging", "raw_edits"),
    *(
        "annotations",
        "masks",
        "simulation",
        "datasets",
        "cohort",
        "review",
        "accessor",
        "cli",
        "__init__",
        "__main__",
    ),
]


def all_imports():
    """Yield every import, also those in functions, for typing, and in the lazy loader's stubs."""
    for path in SOURCES:
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((parts, [*module.split("."), alias.name]) for alias in node.names)


def own_imports():
    """Yield each file of the package with a file of the package that it imports."""
    files = {path.relative_to(ROOT).with_suffix("").parts for path in SOURCES}
    for source, name in all_imports():
        if name[0] == "mne_sleepqc":
            candidates = [(*name, "__init__"), (*name,), (*name[:-1], "__init__"), (*name[:-1],)]
            yield source, next(candidate for candidate in candidates if candidate in files)


def test_imports_go_one_way():
    rank = LAYERS.index
    assert [pair for pair in own_imports() if rank(pair[1][1]) > rank(pair[0][1])] == []


def test_no_files_import_each_other_in_a_circle():
    graph = TopologicalSorter()
    for source, target in own_imports():
        graph.add(source, target)
    assert len(list(graph.static_order())) > len(SOURCES) / 2


def test_nothing_private_is_imported_from_mne():
    from_mne = [target for _, target in all_imports() if target[0] in ("mne", "mne_bids")]
    assert from_mne
    assert [target for target in from_mne if any(part.startswith("_") for part in target)] == []


def test_the_oldest_versions_that_are_tested_are_those_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [item for extra in project["optional-dependencies"].values() for item in extra]
    tested = re.findall(r"^\S+==\S+", (ROOT / "tests/oldest-requirements.txt").read_text(), re.M)
    assert {item.replace(">=", "==") for item in project["dependencies"] + extras} == set(tested)


# That example downloads, so the staging tests run it on files of their own.
OFFLINE = [
    path for path in sorted((ROOT / "examples").glob("*.py")) if "sleep_edf" not in path.name
]


@pytest.mark.parametrize("example", OFFLINE, ids=lambda path: path.stem)
def test_the_example_runs_and_leaves_nothing_behind(example, tmp_path):
    run = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout
    assert not list(tmp_path.iterdir())
