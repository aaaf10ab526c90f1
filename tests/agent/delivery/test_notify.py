"""Notifications without a server, through the real daemon."""

import json
import os
import sys

import pytest

from simulator.agent import COMMANDS
from simulator.drives import Drive, at

NASTY = "$(touch pwned); `id` <!channel>"
SICK = Drive("SIM1", "/dev/sda", script=(at(pending_sectors=200),), model=NASTY)
RULES_ALONE = {"hdd": "none"}
RECORDER = """
import json, os, sys
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
call = {"arguments": sys.argv[2:], "input": sys.stdin.read(), "capabilities": int(status["CapPrm"], 16)}
print(json.dumps({**call, **os.environ}), file=open(sys.argv[1], "a"))
"""


@pytest.fixture
def hooked(make_agent, listen):
    def make(drives=(SICK,), **channel):
        receiver = listen()
        notify = [{"type": "webhook", "url": receiver.url, **channel}]
        return make_agent(drives, models=RULES_ALONE, notify=notify), receiver

    return make


def changes(receiver):
    return [notice["change"] for notice in receiver.accepted]


def test_after_an_outage_one_message_tells_all_of_an_alerts_news(hooked):
    agent, receiver = hooked()
    receiver.respond = lambda request: 502
    for condition in ({}, {}, {"failing": True}, {"failing": False, "pending_sectors": 0}):
        agent.host.change("SIM1", **condition)
        agent.poll(after_hours=1)
    agent.poll(after_hours=24)
    assert "webhook: HTTP 502 (1 message kept)" in agent.ctl("status").stdout

    receiver.respond = lambda request: 200
    agent.poll()
    agent.poll()

    assert changes(receiver) == ["resolved"]
    warning, critical = receiver.accepted[0]["text"].splitlines()[-2:]
    assert warning.endswith("warning: pending sectors 200.")
    assert "critical: " in critical
    assert (receiver.accepted[0]["earlier_messages"], receiver.accepted[0]["earlier_level"]) == (0, None)
    assert receiver.accepted[0]["drive"]["model"] == NASTY
    assert "<!channel>" not in receiver.accepted[0]["text"]


def test_reminders_come_until_the_alert_is_acknowledged(hooked):
    agent, receiver = hooked(remind="1d")
    for hours in (0, 12, 12):
        agent.poll(after_hours=hours)
    agent.ctl("ack", "SIM1")
    agent.poll(after_hours=48)

    assert changes(receiver) == ["opened", "reminder"]


def test_a_channel_for_critical_alerts_hears_nothing_of_a_warning(hooked):
    agent, receiver = hooked(level="critical", send_resolved=False)
    for condition in ({}, {"failing": True}, {"failing": False, "pending_sectors": 0}):
        agent.host.change("SIM1", **condition)
        agent.poll(after_hours=1)

    assert [notice["alert"]["level"] for notice in receiver.accepted] == ["critical"]


@pytest.mark.parametrize("target", [["SIM1"], []])
def test_what_happens_during_a_mute_is_told_after_it(hooked, target):
    agent, receiver = hooked([Drive("SIM1", "/dev/sda", script=(at(hour=1, failing=True),))])
    agent.poll()
    assert "must be a time" in agent.ctl("mute", *target, "--for", "soon").stderr
    agent.ctl("mute", *target, "--for", "3h")

    agent.poll(after_hours=2)
    assert changes(receiver) == []
    assert "muted until" in " ".join(agent.ctl("status").stdout.split())
    agent.poll(after_hours=2)

    assert changes(receiver) == ["opened"]


