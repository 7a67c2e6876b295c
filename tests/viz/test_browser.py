"""The pages as headless Chromium shows them."""

from dataclasses import replace
from urllib.parse import unquote

import pytest
from browsing import chromium, resize
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from viz_recordings import background, edf_signal, faulty_night, grounded, write

import mne_sleepqc
from mne_sleepqc.cli import main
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

    browser.find_element(By.LINK_TEXT, "n2 #é.edf").click()
    assert browser.find_element(By.TAG_NAME, "h1").text == "n2 #é.edf"


def test_the_audits_page_exports_the_exclusions_that_python_gives(browser, tmp_path):
    for name, seconds in (("=one", 5), ("two", 100)):
        codes = background(seed=seconds)
        codes[: seconds * len(codes) // 300] = 0
        write(tmp_path / f"{name}.edf", edf_signal(codes))
    result = mne_sleepqc.audit(tmp_path, output=tmp_path / "out", pages=False)
    visit(browser, tmp_path / "out" / "index.html")

    def saved():
        address = browser.find_element(By.CSS_SELECTOR, "a[download]").get_attribute("href")
        return unquote(address.partition(",")[2])

    assert saved() == (tmp_path / "out" / "exclusions.tsv").read_text()
    browser.find_element(By.NAME, "min_clean").clear()
    browser.find_element(By.NAME, "min_clean").send_keys("0.99")
    assert len(result.exclusions(tmp_path / "chosen.tsv", min_clean=0.99)) > len(
        result.exclusions()
    )
    assert saved() == (tmp_path / "chosen.tsv").read_text()
