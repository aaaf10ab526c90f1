"""Self-tests start only in their window, and all of them fit into it."""

import random
import time

import pytest

from driveagent.collector.settings import TimeWindow
from driveagent.collector.smartctl.self_test_schedule import due_after, take_turns, wait_for_poll
from driveagent.support.clock import DAY, HOUR, MINUTE
from tests.agent.test_self_test_schedule import DISKS, starts

SATURDAY_NIGHT = TimeWindow((5,), HOUR, 5 * HOUR)
TEN_MINUTES_A_DAY = TimeWindow(tuple(range(7)), 3 * HOUR, 10 * MINUTE)


def window_in(agent, hours, minutes):
    """A daily window that opens so many hours from now."""
    opens = agent.host.now + hours * HOUR
    return "-".join(
        time.strftime("%H:%M", time.localtime(each)) for each in (opens, opens + minutes * MINUTE)
    )


def test_a_due_test_waits_for_the_window_but_one_on_request_does_not(make_agent):
    agent = make_agent(DISKS[:1])
    agent.configure(self_tests={"short": "1d", "window": window_in(agent, 2, 90)})
    agent.poll()
    agent.poll(after_hours=4)
    assert starts(agent) == []
    agent.poll(after_hours=23)
    assert len(starts(agent)) == 1
    agent.poll(after_hours=4)
    assert agent.ctl("selftest", "DISKA").returncode == 0


@pytest.mark.parametrize("window", [SATURDAY_NIGHT, TEN_MINUTES_A_DAY])
@pytest.mark.parametrize("poll_interval", [HOUR, 6 * HOUR])
@pytest.mark.parametrize("drive_count", [1, 12, 200])
def test_with_jittered_polls_every_drive_is_tested_each_week(window, poll_interval, drive_count):
    chance, now, last_start = random.Random(1), 20_000.0 * DAY, 0
    tests = {drive: [0] for drive in range(drive_count)}
    while now < 20_070 * DAY:
        if window.contains(now):
            due = [drive for drive, times in tests.items() if now - times[-1] >= due_after(7 * DAY, window)]
            due.sort(key=lambda drive: tests[drive][-1])
            for drive in take_turns(due, drive_count, 7 * DAY, now - last_start, poll_interval, window):
                tests[drive].append(last_start := now)
        now += wait_for_poll(poll_interval * chance.uniform(0.95, 1.05), window, now)
    gaps = [later - earlier for times in tests.values() for earlier, later in zip(times[1:], times[2:])]
    assert min(len(times[1:]) for times in tests.values()) >= 9
    assert all(6 * DAY < gap < 8.1 * DAY for gap in gaps)


def test_polls_seconds_apart_start_no_more_tests_than_hourly_ones():
    def started(seconds_apart):
        count, last_start = 0, -DAY
        for now in range(0, 6 * HOUR, seconds_apart):
            if chosen := take_turns(range(900), 900, DAY, now - last_start, HOUR):
                count, last_start = count + len(chosen), now
        return count

    assert started(5) <= started(HOUR) + 900 / 12
