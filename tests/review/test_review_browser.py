"""The review app in headless Chromium, from the first click to the changed file."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from browsing import chromium, resize
from review_study import HEADINGS, table_of, write_study
from selenium.common import StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import mne_sleepqc
from mne_sleepqc.cli import main


@contextmanager
def served(source):
    command = [sys.executable, "-m", "mne_sleepqc", "review", source, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, server.stdout.readline().strip()
        finally:
            server.kill()


class Reviewer:
    """Does what a person does, and waits for the page to follow."""

    def __init__(self, browser):
        self.browser = browser

    def wait(self, script="!waiting && here === location.href"):
        WebDriverWait(self.browser, 120, 0.03).until(lambda b: b.execute_script(f"return {script}"))

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        return " ".join(self.find(selector).text.split())

    def type(self, *keys):
        ActionChains(self.browser, duration=0).send_keys(*keys).perform()
        self.wait()

    def click(self, label):
        path = f"//*[self::a or self::button][starts-with(normalize-space(), '{label}')]"
        # What rests on the background's work appears some time after the page does.
        patience = WebDriverWait(self.browser, 120, 0.03, [StaleElementReferenceException])
        patience.until(lambda browser: browser.find_element(By.XPATH, path).click() is None)
        self.wait()

    def point(self, row, start, stop=None):
        """Click at a fraction of a trace, or drag from there to another."""
        plot = self.find("#plot")
        width, height = plot.rect["width"], plot.rect["height"]
        actions = ActionChains(self.browser, duration=0)
        actions.move_to_element_with_offset(plot, (start - 0.5) * width, (row - 1) * height / 3)
        actions.click_and_hold().move_by_offset(((stop or start) - start) * width, 0)
        actions.release().perform()
        self.wait()


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"))
    with served(study) as (_, address), chromium() as browser:
        resize(browser, (1500, 1000))
        browser.get(address)
        Reviewer(browser).wait("!document.querySelector('#activity').textContent")
        yield study, address, browser


@pytest.fixture
def table(session):
    path = session[0] / "sleepqc-decisions.tsv"
    path.unlink(missing_ok=True)
    return path


@pytest.fixture
def person(session, table):
    _, address, browser = session
    browser.get(address)
    person = Reviewer(browser)
    person.click("a.edf")
    yield person
    assert browser.get_log("browser") == []


def test_the_address_is_local_and_holds_a_long_token(session):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w-]{32}/", session[1])


def test_by_keyboard_alone_from_the_queue_to_a_changed_report(person, session, table):
    person.type("n")
    while "Flat on EEG C4" not in person.text("#item"):
        person.type("n")
    assert "Usable epochs 7 of 10" in person.text("#totals")
    person.type("x")
    assert "Usable epochs 9 of 10" in person.text("#totals")
    assert person.text("#said") == "Saved. Cleared 30 s on EEG C4 at 00:01:20."
    person.type("u", ".", ".", "<", "m")
    assert table_of(table)[1] == ("EEG C4", 201.2, pytest.approx(28.2), "bad", "grounded")

    person.type("i", "g")
    person.type("23:59", Keys.ENTER)
    person.type("r", Keys.RIGHT, "3", Keys.UP, "b", "e")  # Typed faster than the views come.
    assert table_of(table)[2:] == [
        ("", 60, 30, "stage", "REM"),
        ("", 90, 30, "stage", "N3"),
        ("EEG C3", None, None, "bad", ""),
        ("", None, None, "exclude", ""),
    ]
    assert "Epoch 4: N3 by a person" in person.text("#stage")
    report = mne_sleepqc.check(session[0] / "a.edf")
    assert (report.bad_channels, report.included) == (("EEG C3",), False)
    assert report["EEG C4"].spans("grounded", "manual").tolist() == [pytest.approx([201.2, 229.4])]


def test_by_mouse_a_mark_is_added_moved_accepted_and_undone(person, table):
    person.point(0, 0.2, 0.4)
    person.click("Add a mark")
    [(channel, onset, duration, *_)] = table_of(table)
    assert (channel, onset, duration) == ("EEG C3", *(pytest.approx(s, abs=0.1) for s in (6, 6)))
    person.point(0, 0.398, 0.6)
    assert table_of(table)[-1][1:3] == pytest.approx((6, 12), abs=0.2)
    person.click("Undo")
    person.click("Undo")
    assert table_of(table) == []

    whole = person.find("#whole")
    actions = ActionChains(person.browser, duration=0)
    actions.move_to_element_with_offset(whole, 0.25 * whole.rect["width"], 0).click().perform()
    person.wait()
    person.point(1, 0.3)
    assert "The input stayed at one level" in person.text("#mark")
    person.click("Accept")
    assert table_of(table) == [("EEG C4", 200, 30, "bad", "grounded")]
    assert "accepted" in person.text("#mark h2")


def test_every_view_has_an_address_and_back_returns_to_it(person):
    browser = person.browser
    person.type(Keys.RIGHT, "i", "+", "c")
    person.find("#ch-2").click()
    person.wait()
    address, picture = browser.current_url, person.find("[role=img]").get_attribute("aria-label")
    assert picture.startswith("2 traces from 23:58:40")
    person.type(Keys.ESCAPE, "l")
    for go_there in browser.back, lambda: browser.get(address):
        go_there()
        person.wait()
        assert person.find("[role=img]").get_attribute("aria-label") == picture
        person.type("q")


def test_a_second_tab_follows_the_first_and_undoes_only_its_own(person, table):
    browser, first, address = person.browser, person.browser.current_window_handle, None
    address = browser.current_url
    person.type("1")
    browser.switch_to.new_window("tab")
    browser.get(address)
    person.type("e")
    browser.close()
    browser.switch_to.window(first)
    person.wait("document.querySelector('#totals').textContent.includes('Excluded by a person')")
    person.type("u")
    assert table_of(table) == [("", None, None, "exclude", "")]


def test_a_row_keeps_its_link_and_the_focus_while_the_list_changes(person, table):
    person.click("Nights")
    person.browser.execute_script("document.querySelector('tbody tr + tr a').focus()")
    link = person.browser.switch_to.active_element
    name = link.text
    table.write_text(f"{HEADINGS}{name}\t\t0\t290\tbad\t\n")
    person.wait(f"document.querySelector('tbody a').textContent === '{name}'")
    assert person.browser.switch_to.active_element == link == person.find("tbody a")


def test_a_double_click_decides_once(person, table):
    ActionChains(person.browser).double_click(person.find("#totals button")).perform()
    person.wait()
    assert len(table_of(table)) == 1


def test_a_table_that_is_broken_and_mended_meanwhile_is_told_of_and_followed(person, table):
    table.write_text(f"{HEADINGS}a.edf\t\t\t\texclud\t\n")
    person.wait("document.querySelector('#said.error')")
    assert "line 2: decision is 'exclud'" in person.text("#said")
    table.write_text(f"{HEADINGS}a.edf\t\t\t\texclude\t\n")
    person.wait("!document.querySelector('#said').value")
    assert "Excluded by a person" in person.text("#totals")
    assert all("400" in entry["message"] for entry in person.browser.get_log("browser"))


def test_a_repair_that_was_accepted_is_one_that_fix_makes(person, session, tmp_path):
    person.click("Queue")
    person.click("Wrong unit")
    person.click("Accept the repair")
    plan = session[0] / "sleepqc-plan.tsv"
    assert main(["fix", str(session[0]), "--plan", str(plan), "-o", str(tmp_path)]) == 0
    assert mne_sleepqc.check(tmp_path / "b.edf")["EEG C3"].gain == pytest.approx(0.125, 0.01)


def test_a_kill_loses_nothing_and_the_page_never_confirms_what_it_could_not_save(session, tmp_path):
    browser, person = session[2], Reviewer(session[2])
    with served(write_study(tmp_path) / "a.edf") as (server, address):
        browser.get(address)
        person.click("a.edf")
        person.type("2")
        server.kill()
        server.wait()
    person.type("3")
    assert "does not answer" in person.text("#said")
    assert table_of(tmp_path / "sleepqc-decisions.tsv") == [("", 0, 30, "stage", "N2")]
