"""The real daemon, through weeks of simulated time."""

import re
from collections import defaultdict

import pytest

from simulator.drives import Drive, at, ramp

DRIVES = [
    Drive(
        "SIMDEGRADING",
        "/dev/sda",
        script=(
            ramp(from_day=4, to_day=10, pending_sectors=212, offline_uncorrectable=212),
            at(day=14, failing=True),
        ),
    ),
    Drive("SIMASLEEP", "/dev/sdb", script=(at(day=1, asleep=True),)),
    Drive("SIMHUNG", "/dev/sdc", script=(at(day=5, hung=True), at(day=7, hung=False))),
    Drive("SIMRENAMED", "/dev/sdd", script=(at(crc_errors=40), at(day=8, path="/dev/sde"))),
    Drive("SIMRENAMED2", "/dev/sde", script=(at(day=8, path="/dev/sdd"),)),
    Drive("SIMSWAPPED", "/dev/sdf", script=(at(day=12, plugged=False),)),
    Drive("SIMSUCCESSOR", "/dev/sdf", script=(at(plugged=False), at(day=12, plugged=True)), power_on_hours=0),
    Drive("SIMVANISHED", "/dev/nvme0", "nvme", script=(at(day=9, plugged=False), at(day=13, plugged=True))),
]


def told(log):
    """What the log told of each subject, in order."""
    changes, ids = defaultdict(list), defaultdict(set)
    for identifier, kind, rest in re.findall(r"alert (\w+) (\w+): (.*)", log):
        subject = "host" if rest.startswith("this host") else re.search(r"SIM\w+", rest)[0]
        changes[subject].append(kind)
        ids[subject].add(identifier)
    assert all(len(ids[subject]) == kinds.count("opened") for subject, kinds in changes.items())
    return dict(changes)


@pytest.mark.slow
def test_through_three_weeks_each_alert_opens_and_resolves_once(make_agent, bare_model):
    agent = make_agent(
        DRIVES,
        days_ago=21,
        poll_interval="12h",
        smartctl={"timeout": "3s"},
        decision={"quiet_period": "7d"},
        models={"hdd": bare_model("pending_sectors")},
    )

    log = agent.run_for(days=16)
    assert agent.drives()["SIMSWAPPED"]["state"] == "missing"
    agent.ctl("forget", "SIMSWAPPED", "--as", "retired")
    agent.host.change("SIMDEGRADING", failing=False, pending_sectors=0, offline_uncorrectable=0)
    log += agent.run_for(days=5)
    assert agent.drives()["SIMDEGRADING"]["level"] == "critical"
    log += agent.run_for(days=4)

    assert told(log) == {
        # To critical, and then for the firmware's verdict.
        "SIMDEGRADING": ["opened", "escalated", "escalated", "resolved"],
        "SIMHUNG": ["opened", "resolved"],
        "SIMSWAPPED": ["opened"],
        "SIMVANISHED": ["opened", "resolved"],
    }
    alerts = agent.json("alerts", "--all")["alerts"]
    assert len(alerts) == 4
    assert all(alert["resolved"] for alert in alerts)

    def history(serial):
        return agent.json("history", serial)["readings"]

    assert {reading["signals"]["crc_errors"] for reading in history("SIMRENAMED")} == {40}
    assert len(history("SIMRENAMED")) >= 25
    assert agent.drives()["SIMRENAMED"]["source"] == "/dev/sde"
    assert max(reading["signals"]["power_on_hours"] for reading in history("SIMSUCCESSOR")) < 1000
    woken = [call for call in agent.host.calls() if call.device == "/dev/sdb" and "-n" not in call.arguments]
    assert len(woken) == 3


def test_the_shipped_model_warns_of_a_degrading_disk_and_says_why(make_agent):
    growth = ramp(
        from_day=3, to_day=9, pending_sectors=72, offline_uncorrectable=72, reported_uncorrectable=9
    )
    drives = [Drive("SIMBAD", "/dev/sda", script=(growth,)), Drive("SIMGOOD", "/dev/sdb")]
    agent = make_agent(drives, days_ago=10, poll_interval="1d")

    changes = told(agent.run_for(days=10))

    bad, good = agent.json("status")["drives"]
    assert list(changes) == ["SIMBAD"]
    assert bad["level"] in ("warning", "critical")
    assert bad["risk"] > 10 * good["risk"]
    assert re.fullmatch(r"[a-z ]+ 0 → \d+ in \d days", bad["reasons"][0]["text"])


