"""Orders from the real server, fetched between two polls by the real daemon."""

import os
import subprocess
import time

import pytest

from simulator.agent import COMMANDS, SimulatedAgent
from simulator.drives import Drive, at


@pytest.fixture
def host(fleet, tmp_path, wait_for):
    """A running daemon that has polled once, and that checks in twice a second."""
    fleet.now = time.time()
    (tmp_path / "token").write_text(fleet.json("token", "create", "hosts")["token"])
    drives = [
        Drive("Z1", "/dev/sda", script=(at(slot=1, array="md0/raid1"),)),
        Drive("Z2", "/dev/sdb", script=(at(slot=2, array="md0/raid1"),)),
        Drive("Z3", "/dev/sdc"),
    ]
    upstream = {"url": fleet.url, "token_file": "token", "check_in": "0.5s"}
    names = [{"serial": "Z1", "name": "backup A"}, {"serial": "Z3", "name": "loose"}]
    agent = SimulatedAgent(tmp_path, drives, fleet.now, upstream=upstream, drives=names)
    environment = {**os.environ, "DRIVEAGENT_SYSFS": str(agent.host.sysfs)}
    with subprocess.Popen([COMMANDS / "driveagentd", "--config", agent.config], env=environment) as daemon:
        try:
            wait_for(lambda: fleet.items("drives"))
            yield agent.host
        finally:
            daemon.terminate()


def answers(fleet, wait_for, *paths):
    """Takes these actions, and returns the state and the first word of the host's answer to each."""
    for path in paths:
        fleet.act(path)
    wait_for(lambda: all(each["answered"] for each in fleet.items("orders")))
    return [
        (each["state"], each["message"].split()[0]) for each in fleet.items("orders")[len(paths) - 1 :: -1]
    ]


def test_orders_are_carried_out_once_and_answered_between_polls(fleet, host, wait_for):
    paths = "drives/backup A/locate", "drives/backup A/self-test", "drives/loose/locate"
    assert answers(fleet, wait_for, *paths) == [("done", "Turned"), ("done", "Started"), ("refused", "There")]
    assert (host.is_lit(1), len(fleet.items("events", type="reading"))) == (True, 3)

    paths = "drives/backup A/locate-off", f"hosts/{fleet.items('hosts')[0]['id']}/poll"
    assert answers(fleet, wait_for, *paths) == [("done", "Turned"), ("done", "Polled:")]
    assert (host.is_lit(1), len(fleet.items("events", type="reading"))) == (False, 6)
    assert sum("short" in " ".join(each.arguments) for each in host.calls()) == 1
    assert fleet.items("alerts") == []


def test_a_replacement_is_confirmed_and_its_bay_lit_between_polls(fleet, host, wait_for):
    assert answers(fleet, wait_for, "drives/backup A/replace") == [("done", "Turned")]
    assert (host.is_lit(1), fleet.get("drives/backup A")["replacement"]["confirmed"]) == (True, True)
    assert '<li class="done">Its host has lit the bay.' in fleet.page("/drives/backup A")
