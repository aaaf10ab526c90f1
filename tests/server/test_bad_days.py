"""Real replicas on PostgreSQL, of this release and of the earlier ones, through what can go wrong."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psycopg
import pytest
import requests

from simulator.postgresql import frozen, postgresql
from simulator.server import ServerProcess, unpack_release, web_session
from tests.server.harness import HOUR, alert, batch, drive, every_item, pack, reading
from tests.server.notify.test_failing_receivers import heard

pytestmark = pytest.mark.slow

HOSTS = [f"fra-{number:03}" for number in range(600)]


@pytest.fixture
def replica(tmp_path):
    """Makes a replica of this release, or of an earlier one, and kills it after the test."""
    with ExitStack() as stack:

        def make(name, release=None, **settings):
            code = release and unpack_release(release, tmp_path / name)
            stack.callback((server := ServerProcess(tmp_path / name, code=code, **settings)).kill)
            return server

        yield make


def start(*servers):
    with ThreadPoolExecutor() as pool:
        list(pool.map(ServerProcess.start, servers))


def status(server, path, session=None):
    try:
        return (session or web_session()).get(server.url + path, timeout=60).status_code
    except requests.ConnectionError:
        return None


def report(server, token, host, *events, **more):
    body = pack(batch(events, host=host, **more))
    return web_session(token).post(f"{server.url}/v1/reports", body, timeout=60).status_code


def failing(serial):
    """The events of a host whose drive is failing. Each reading names the alert, as an agent's does."""
    document, now = drive(serial, "critical", why="x", alert=serial), time.time()
    return alert("opened", document, now, alert_id=serial), reading(document, now)