def test_one_odd_hour_is_outvoted(make_agent, bare_model):
    blip = (at(hour=6, command_timeouts=1), at(hour=8, command_timeouts=0))
    agent = make_agent(
        [Drive("SIMBLIP", "/dev/sda", script=blip)], models={"hdd": bare_model("command_timeouts")}
    )

    log = agent.run_for(hours=12)

    assert told(log) == {}
    assert {reading["level"] for reading in agent.json("history", "sda")["readings"]} == {"ok", "watch"}


def test_a_failing_smartctl_is_one_alert_for_the_host(make_agent):
    drives = [Drive(f"SIM{letter}", f"/dev/sd{letter}") for letter in "abcd"]
    agent = make_agent(drives, script=(at(hour=1.5, prints_junk=True), at(hour=7.5, prints_junk=False)))

    log = agent.run_for(hours=7)
    assert {drive["state"] for drive in agent.drives().values()} == {"unreadable"}
    assert agent.ctl("status").returncode == 3
    log += agent.run_for(hours=2)

    assert told(log) == {"host": ["opened", "resolved"]}


def test_many_drives_lost_at_once_are_one_alert_until_only_one_stays_away(make_agent):
    away, back = at(hour=1.5, plugged=False), at(hour=5.5, plugged=True)
    drives = [Drive(f"SIM{letter}", f"/dev/sd{letter}", script=(away, back)) for letter in "abc"]
    agent = make_agent([*drives, Drive("SIMd", "/dev/sdd", script=(away,))])

    assert told(agent.run_for(hours=5)) == {"host": ["opened"]}
    assert {drive["level"] for drive in agent.drives().values()} == {"critical"}
    assert "4 drives were lost at once" in agent.ctl("status").stdout
    log = agent.run_for(hours=2) + agent.poll(after_hours=24)
    assert re.findall(r"alert \w+ (\w+): (this host|/dev/sd.)", log) == [
        ("opened", "/dev/sdd"),
        ("resolved", "this host"),
    ]


@pytest.mark.parametrize("fault", ["prints_junk", "prints_without_end", "disappears"])
def test_the_daemon_outlives_a_broken_smartctl_and_no_drive_goes_missing(make_agent, fault):
    agent = make_agent([Drive("SIMa", "/dev/sda")])
    agent.poll()
    if fault == "disappears":
        agent.host.smartctl.unlink()
    else:
        agent.host.change_host(**{fault: True})

    assert told(agent.run_for(hours=3.5)) == {"host": ["opened"]}
    assert agent.drives()["SIMa"]["state"] == "unreadable"


def test_a_suspend_raises_no_alarm_and_the_growth_across_it_is_seen(make_agent):
    drives = [Drive("SIMa", "/dev/sda"), Drive("SIMb", "/dev/nvme0", "nvme", (at(day=5, media_errors=4),))]
    agent = make_agent(drives, days_ago=10)
    agent.poll()

    assert told(agent.poll(after_hours=240)) == {"SIMb": ["opened"]}
    assert agent.drives()["SIMb"]["reasons"][0]["text"] == "media errors 0 → 4 in 10 days"


def test_a_failed_self_test_stands_for_as_long_as_the_drive_refuses_its_log(make_agent):
    script = (
        at(self_tests=("long failed",)),
        at(hour=1.5, refuses_self_test_log=True),
        at(hour=6.5, refuses_self_test_log=False, self_tests=("long passed", "long failed")),
    )
    agent = make_agent([Drive("SIMa", "/dev/nvme0", "nvme", script)])

    log = agent.run_for(hours=6)
    assert told(log) == {"SIMa": ["opened"]}
    assert told(log + agent.run_for(hours=2) + agent.poll(after_hours=24)) == {"SIMa": ["opened", "resolved"]}
