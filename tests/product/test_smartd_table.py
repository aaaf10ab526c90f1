"""Each example in the manual's table for users of smartd does what its row says, on a simulated host."""

import json
import re
import socket
import time
from datetime import datetime

import pytest
import yaml
from aiosmtpd.controller import Controller

from simulator.agent import PROJECT, SimulatedAgent
from simulator.drives import Drive, at
from tests.agent.drive_cases.error_logs import DEVICE_FAULT, ata, ata_entry

SERIAL = "Z0000001"
SECTION = (PROJECT / "docs/configure.md").read_text().partition("## Coming from smartd")[2]
EXAMPLES = {
    directive: yaml.safe_load(example)
    for directive, example in re.findall(r"^\| `([^`]+)`.*\| `([^`]+)` \|$", SECTION, re.MULTILINE)
}
# By directive: what happens to the drive, and its level without the example and with it.
LEVELS = {
    "-d TYPE": (at(usb=True, unknown_bridge=True), "unknown", "ok"),
    "-d ignore": (at(), "ok", None),
    "-d removable": (at(hour=1, plugged=False), "critical", "watch"),
    "-W 0,0,45": (at(temperature_celsius=50), "ok", "warning"),
    "-i ID": (at(temperature_celsius=75), "warning", "ok"),
    "-I ID": (at(hour=1, reallocated_sectors=16), "warning", "ok"),
    "-C ID": (at(pending_sectors=212), "warning", "ok"),
    "-U ID": (at(hour=1, offline_uncorrectable=8), "warning", "ok"),
}


def host(folder, *script, start=None, **settings):
    return SimulatedAgent(
        folder, [Drive(SERIAL, "/dev/sda", script=script)], start or time.time(), **settings
    )


def level(agent):
    return next((drive["level"] for drive in agent.json("status")["drives"]), None)


def test_every_example_is_run_here():
    assert EXAMPLES.keys() == {
        *LEVELS,
        "-n standby",
        "-s",
        "-m ADDRESS",
        "-M daily",
        "-M exec SCRIPT",
        "-l error",
    }


@pytest.mark.parametrize("directive", LEVELS)
def test_an_example_changes_the_drives_level(tmp_path, directive):
    change, *expected = LEVELS[directive]
    agents = [host(tmp_path / "without", change), host(tmp_path / "with", change, **EXAMPLES[directive])]

    for agent in agents:
        agent.run_for(hours=3.5)

    assert list(map(level, agents)) == expected


def test_the_error_log_counts_unless_it_is_ignored(tmp_path):
    report = tmp_path / "report.json"
    report.write_text(json.dumps({**ata([ata_entry(DEVICE_FAULT)] * 4), "serial_number": SERIAL}))
    agents = [host(tmp_path / "without"), host(tmp_path / "with", **EXAMPLES["-l error"])]

    assert [agent.json("check", str(report))["drives"][0]["level"] for agent in agents] == ["warning", "ok"]


def test_a_sleeping_disk_is_never_woken(tmp_path):
    agent = host(tmp_path, at(hour=1, asleep=True), **EXAMPLES["-n standby"])
    agent.poll()
    first = agent.drives()[SERIAL]["last_read"]

    for hours in (2, 24 * 60, 1):
        agent.poll(after_hours=hours)

    assert agent.drives()[SERIAL]["last_read"] == first


def test_the_self_test_starts_in_its_window(tmp_path):
    friday_night = datetime.fromisoformat("2026-01-02 22:30").timestamp()
    agent = host(tmp_path, start=friday_night, **EXAMPLES["-s"])

    agent.run_for(hours=9)

    [start] = [time.localtime(call.time) for call in agent.host.calls() if "long" in call.arguments]
    assert (start.tm_wday, start.tm_hour) == (5, 1)


def test_the_script_gets_smartds_variables(tmp_path):
    script = tmp_path / "page-me"
    script.write_text('#!/bin/sh\necho "$SMARTD_DEVICE $SMARTD_FAILTYPE" >"$0.out"\n')
    script.chmod(0o755)
    [channel] = EXAMPLES["-M exec SCRIPT"]["notify"]

    host(tmp_path, at(failing=True), notify=[{**channel, "command": str(script)}]).poll()

    assert (tmp_path / "page-me.out").read_text() == "/dev/sda Health\n"


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(envelope.rcpt_tos)
        return "250 queued"


@pytest.mark.parametrize(("directive", "mails"), [("-m ADDRESS", 1), ("-M daily", 2)])
def test_mail_comes_once_or_daily(tmp_path, request, directive, mails):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    server = Controller(mailbox := Mailbox(), "127.0.0.1", port, server_hostname="mail")
    server.start()
    request.addfinalizer(server.stop)
    [channel] = EXAMPLES[directive]["notify"]
    agent = host(tmp_path, at(failing=True), notify=[{**channel, "host": "127.0.0.1", "port": port}])

    for hours in (0, 12, 12):
        agent.poll(after_hours=hours)

    assert [recipient.partition("@")[0] for [recipient] in mailbox] == ["root"] * mails


@pytest.mark.parametrize(("settings", "hours"), [({}, (5, 6)), ({"decision": {"voters": 1}}, (0,))])
def test_the_vote_takes_as_long_as_the_manual_says(tmp_path, settings, hours):
    agent = host(tmp_path, at(hour=11.5, reported_uncorrectable=200), **settings)

    agent.run_for(hours=19)

    levels = [each["level"] for each in agent.json("history", SERIAL)["readings"] if each["level"] != "ok"]
    assert levels.count("watch") in hours and levels[-1] in ("warning", "critical")
    assert "takes 5 to 6 hours" in " ".join(SECTION.split()) and "`decision: {voters: 1}`" in SECTION
