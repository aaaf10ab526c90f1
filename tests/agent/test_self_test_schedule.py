from collections import Counter

import pytest

from driveagent.collector.smartctl.self_test_schedule import hours_since_test, take_turns
from simulator.drives import Drive, at

DISKS = [Drive(f"DISK{letter}", f"/dev/sd{letter}") for letter in "abc"]


def starts(agent):
    return [call for call in agent.host.calls() if "-t" in call.arguments]


def test_no_test_is_started_unless_the_config_asks(make_agent):
    agent = make_agent(DISKS[:1])
    agent.poll()
    agent.poll(after_hours=24 * 400)
    assert starts(agent) == []


@pytest.mark.slow
def test_tests_are_staggered_repeat_each_period_and_catch_up_after_downtime(make_agent):
    agent = make_agent(DISKS, poll_interval="6h", self_tests={"long": "3d"})
    agent.run_for(days=2.5)
    assert [call.device for call in starts(agent)] == [disk.path for disk in DISKS]
    agent.host.advance(days=30)
    back = agent.host.now
    agent.run_for(days=2.5)
    assert Counter(call.device for call in starts(agent)) == {disk.path: 2 for disk in DISKS}
    times = [call.time for call in starts(agent)]
    assert times[3] == back
    assert min(later - earlier for earlier, later in zip(times, times[1:])) >= 12 * 3600


def test_a_sleeping_failing_excluded_or_lately_tested_drive_is_left_alone(make_agent):
    drives = [
        Drive("ASLEEP", "/dev/sda", script=(at(asleep=True),)),
        Drive("FAILING", "/dev/sdb", script=(at(failing=True),)),
        Drive("TESTED", "/dev/sdc", script=(at(self_tests=("long passed",)),)),
        Drive("FLASH1", "/dev/nvme0", "nvme"),
        Drive("MEMBER", "/dev/bus/0", "sas", type="megaraid,3"),
    ]
    agent = make_agent(drives, poll_interval="1d", self_tests={"short": "1d", "kinds": ["hdd"]})
    agent.poll()
    assert [" ".join(call.arguments) for call in starts(agent)] == [
        "-n standby -d megaraid,3 -t short /dev/bus/0"
    ]


def test_a_busy_drive_is_tried_again_and_one_that_cannot_test_is_not(make_agent, doctor):
    drives = [Drive("BUSY", "/dev/sda", script=(at(testing=True),)), Drive("FLASH1", "/dev/nvme0", "nvme")]
    agent = make_agent(drives, script=[at(version="7.3")], poll_interval="1d", self_tests={"short": "1d"})
    agent.poll()
    agent.host.change("BUSY", testing=False)
    assert "started a short self-test on /dev/sda" in agent.poll(after_hours=1)
    assert Counter(call.device for call in starts(agent)) == {"/dev/sda": 2, "/dev/nvme0": 1}
    assert "/dev/nvme0: smartctl did not start it; NVMe needs smartctl 7.4" in doctor(agent, "self_tests")


def test_the_command_starts_a_test_even_in_standby_and_the_next_poll_has_its_result(make_agent):
    # No machine has a disk at this path, which would be taken for another drive.
    agent = make_agent([Drive("DISK1", "/dev/sdzzz")])
    agent.poll()
    agent.host.change("DISK1", asleep=True)
    done = agent.ctl("selftest", "DISK1", "--long")
    assert (done.returncode, "about 480 min" in " ".join(done.stdout.split())) == (0, True)
    assert starts(agent)[0].arguments == ["-d", "sat", "-t", "long", "/dev/sdzzz"]

    agent.host.change("DISK1", testing=True)
    refused = agent.ctl("selftest", "DISK1")
    assert (refused.returncode, "running already" in refused.stderr) == (3, True)
    agent.host.change("DISK1", asleep=False, self_tests=("long failed",))
    agent.poll(after_hours=9)
    assert agent.drives()["DISK1"]["level"] == "critical"
    assert "long, failed, at 20,000 power-on hours" in agent.ctl("show", "DISK1").stdout


@pytest.mark.parametrize("drive_count", [1, 24, 900])
def test_every_drive_of_any_host_has_its_turn_within_the_period(drive_count):
    due, last_start = list(range(drive_count)), -1e9
    for now in range(0, 86400, 3600):
        if chosen := take_turns(due, drive_count, 86400, now - last_start, 3600):
            assert len(chosen) <= max(1, drive_count / 10)
            due, last_start = due[len(chosen) :], now
    assert due == []


def test_the_logs_hours_wrap():
    assert hours_since_test([{"type": "long", "outcome": "passed", "hour": 42}], "short", 65592) == 14
