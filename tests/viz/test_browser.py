"""The pages as headless Chromium shows them."""

import io
import shlex
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from browsing import chromium, resize
from PIL import Image
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from viz_recordings import background, edf_signal, faulty_night, grounded, write

import mne_sleepqc
from mne_sleepqc import Segment
from mne_sleepqc.cli import main
from mne_sleepqc.core.kinds import MARKS
from mne_sleepqc.verdict import NightResult, judge, night_result
from mne_sleepqc.viz.pages.cohort import index_html

DESKTOP, PHONE, PAPER = (1280, 800), (375, 700), (700, 1000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def visit(browser, path):
    resize(browser, DESKTOP)
    browser.get(path.as_uri())
    # Script errors and whatever the page's own policy blocked would be listed here.
    assert browser.get_log("browser") == []


def first_column(browser):
    table = browser.find_element(By.CSS_SELECTOR, ".sortable")
    cells = table.find_elements(By.CSS_SELECTOR, "tbody th")
    return [cell.text for cell in cells]


def heading(browser, name):
    return browser.find_element(By.XPATH, f"//*[@id='recordings']//th[.='{name}']")


@pytest.mark.parametrize(
    "name",
    ["recordings/somnoscreen_psg.edf", "recordings/nox_a1_psg.edf", "nights/ucddb018_eeg.edf"],
)
def test_a_real_page_is_small_and_shows_its_verdict_first_on_any_screen(
    browser, shared, tmp_path, name
):
    page = tmp_path / "page.html"
    stages = shared / name.replace("_eeg.edf", "_events.tsv") if "nights" in name else None
    mne_sleepqc.check(shared / name).to_html(page, expert=stages)
    assert page.stat().st_size < 5e6
    visit(browser, page)
    images = browser.execute_script("return [...document.images].map(i => [i.naturalWidth, i.alt])")
    assert len(images) > 2
    assert all(width > 0 and description for width, description in images)
    for panel in ("spectrogram of", "power spectrum", "histogram"):
        assert any(panel in description for _, description in images)
    for size, media in ((DESKTOP, "screen"), (PHONE, "screen"), (PAPER, "print")):
        resize(browser, size, media)
        box = browser.find_element(By.CLASS_NAME, "verdict").rect
        assert box["y"] + box["height"] < size[1]
        assert browser.execute_script("return document.documentElement.scrollWidth") <= size[0]


def test_markup_in_labels_and_names_stays_text(browser, tmp_path):
    labels = ("<img src=x>", "</table><h1>", '"><b id=z>', "</script>&lt;", "{{7*7}} $x$")
    report = mne_sleepqc.check(faulty_night(tmp_path / "night.edf", labels))
    report = replace(report, name="</title><u>x</u>")
    report.to_html(tmp_path / "page.html")
    visit(browser, tmp_path / "page.html")
    assert [text.removesuffix(" bad") for text in first_column(browser)] == list(labels)
    assert [h.text for h in browser.find_elements(By.TAG_NAME, "h1")] == [report.name]
    assert not browser.find_elements(By.CSS_SELECTOR, "img[src=x], #z, u")

    results = [night_result(report), NightResult("<u>a</u>", "<img src=x> failed")]
    html = index_html(map(judge, results), links={report.name: "javascript:x"})
    (tmp_path / "index.html").write_text(html, "utf-8")
    visit(browser, tmp_path / "index.html")
    assert first_column(browser) == ["<u>a</u>", report.name]
    assert not browser.find_elements(By.CSS_SELECTOR, "img[src=x], #z, u")
    assert browser.find_element(By.CSS_SELECTOR, "tbody a").get_property("protocol") == "file:"


def test_the_index_sorts_by_value_and_leads_to_each_page(browser, tmp_path):
    write(tmp_path / "n2 #é.edf", edf_signal(grounded(0, 30, 90)))
    write(tmp_path / "n10.edf", edf_signal(grounded(0, 60, 600)))
    write(tmp_path / "n1.edf", edf_signal(background(120)))
    (tmp_path / "n3.edf").touch()
    assert main(["report", str(tmp_path), "-o", str(tmp_path / "out")]) == 1
    visit(browser, tmp_path / "out" / "index.html")
    worst_first = ["n3.edf", "n2 #é.edf", "n10.edf", "n1.edf"]
    assert first_column(browser) == worst_first

    heading(browser, "Length").click()  # as text, "10 min" would come before "2 min"
    assert first_column(browser) == ["n2 #é.edf", "n1.edf", "n10.edf", "n3.edf"]
    heading(browser, "Length").send_keys(Keys.ENTER)
    assert first_column(browser) == ["n10.edf", "n1.edf", "n2 #é.edf", "n3.edf"]
    assert browser.find_element(By.CSS_SELECTOR, "[aria-sort=descending]").text == "Length"
    heading(browser, "Recording").click()
    assert first_column(browser) == ["n1.edf", "n2 #é.edf", "n3.edf", "n10.edf"]
    heading(browser, "Verdict").click()
    assert first_column(browser) == worst_first

    heading(browser, "Usable epochs").click()  # 2 of 3, 18 of 20 and 4 of 4
    by_share = ["n2 #é.edf", "n10.edf", "n1.edf", "n3.edf"]
    for return_there in (
        browser.back,
        lambda: browser.find_element(By.CSS_SELECTOR, "nav a").click(),
    ):
        browser.find_element(By.LINK_TEXT, "n2 #é.edf").click()
        assert browser.find_element(By.TAG_NAME, "h1").text == "n2 #é.edf"
        return_there()
        assert first_column(browser) == by_share


def test_the_audits_page_keeps_its_exclusions_and_prints_a_command_that_gives_them(
    browser, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("my study").mkdir()
    for name, seconds in (("=one", 5), ("two", 100)):
        codes, live = grounded(30, 30 + seconds, seed=seconds), background(seed=seconds + 1)
        write(Path("my study", f"{name}.edf"), edf_signal(codes), edf_signal(live, "EEG C4"))
    assert main(["audit", "my study", "-o", "out", "--min-clean", "0.7"]) == 0
    visit(browser, tmp_path / "out" / "index.html")

    def saved():
        address = browser.find_element(By.CSS_SELECTOR, "a[download]").get_attribute("href")
        return address and unquote(address.partition(",")[2])

    def choose(text):
        browser.find_element(By.NAME, "min_clean").clear()
        browser.find_element(By.NAME, "min_clean").send_keys(text)

    assert saved() == Path("out/exclusions.tsv").read_text()
    assert ("two.edf" in saved(), "one.edf" in saved()) == (True, False)
    choose("80")
    assert (saved(), "type 0.8" in browser.find_element(By.TAG_NAME, "output").text) == (None, True)
    choose("0.99")
    browser.find_element(By.LINK_TEXT, "two.edf").click()
    browser.back()
    assert browser.find_element(By.NAME, "min_clean").get_property("value") == "0.99"
    assert "one.edf" in saved()
    program, *words = shlex.split(browser.find_element(By.CSS_SELECTOR, "[data-command]").text)
    assert (program, main(words)) == ("mne-sleepqc", 0)
    assert saved() == Path("out/exclusions.tsv").read_text()


def test_pages_are_dark_on_a_dark_screen_and_keep_every_column_on_paper(browser, tmp_path):
    report = mne_sleepqc.check(faulty_night(tmp_path / "night.edf"))
    marks = tuple(Segment(kind, 20 * n, 9) for n, kind in enumerate(list(MARKS)[3:]))
    channels = [replace(report.channels[0], name=f"EEG {n}", artifacts=marks) for n in range(60)]
    report = replace(report, channels=(*channels, *report.channels), _recording=None)
    index = index_html([judge(night_result(report, name="a-long-name-" * 5))], links={})
    for html in report.to_html(), index:
        (tmp_path / "page.html").write_text(html, "utf-8")
        visit(browser, tmp_path / "page.html")
        resize(browser, DESKTOP, scheme="dark")
        for element in browser.find_elements(By.CSS_SELECTOR, ".verdict, figure img")[:2]:
            shades = Image.open(io.BytesIO(element.screenshot_as_png)).convert("L")
            assert np.median(np.asarray(shades)) < 100
        resize(browser, PAPER, "print", "dark")
        browser.execute_script("dispatchEvent(new Event('beforeprint'))")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= PAPER[0]
        body = browser.find_element(By.TAG_NAME, "body")
        assert body.value_of_css_property("background-color") == "rgba(255, 255, 255, 1)"