def test_a_command_gets_smartds_variables_as_plain_text_and_no_capabilities(make_agent, tmp_path):
    calls = tmp_path / "calls"
    channel = {
        "type": "command",
        "command": [sys.executable, "-c", RECORDER.replace("\n", ";")[1:], str(calls)],
    }
    agent = make_agent([SICK], models=RULES_ALONE, notify=[{**channel, "address": "root ops"}])

    agent.poll()

    call = json.loads(calls.read_text())
    assert call["arguments"] == ["-s", call["SMARTD_SUBJECT"], "root", "ops"]
    assert call["input"] == call["SMARTD_FULLMESSAGE"]
    assert (call["SMARTD_DEVICE"], call["SMARTD_FAILTYPE"]) == ("/dev/sda", "CurrentPendingSector")
    assert call["SMARTD_DEVICEINFO"].startswith(f"{NASTY}, S/N:SIM1")
    assert "pending sectors 200" in call["SMARTD_MESSAGE"]
    assert not call["capabilities"] & (1 << 17 | 1 << 21)


def test_a_hung_command_holds_up_no_other_channel_and_is_tried_again(make_agent, listen):
    receiver = listen()
    notify = [
        {"type": "command", "command": ["sleep", "600"], "timeout": "0.5s"},
        {"type": "webhook", "url": receiver.url},
    ]
    agent = make_agent([SICK], notify=notify)

    assert "took longer than 0.5 s" in agent.poll()

    assert changes(receiver) == ["opened"]
    assert agent.json("status")["receivers"][0]["waiting"] == 1


def test_alertmanager_is_renewed_at_each_poll_and_an_old_severity_is_ended(hooked):
    agent, receiver = hooked(type="alertmanager")
    for condition in ({}, {}, {"failing": True}):
        agent.host.change("SIM1", **condition)
        agent.poll()

    first, renewal, (critical, warning) = receiver.accepted
    assert receiver.requests[0].path == "/api/v2/alerts"
    assert first[0]["labels"] == renewal[0]["labels"] == warning["labels"]
    assert critical["labels"]["severity"] == "critical"
    assert warning["endsAt"] < critical["endsAt"]


def test_notify_test_tries_each_channel_with_the_real_apprise_and_tells_no_secret(
    make_agent, listen, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", f"{COMMANDS}:{os.environ['PATH']}")
    receiver, gone = listen(), listen()
    gone.close()
    (tmp_path / "apprise").write_text(f"# chat\n{receiver.url.replace('http', 'json')}/hook\n")
    (tmp_path / "hook").write_text(f"{gone.url}/s3cr3t")
    agent = make_agent(
        [], notify=[{"type": "apprise", "url_file": "apprise"}, {"type": "webhook", "url_file": "hook"}]
    )

    done = agent.ctl("notify-test")

    assert done.returncode == 1
    assert [line.split()[:2] for line in done.stdout.splitlines()] == [
        ["apprise", "ok"],
        ["webhook", "problem"],
    ]
    assert "only a test" in receiver.accepted[0]["message"]
    assert "Connection refused" in done.stdout
    assert "s3cr3t" not in done.stdout + done.stderr


def test_overrides_apply_to_their_drive_alone(make_agent, bare_model):
    condition = (at(reallocated_sectors=60, self_tests=("long failed",), temperature_celsius=48),)
    drives = [Drive(serial, f"/dev/sd{serial[-1]}", script=condition) for serial in ("SIMa", "SIMb", "SIMc")]
    overrides = [
        {"serial": "SIM[ab]", "ignore": "self_test_failed"},
        {"serial": "SIMa", "ignore": ["reallocated_sectors"]},
        {"serial": "simb", "floor": 0.7, "temperature_limit": 45},
    ]
    agent = make_agent(drives, models={"hdd": bare_model("reallocated_sectors")}, drives=overrides)

    agent.poll()

    reasons = {
        serial: [(reason["code"], reason["level"]) for reason in drive["reasons"]]
        for serial, drive in agent.drives().items()
    }
    assert reasons == {
        "SIMa": [],
        # Under its own floor the model is quiet, which leaves the rule on so many sectors.
        "SIMb": [("reallocated_sectors", "watch"), ("heat", "watch")],
        "SIMc": [("self_test_failed", "critical"), ("reallocated_sectors", "warning")],
    }
    assert agent.drives()["SIMa"]["signals"]["reallocated_sectors"] == 60
