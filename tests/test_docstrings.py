"""The public docstrings: complete, with their defaults, and with examples that run."""

import doctest
import inspect
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import mne_sleepqc

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {name: getattr(mne_sleepqc, name) for name in mne_sleepqc.__all__ if name != "viz"}
PUBLIC |= {f"viz.{name}": getattr(mne_sleepqc.viz, name) for name in mne_sleepqc.viz.__all__}
FUNCTIONS = [name for name, item in PUBLIC.items() if inspect.isfunction(item)]


def examples_of(item):
    members = inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []
    texts = [item.__doc__, *(method.__doc__ for name, method in members if name[0] != "_")]
    return [text for text in texts if text and ">>>" in text]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_and_states_each_parameter_with_its_default(name):
    docstring = NumpyDocString(inspect.getdoc(PUBLIC[name]))
    stated = {key.strip(): p.type for p in docstring["Parameters"] for key in p.name.split(",")}
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    assert set(stated) == {p.name for p in parameters}
    optional = [p.name for p in parameters if p.default is not p.empty]
    assert [key for key in optional if "default" not in stated[key]] == []
    assert docstring["Examples"]


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if examples_of(item)])
def test_the_examples_give_what_they_show(name, tmp_path_factory, monkeypatch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for text in examples_of(PUBLIC[name]):
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))
        runner.run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
        plt.close("all")
    assert runner.failures == 0


@pytest.mark.parametrize("page", ["api", "cli", "findings", "thresholds"])
def test_a_generated_page_is_current(page):
    script = runpy.run_path(ROOT / "scripts" / "write_reference.py")
    stored = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    assert stored == script["text_of"](page), "Run scripts/write_reference.py."


def test_the_api_page_lists_every_public_name():
    script = runpy.run_path(ROOT / "scripts" / "write_reference.py")
    assert sorted(" ".join(script["SECTIONS"].values()).split()) == sorted(PUBLIC)
