"""The dashboard in Chromium."""

import itertools
import os
import re
import shutil
import subprocess
import sys

import pytest
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from simulator.agent import PROJECT
from tests.server.fleet.test_daily_work import with_a_mirror
from tests.server.harness import DAY, HOSTILE, NOON, alert, drive, reading, scored
from tests.server.jobs.test_reliability import fill
from tests.server.site import Site

pytestmark = pytest.mark.slow

DESKTOP, PHONE = 1280, 360
PAGES = (
    "/",
    "/drives",
    "/hosts",
    "/hosts/alpha",
    "/alerts",
    "/arrays",
    "/fleet",
    "/activity",
    "/ranking",
    "/reliability",
)


class Browser(webdriver.Chrome):
    def one(self, selector):
        return self.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return [element.text for element in self.find_elements(By.CSS_SELECTOR, selector)]

    def press(self, words):
        page = self.one("html")
        self.find_element(By.XPATH, f"(//button|//a)[normalize-space()='{words}']").click()
        WebDriverWait(self, 30, 0.05, ignored_exceptions=[WebDriverException]).until(staleness_of(page))

    def log_in(self, url, name, password):
        self.get(url)
        self.one("[name=name]").send_keys(name)
        self.one("[name=password]").send_keys(password)
        self.press("Log in")

    def resize(self, width):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width == PHONE}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location, driver = shutil.which("chromium") or "", shutil.which("chromedriver")
    assert driver, "install the packages chromium and chromium-driver"
    for flag in (
        "headless=new",
        "disable-background-networking",
        "disable-component-update",
        "no-proxy-server",
        "disable-dev-shm-usage",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Browser(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def dashboard(make_fleet, browser):
    fleet = make_fleet(top_percent={"hdd": 50})
    for day in range(10):
        sick = scored(
            "SICK",
            day / 20,
            level="critical",
            why="pending sectors 0 → 90",
            signals={"pending_sectors": day * 10},
        )
        fleet.send(reading(sick, NOON - (9 - day) * DAY))
    odd = scored(HOSTILE, 0.1, level="warning", why=HOSTILE, model="W" * 200, raw={HOSTILE: HOSTILE})
    fleet.send(
        alert("opened", odd, NOON - DAY), reading(odd, NOON - DAY), reading(drive("FINE")), host=HOSTILE
    )
    fleet.run_jobs()
    browser.resize(DESKTOP)
    browser.log_in(fleet.url, "ada", fleet.json("user", "add", "ada")["password"])
    return fleet


def test_an_operator_finds_a_drive_acknowledges_it_marks_it_and_exports_the_list(
    dashboard, browser, tmp_path, wait_for
):
    assert browser.texts(".serial") == ["SICK", HOSTILE]
    assert browser.texts(".why > :first-child") == ["pending sectors 0 → 90", HOSTILE]
    browser.one("summary").click()
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    browser.find_element(By.LINK_TEXT, "Export CSV").click()
    wait_for((tmp_path / "replace-list.csv").exists)
    assert "critical,0.45,alpha" in (tmp_path / "replace-list.csv").read_text()

    browser.one("summary").click()
    browser.press("Acknowledge")
    assert browser.texts(".serial") == [HOSTILE, "SICK"]
    assert "Acknowledged by ada" in browser.one(".handled").text

    browser.press("Drives")
    browser.one("summary").click()
    Select(browser.one("[name=level]")).select_by_visible_text("ok")
    browser.press("Filter")
    assert browser.texts(".serial") == ["FINE"]
    browser.press("Drives")
    browser.one("[name=q]").send_keys("sick")
    browser.one("summary").click()
    browser.press("Filter")
    browser.press("SICK")
    assert [text.split("\n") for text in browser.texts("figcaption")] == [
        ["30-day risk", "45%"],
        ["Pending sectors", "90"],
    ]
    assert browser.one("[data-signal=pending_sectors] .line").size["height"] > 80

    browser.one("[name=note]").send_keys("RMA 7\n")
    wait_for(lambda: dashboard.drive("SICK")["actions"][0]["note"] == "RMA 7")
    assert dashboard.drive("SICK")["label"] is None
    browser.refresh()
    browser.one("[name=note]").send_keys("RMA 7")
    browser.press("Mark as failed")
    assert dashboard.drive("SICK")["label"]["note"] == "RMA 7"
    browser.press("Overview")
    assert browser.texts(".serial") == [HOSTILE]
    browser.press("Log out")
    browser.get(dashboard.url)
    assert browser.texts("h1") == ["Log in"]


def test_every_page_fits_a_phone_and_loads_nothing_from_elsewhere(dashboard, browser):
    drives = [f"/drives/{each['id']}" for each in dashboard.items("drives")]
    browser.get_log("browser")
    for width in (DESKTOP, PHONE):
        browser.resize(width)
        for path in (*PAGES, *drives):
            browser.get(dashboard.url + path)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width, path
            loaded = browser.execute_script(
                "return performance.getEntriesByType('resource').map(each => each.name)"
            )
            assert {name.rpartition("/")[0] for name in loaded} == {f"{dashboard.url}/static"}
            assert browser.texts("script, main img") == []
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_an_operator_follows_a_swap_from_the_list_to_the_new_drive(site, browser, width):
    def look_at(*texts):
        browser.refresh()
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert [each for each in texts if each not in browser.one("main").text] == []

    machine = with_a_mirror(site)
    site.told()
    browser.resize(width)
    browser.log_in(site.fleet.url, "ada", site.fleet.json("user", "add", "ada")["password"])
    look_at("array at risk")
    browser.press("BAD")
    look_at("md0", "would leave no redundancy")
    browser.one("#replacement [name=note]").send_keys("RMA 9")
    browser.press("Start the replacement")
    look_at(
        "Started by ada", "Its host checks again", "Start the replacement: waiting", "not said that it is lit"
    )
    site.poll()
    look_at("Its host expects it to go", "Its host has lit the bay", "Start the replacement: done")
    del machine.drives["BAD"]
    site.poll(2)
    look_at("The drive is out, and marked as failed")
    machine.drives["SPARE"] = {"slot": 1, "array": "md0/raid1"}
    site.poll()
    look_at("Replaced by SPARE", "RMA 9", "Warranty report")
    browser.press("SPARE")
    look_at("It took the place of BAD")
    browser.press("Overview")
    look_at("Nothing to replace")
    assert [each.level for each in site.told()] == ["ok"]


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_an_operator_gives_orders_and_reads_the_hosts_answers(make_fleet, browser, tmp_path, width):
    site = Site(make_fleet, tmp_path, runs_daemons=True)
    site.add("alpha", "Z1", drives=[{"serial": "Z1", "name": "backup A"}])
    site.poll()
    browser.resize(width)
    browser.log_in(f"{site.fleet.url}/drives", "ada", site.fleet.json("user", "add", "ada")["password"])
    browser.press("backup A (Z1)")
    browser.press("Locate")
    Select(browser.one("[name=length]")).select_by_visible_text("long")
    browser.press("Start a self-test")
    browser.press("Poll now")
    assert browser.texts("#orders b") == ["waiting"] * 3
    site.machines[0].poll()
    browser.refresh()
    assert browser.texts("#orders b") == ["done", "done", "refused"]
    assert "Started a long self-test" in browser.one("#orders").text
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def test_several_drives_are_muted_at_once(dashboard, browser):
    browser.press("All")
    browser.press("Mute")
    assert [bool(each["muted_until"]) for each in dashboard.items("replace-list")] == [True, True]


def test_a_mark_of_many_is_confirmed_and_undone(dashboard, browser):
    for words in (
        "Drives",
        "All",
        "Mark as failed",
        "Cancel",
        "All",
        "Mark as failed",
        "Yes, mark as failed",
    ):
        assert len(dashboard.items("drives")) == 3
        browser.press(words)
    assert dashboard.items("drives") == []
    browser.press("Undo")
    assert (len(dashboard.items("drives")), browser.one(".result").text[:11]) == (3, "Mark undone")


@pytest.mark.parametrize(("width", "height"), [(DESKTOP, 650), (PHONE, 740)])
def test_the_ten_most_urgent_are_seen_at_once_and_why_is_the_widest_column(dashboard, browser, width, height):
    exposed = {"type": "md", "state": "degraded", "redundancy": 0, "array_level": "critical"}
    for number in range(5):
        sick = drive(f"A{number}", "critical", why="grows " * 40, arrays=[{**exposed, "name": f"md{number}"}])
        dashboard.send(reading(sick))
    browser.resize(width)
    browser.refresh()
    tenth = browser.one("tbody tr:nth-child(10)").rect
    assert tenth["y"] + tenth["height"] <= height
    for path in ("/", "/drives"):
        browser.get(dashboard.url + path)
        cells = browser.find_elements(By.CSS_SELECTOR, "tbody tr:last-child td")
        assert max(cells, key=lambda each: each.size["width"]).get_attribute("class") == "why"


def test_the_reliability_page_draws_survival_and_shows_a_models_ages(fleet, browser):
    fill(fleet)
    fleet.json("reliability")
    login = fleet.json("user", "add", "ada")
    browser.resize(DESKTOP)
    browser.log_in(fleet.url, login["name"], login["password"])
    browser.press("Reliability")
    assert browser.texts("#models a") == [HOSTILE, "ST4000"]
    assert browser.one("[data-symptom=pending_sectors] .area").size["height"] > 20
    browser.press("ST4000")
    assert browser.texts("#ages b") == ["380%"]
    browser.resize(PHONE)
    browser.refresh()
    assert browser.execute_script("return document.documentElement.scrollWidth") <= PHONE


def test_the_demo_prints_a_login_that_shows_its_simulated_fleet(browser, tmp_path):
    command = [sys.executable, "-m", "simulator.fleet_demo", tmp_path / "demo"]
    with subprocess.Popen(command, cwd=PROJECT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            printed = "".join(itertools.takewhile(lambda line: "Ctrl-C" not in line, demo.stdout))
            browser.resize(DESKTOP)
            browser.log_in(*re.findall(r"(?:Address|Name|Password): +(\S+)", printed))
            assert {"SIM10001", "SIM20013", "SIM40005"} <= set(browser.texts(".serial"))
            assert "4 hosts reporting" in browser.texts(".tile")
        finally:
            demo.terminate()
    assert demo.returncode == 0
