"""What becomes of a message that a command, a webhook, Alertmanager or Apprise does not take."""

import json
import os
import signal
import sqlite3
import subprocess
import threading
import zlib
from contextlib import closing

import pytest

from driveagent.agent.state import database, outbox
from simulator.agent import COMMANDS, PROJECT
from simulator.drives import Drive, at
from simulator.world import TIME_FILE
from tests.agent.delivery.patient_daemon import run_patiently

RELEASES = PROJECT / "tests/product/releases"
RULES_ALONE = {"hdd": "none"}
SICK = Drive("SIM1", "/dev/sda", script=(at(pending_sectors=200),))
SOUND = Drive("SIM2", "/dev/sdb")


def rows(agent):
    with closing(sqlite3.connect(agent.state_dir / "state.db")) as state:
        return state.execute("SELECT count(*) FROM outbox").fetchone()[0]


@pytest.fixture
def pager(make_agent, script, tmp_path):
    """Its script pages, and then exits 1. `pages(serial)` gives the minutes at which it did."""
    later = SOUND._replace(script=(at(hour=0.4, failing=True),))
    agent = make_agent([SICK, later])
    command = script(
        f"echo $DRIVEAGENT_SERIAL $(cat {agent.host.folder / TIME_FILE}) >>{tmp_path}/pages; exit 1"
    )
    agent.configure(models=RULES_ALONE, poll_interval="30m", notify=[{"type": "command", "command": command}])
    began = agent.host.now

    def pages(serial):
        lines = map(str.split, (tmp_path / "pages").read_text().splitlines())
        return [round((float(time) - began) / 60) for paged, time in lines if paged == serial]

    return agent, pages


def test_a_script_that_pages_and_fails_pages_three_times_in_an_hour_and_holds_up_nothing(pager, doctor):
    agent, pages = pager

    run_patiently(agent, hours=1.5)

    assert pages("SIM1") == [0, 5, 25, 85]
    assert pages("SIM2")[0] in range(28, 33)
    assert "exited with 1" in doctor(agent, "delivery")


def test_restarts_make_a_failing_script_page_no_more_than_three_times_in_an_hour(pager):
    agent, pages = pager

    for hours in (0, 0, 0, 0, 0.9, 0.2):
        agent.poll(after_hours=hours)

    assert pages("SIM1") == [0, 0, 0, 66]


def test_a_hung_script_holds_up_no_other_alert(make_agent, script, start, wait_for, tmp_path):
    command = script(f"""cd {tmp_path}; touch $DRIVEAGENT_SERIAL
        until [ -e SIM1 -a -e SIM2 ]; do sleep 0.1; done; echo >>ended""")
    drives = [SICK, SOUND._replace(script=SICK.script)]
    start(make_agent(drives, notify=[{"type": "command", "command": command, "timeout": "10m"}]))
    (tmp_path / "ended").touch()

    wait_for(lambda: (tmp_path / "ended").read_text() == "\n\n")


def test_a_webhook_that_answers_after_the_timeout_gets_one_copy_and_holds_up_no_other(make_agent, listen):
    receiver, second_came, seen = listen(), threading.Event(), []

    def respond(request):
        seen.append(request.json["drive"]["serial"])
        # The second is sent once the first has taken 3 s.
        (second_came.wait if len(seen) == 1 else second_came.set)()
        return 200

    receiver.respond = respond
    drives = [SICK, SOUND._replace(script=SICK.script)]
    agent = make_agent(drives, notify=[{"type": "webhook", "url": receiver.url, "timeout": "2s"}])

    agent.poll()
    agent.poll(after_hours=2)

    assert (sorted(seen), rows(agent)) == (["SIM1", "SIM2"], 0)


def test_a_webhook_that_hangs_up_is_tried_seldom_and_can_know_the_repeat(make_agent, listen):
    receiver = listen()
    receiver.respond = lambda request: None
    agent = make_agent([SICK], notify=[{"type": "webhook", "url": receiver.url}])

    run_patiently(agent, hours=1)

    assert len(receiver.requests) == 3
    assert len({request.headers["Idempotency-Key"] for request in receiver.requests}) == 1


def test_a_reload_releases_what_a_webhook_refused_and_until_then_doctor_quotes_it(
    make_agent, listen, start, wait_for, doctor, tmp_path
):
    receiver = listen()
    receiver.respond = lambda request: (
        400,
        f"<b>no_such_channel</b>\nat {request.path} for {request.headers['Authorization']}".encode(),
        {},
    )
    (tmp_path / "token").write_text("t0ken")
    channel = {"type": "webhook", "url": f"{receiver.url}/hooks/s3cr3t", "token_file": "token"}
    agent = make_agent([SICK], notify=[channel])
    daemon = start(agent)
    quote = "problem: webhook: HTTP 400 (no_such_channel at (hidden) for Bearer (hidden)); 1 message waiting"
    wait_for(lambda: quote in doctor(agent, "delivery"))

    receiver.respond = lambda request: 200
    daemon.send_signal(signal.SIGHUP)

    wait_for(lambda: "ok: webhook: 0 messages waiting" in doctor(agent, "delivery"))
    assert [request.status for request in receiver.requests] == [400, 200]


def test_a_reload_with_another_url_does_not_wait_for_the_old_one(
    make_agent, listen, start, wait_for, request
):
    hung, working, reached, ends = listen(), listen(), threading.Event(), threading.Event()
    request.addfinalizer(ends.set)
    hung.respond = lambda request: reached.set() or ends.wait()
    agent = make_agent([SICK], notify=[{"type": "webhook", "url": hung.url}])
    daemon = start(agent)
    wait_for(reached.is_set)

    agent.configure(notify=[{"type": "webhook", "url": working.url}])
    daemon.send_signal(signal.SIGHUP)

    assert wait_for(lambda: working.accepted)[0]["change"] == "opened"