def test_no_alert_is_lost_through_an_upgrade_an_outage_a_frozen_database_a_stop_and_a_restore(
    replica, tmp_path, hook, alertmanager, wait_for
):
    def titles():
        return [body["title"] for _, body in hook.taken]

    def in_alertmanager(name):
        held = web_session().get(f"{alertmanager}/api/v2/alerts", params={"filter": f"alertname={name}"})
        return sorted(each["labels"]["host"] for each in held.json())

    def all_hosts_report():
        def send(number):
            events = reading(drive(f"S{number}"), time.time())
            return report((one, two)[number % 2], token, HOSTS[number], events, tags={"site": "fra"})

        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(send, range(len(HOSTS)))) == {200}

    def sql(statement):
        with psycopg.connect(url) as connection:
            connection.execute(statement)

    def skip_to_next_look_for_silence():
        sql(f"UPDATE jobs SET due = {time.time()}, steady_since = 0 WHERE task = 'silence'")

    with postgresql(fsync="off") as (cluster, cluster_id):
        (tmp_path / "urls").write_text(f"json://{hook.address}/one")
        url, backup = f"{cluster}/postgres", str(tmp_path / "backup")
        notify = {"apprise_file": str(tmp_path / "urls"), "alertmanagers": [alertmanager]}
        old = replica("old", "0.2.0", database=url, notify=notify)
        one, two = (replica(name, database=url, notify=notify) for name in ("one", "two"))
        token = old.token("agent")
        old.start()
        assert report(old, token, "before", *failing("BEFORE")) == 200
        wait_for(lambda: heard(hook)["BEFORE"])

        # The upgrade. The backup leaves the old replica at work, and the first new one shuts it out.
        assert (one.json("backup", backup)["revision"], status(old, "/healthz")) == ("0004", 200)
        start(one, two)
        upgrade = failing("UPGRADE")
        assert (status(old, "/healthz"), report(old, token, "upgrade", *upgrade)) == (500, 500)
        old.stop()
        assert report(two, token, "upgrade", *upgrade) == 200
        wait_for(lambda: heard(hook)["UPGRADE"])

        # The outage. The hosts' last polls lie within one hour, so only some are silent at first.
        all_hosts_report()
        sql(f"UPDATE hosts SET last_contact = last_contact - {2.1 * HOUR} - number * 6 WHERE name ~ 'fra'")
        skip_to_next_look_for_silence()
        wait_for(lambda: len(titles()) > 2 and in_alertmanager("DriveHostSilent") == HOSTS)
        all_hosts_report()
        skip_to_next_look_for_silence()
        wait_for(lambda: len(titles()) > 3 and not in_alertmanager("DriveHostSilent"))
        assert titles()[2:] == [
            "600 hosts with site=fra are silent",
            "Resolved: 600 hosts with site=fra report again",
        ]

        # The frozen database. The agent keeps a report that got 503, and sends it again.
        meanwhile = failing("FROZEN")
        with frozen(cluster_id), ThreadPoolExecutor() as pool:
            refused = pool.submit(report, one, token, "frozen", *meanwhile)
            assert (status(two, "/healthz"), status(one, "/livez"), refused.result()) == (503, 200, 503)
        wait_for(lambda: status(one, "/healthz") == status(two, "/healthz") == 200)
        wait_for(lambda: report(one, token, "frozen", *meanwhile) == 200)
        wait_for(lambda: heard(hook)["FROZEN"])

        # The stop, of both replicas, as either may be the one that sends.
        arrived, may_answer = threading.Event(), threading.Event()
        hook.refuses = lambda *_: arrived.set() or not may_answer.wait(60)
        assert report(two, token, "stop", *failing("STOP")) == 200
        assert arrived.wait(60)
        for each in (one, two):
            each.process.terminate()
        wait_for(lambda: any(each.process.poll() is not None for each in (one, two)))
        may_answer.set()
        assert [each.process.wait(60) for each in (one, two)] == [0, 0]
        with psycopg.connect(url) as connection:
            assert connection.execute("SELECT * FROM notices").fetchall() == []
        serials = ["BEFORE", "FROZEN", "STOP", "UPGRADE"]
        assert (heard(hook), len(titles())) == (dict.fromkeys(serials, 1), 6)

        # The way back, and the upgrade once more. The hosts' next polls bring back what the backup lacks.
        assert one.json("restore", backup)["rows"]["hosts"] == 1
        with old:
            assert report(old, token, "upgrade", failing("UPGRADE")[1]) == 200
        one.start()
        for serial in serials:
            assert report(one, token, serial.lower(), failing(serial)[1]) == 200
        with psycopg.connect(url) as connection:
            stored = connection.execute("SELECT id FROM alerts WHERE resolved IS NULL ORDER BY id").fetchall()
        assert [each for (each,) in stored] == serials
        wait_for(lambda: heard(hook) == {**dict.fromkeys(serials, 2), "BEFORE": 1})
        one.stop()


def test_the_rows_of_0_1_0_beside_0_2_0_do_no_harm_and_neither_gets_past_the_upgrade(replica, postgresql_url):
    first, second, new = (
        replica(name, release, database=postgresql_url)
        for name, release in (("first", "0.1.0"), ("second", "0.2.0"), ("new", None))
    )
    token = first.token("agent")
    first.start()
    second.start()
    login, browser = second.json("user", "add", "ada", "--role", "reader"), web_session()
    browser.post(f"{second.url}/login", data=login)
    assert report(first, token, "alpha", *failing("Z1")) == 200

    new.start()

    for old in (first, second):
        refused = (
            status(old, "/healthz"),
            status(old, "/", browser),
            report(old, token, "b", *failing("Z2")),
        )
        assert refused == (500, 500, 500)
    assert [each["serial"] for each in every_item(browser, new.url, "replace-list", q="z1")] == ["Z1"]
    for path in ("/", "/drives", "/drives/ST4000_Z1", "/hosts", "/hosts/id-alpha", "/alerts", "/drives.csv"):
        assert status(new, path, browser) == 200
    assert report(new, token, "alpha", reading(drive("Z1"), time.time())) == 200
    assert every_item(browser, new.url, "alerts") == []
