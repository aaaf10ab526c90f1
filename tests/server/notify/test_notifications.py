import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from driveagent.support.clock import timestamp
from simulator.server import web_session
from tests.server.fleet.test_swaps import report
from tests.server.harness import DAY, HOSTILE, HOUR, NOON, alert, drive, reading

SICK = drive(level="warning", why="pending sectors 0 → 16", alert="a1")
DYING = drive(level="critical", why="pending sectors 0 → 212", alert="a1")


@pytest.fixture
def hook():
    """A webhook that keeps what it takes, by path, and refuses the paths in `broken`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path not in server.broken:
                server.taken.setdefault(self.path, []).append(body)
            self.send_response_only(500 if self.path in server.broken else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.broken, server.address = {}, set(), f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def told(make_fleet, hook, tmp_path):
    urls = f"# two channels\r\njson://{hook.address}/one\r\n\r\njson://{hook.address}/s3cret\r\n"
    (tmp_path / "urls").write_text(urls, encoding="utf-16")
    return make_fleet(notify={"apprise_file": "urls"}, public_url="https://fleet.example.org")


def titles(hook, path="/one"):
    return [message["title"] for message in hook.taken.get(path, ())]


def named(serial):
    return f"alpha, /dev/sda (ST4000, serial {serial})"


def test_apprise_tells_each_change_once(told, hook):
    for change in (
        alert("opened", SICK),
        alert("escalated", DYING),
        alert("acknowledged", DYING),
        alert("returned", DYING),
        alert("resolved", drive(), level="critical"),
    ):
        for _ in range(2):
            told.send(change)
            told.run_jobs(after=10)
    news = ("Plan a replacement", "Replace now", "Replace now")
    assert (
        titles(hook)
        == titles(hook, "/s3cret")
        == [
            *(f"{each}: {named('Z1')}" for each in news),
            f"Resolved: raised risk from pending sectors on {named('Z1')}",
        ]
    )
    first = hook.taken["/one"][0]["message"].splitlines()
    assert (first[0], first[-1]) == ("Pending sectors 0 → 16.", "https://fleet.example.org/drives/ST4000_Z1")


def test_a_receiver_hears_of_its_own_level_and_tags_and_is_reminded_until_someone_acknowledges(
    make_fleet, hook, tmp_path
):
    (tmp_path / "urls").write_text(f"json://{hook.address}/one")
    pager = {
        "name": "pager",
        "apprise_file": "urls",
        "level": "critical",
        "tags": {"site": "fra"},
        "remind": "1h",
    }
    fleet = make_fleet(notify={"receivers": [pager]}, silent_after="30d")
    fleet.send(alert("opened", drive("Z2", "critical", why="x")), host="beta", tags={"site": "ams"})
    for change in (alert("opened", SICK), alert("escalated", DYING)):
        fleet.send(change, tags={"site": "fra"})
    fleet.run_jobs()
    fleet.run_jobs(after=HOUR)
    fleet.act("drives/ST4000_Z1/acknowledge")
    fleet.run_jobs(after=HOUR)
    assert titles(hook) == [f"Replace now: {named('Z1')}", f"Reminder. Replace now: {named('Z1')}"]


def test_the_test_command_says_which_receiver_failed_without_its_url(told, hook):
    hook.broken.add("/s3cret")
    output = told.command("notify-test")
    assert (output.code, titles(hook)) == (1, ["Test message: driveagent-server"])
    assert (output.out.count("sent"), output.out.count("FAILED"), "s3cret" in output.out + output.error) == (
        1,
        1,
        False,
    )


def test_a_broken_channel_is_retried_alone_and_its_url_stays_out_of_the_log(told, hook, caplog):
    hook.broken.add("/s3cret")
    told.send(alert("opened", SICK), alert("opened", drive("Z2", "critical"), alert_id="a2"))
    told.run_jobs()
    assert (titles(hook), titles(hook, "/s3cret")) == ([f"Replace now: {named('Z2')}, and 1 more"], [])
    hook.broken.clear()
    told.run_jobs(after=180)
    assert titles(hook) == titles(hook, "/s3cret") == [f"Replace now: {named('Z2')}, and 1 more"]
    assert "could not notify" in caplog.text
    assert "s3cret" not in caplog.text


def test_a_muted_alert_is_listed_at_once_and_told_after_the_mute_if_it_still_holds(told, hook):
    other, mute = drive("Z2", "warning"), {"muted_until": timestamp(NOON + HOUR)}
    told.send(alert("opened", SICK, **mute), alert("opened", other, alert_id="a2", **mute))
    told.send(alert("resolved", other, alert_id="a2", **mute))
    told.run_jobs()
    assert (titles(hook), len(told.items("alerts"))) == ([], 1)
    told.run_jobs(after=HOUR)
    told.run_jobs(after=60)
    assert titles(hook) == [f"Plan a replacement: {named('Z1')}"]


def test_a_drive_that_moved_pages_nobody(told, hook):
    told.send(reading(drive(), NOON - DAY))
    told.send(reading(drive(), NOON - HOUR), host="beta")
    told.send(alert("opened", drive(level="critical", state="missing")))
    told.send(alert("opened", drive("Z2", "critical", "missing"), alert_id="a2"))
    told.run_jobs()
    assert titles(hook) == [f"Replace now: {named('Z2')}"]


def test_an_end_that_alertmanager_missed_is_sent_again(make_fleet, hook):
    fleet = make_fleet(notify={"alertmanagers": [f"http://{hook.address}"]})
    fleet.send(alert("opened", SICK))
    fleet.run_jobs()
    fleet.send(alert("resolved", SICK))
    hook.broken.add("/api/v2/alerts")
    fleet.run_jobs(after=60)
    hook.broken.clear()
    fleet.run_jobs(after=60)
    fleet.run_jobs(after=60)
    ends = [post["endsAt"] for (post,) in hook.taken["/api/v2/alerts"]]
    assert ends == [timestamp(NOON + HOUR), timestamp(NOON + 120)]


@pytest.mark.slow
def test_the_real_alertmanager_follows_an_alert_through_its_life(make_fleet, alertmanager):
    fleet = make_fleet(notify={"alertmanagers": [alertmanager]}, public_url="https://fleet.example.org")

    def firing():
        # Far enough back that the job is due, and then the real time, which Alertmanager goes by.
        fleet.run_jobs(after=-DAY)
        fleet.now = time.time()
        fleet.run_jobs()
        return web_session().get(f"{alertmanager}/api/v2/alerts").json()

    ahead = time.time() + DAY
    fleet.send(alert("opened", {**SICK, "model": HOSTILE}, ahead))
    (held,) = firing()
    about = {
        "host": "alpha",
        "alert_id": "a1",
        "drive": "ST4000_Z1",
        "serial": "Z1",
        "model": HOSTILE,
        "kind": "hdd",
    }
    assert held["labels"] == {"alertname": "DriveFailing", "severity": "warning", **about}
    assert held["annotations"]["description"] == "pending sectors 0 → 16"
    assert held["generatorURL"] == "https://fleet.example.org/drives/ST4000_Z1"

    fleet.send(alert("escalated", DYING, ahead))
    assert [each["labels"]["severity"] for each in firing()] == ["critical"]
    fleet.act("drives/ST4000_Z1/acknowledge")
    assert firing() == []
    fleet.send(alert("returned", DYING, ahead))
    assert len(firing()) == 1
    fleet.send(
        alert("resolved", DYING, ahead),
        alert("opened", drive("Z2", "warning"), alert_id="a2", muted_until=ahead),
    )
    assert firing() == []


def test_alertmanager_hears_of_a_refused_swap_for_an_hour(make_fleet, hook):
    fleet = make_fleet(notify={"alertmanagers": [f"http://{hook.address}"]})
    report(fleet, drive())
    fleet.act("drives/ST4000_Z1/replace")
    (order,) = report(fleet, drive())["orders"]
    report(fleet, drive(), answers=[{"id": order["id"], "refusal": "it holds /srv"}])
    fleet.run_jobs()
    fleet.run_jobs(after=HOUR)
    ((post,),) = hook.taken["/api/v2/alerts"]
    assert (post["labels"]["alertname"], post["endsAt"]) == ("DriveSwapRefused", timestamp(NOON + HOUR))
    assert "It holds /srv." in post["annotations"]["description"]


def test_a_drive_that_gets_worse_during_its_swap_is_told_but_not_reminded_of(make_fleet, hook, tmp_path):
    (tmp_path / "urls").write_text(f"json://{hook.address}/one")
    notify = {"apprise_file": "urls", "remind": "1h", "alertmanagers": [f"http://{hook.address}"]}
    fleet = make_fleet(notify=notify, silent_after="30d")
    fleet.send(alert("opened", SICK))
    fleet.act("drives/ST4000_Z1/replace")
    fleet.run_jobs()
    assert "/api/v2/alerts" not in hook.taken
    fleet.send(alert("escalated", DYING), reading(DYING))
    fleet.send(reading(DYING))
    fleet.run_jobs(after=60)
    fleet.run_jobs(after=2 * HOUR)
    assert titles(hook) == [f"Plan a replacement: {named('Z1')}", f"Replace now: {named('Z1')}"]
    assert [post["labels"]["severity"] for (post,) in hook.taken["/api/v2/alerts"]] == ["critical"] * 2