def test_an_alertmanager_that_refuses_everything_costs_one_row(make_agent, listen, doctor):
    receiver = listen()
    receiver.respond = lambda request: (400, b'"bad label"', {})
    channel = {"type": "alertmanager", "url": receiver.url}
    worsening = SICK._replace(script=(*SICK.script, at(hour=0.02, failing=True)))
    agent = make_agent([worsening], models=RULES_ALONE, poll_interval="1m", notify=[channel])

    run_patiently(agent, hours=0.075)
    assert rows(agent) == 1
    assert 'HTTP 400 ("bad label")' in doctor(agent, "delivery")

    receiver.respond = lambda request: 200
    agent.poll()
    critical, warning = receiver.accepted[0]
    assert (critical["labels"]["severity"], warning["endsAt"] < critical["endsAt"]) == ("critical", True)
    assert rows(agent) == 0


def test_a_channel_keeps_the_messages_of_every_open_alert_and_of_the_latest_resolved():
    state = database.open_scratch()
    state.execute("INSERT INTO alerts VALUES ('0', 'drive', 0, NULL, '{}')")
    for seq in range(outbox.MOST_RESOLVED + 4):
        outbox.put(state, "hook", seq, str(seq), {}, 0)

    assert outbox.drop_oldest_resolved(state, "hook") == 3

    assert [seq for seq, _ in outbox.origins(state, "hook")] == [0, *range(4, outbox.MOST_RESOLVED + 4)]


def test_a_newer_message_keeps_the_news_of_an_ended_acknowledgement(make_agent, listen):
    receiver = listen()
    agent = make_agent([SICK], models=RULES_ALONE, notify=[{"type": "webhook", "url": receiver.url}])
    agent.poll()
    agent.ctl("ack", "SIM1", "--note", "ticket 42")
    receiver.respond = lambda request: 500
    for condition in ({"pending_sectors": 450}, {"failing": True}):
        agent.host.change("SIM1", **condition)
        agent.poll(after_hours=1)

    receiver.respond = lambda request: 200
    agent.poll()

    _, message = receiver.accepted
    assert (message["change"], message["earlier_messages"], message["earlier_level"]) == (
        "escalated",
        1,
        "warning",
    )
    assert "ticket 42" in message["text"]
    assert "went from 200 to 450" in message["text"]
    assert "went from 200 to 450" in " ".join(message["alert"]["news"])


def test_each_of_apprises_urls_gets_one_copy(make_agent, listen, tmp_path, monkeypatch, doctor):
    monkeypatch.setenv("PATH", f"{COMMANDS}:{os.environ['PATH']}")
    broken, working, mended = listen(), listen(), listen()
    broken.respond = lambda request: 500

    def name(*receivers):
        urls = (f"{each.url.replace('http', 'json')}/s3cr3t" for each in receivers)
        (tmp_path / "urls").write_text(", ".join(urls))

    name(broken, working)
    agent = make_agent([SICK], notify=[{"type": "apprise", "url_file": "urls"}])
    agent.poll()
    assert "could not deliver to URL 1 of" in doctor(agent, "delivery")
    assert b"s3cr3t" not in (agent.state_dir / "state.db").read_bytes()

    name(working, mended)
    agent.poll()

    assert (len(working.requests), len(mended.requests), rows(agent)) == (1, 1, 0)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_what_an_earlier_release_left_undelivered_goes_out(
    make_agent, listen, serve, script, tmp_path, release
):
    subprocess.run(
        ["tar", "-x", "--no-same-owner", "-f", RELEASES / f"{release}.tar.xz"], cwd=tmp_path, check=True
    )
    hook, alertmanager, mail = listen(), listen(), serve()
    channels = [
        {"type": "webhook", "url": hook.url},
        {"type": "alertmanager", "url": alertmanager.url},
        {"type": "command", "command": script(f'echo "$SMARTD_FULLMESSAGE" >>{tmp_path}/pages')},
        mail.channel,
    ]
    agent = make_agent([], notify=channels)
    with closing(sqlite3.connect(agent.state_dir / "state.db")) as state, state:
        for channel in channels:
            for change, level in (("opened", "warning"), ("reminder", "warning"), ("escalated", "critical")):
                body = zlib.compress(json.dumps(oldest_notification(change, level)).encode())
                row = (channel["type"], agent.host.now if change == "opened" else None, body)
                state.execute("INSERT INTO outbox VALUES (NULL, ?, 'old', 0, NULL, 0, 1, ?, ?)", row)

    agent.poll()

    for texts in (
        [each["text"] for each in hook.accepted],
        [each[0]["annotations"]["description"] for each in alertmanager.accepted],
        (tmp_path / "pages").read_text().split("\n\n\n"),
        [each.get_content() for each in mail.inbox()],
    ):
        [text] = [text for text in texts if "old news" in text]
        assert ("old news at critical" in text, "old news at warning" in text) == (True, True)


def oldest_notification(change, level):
    """With only the keys that 0.1.0 wrote and that a channel reads."""
    reason = {"code": "pending_sectors", "text": f"old news at {level}", "level": level}
    return {
        "host": "simulated",
        "time": "2026-03-01T10:00:00Z",
        "change": change,
        "title": f"{level} on simulated",
        "text": reason["text"],
        "earlier_messages": 0 if change == "opened" else 1,
        "earlier_level": None if change == "opened" else "warning",
        "alert": {"id": "old", "level": level, "reasons": [reason], "opened": "2026-03-01T10:00:00Z"},
        "drive": None,
    }
