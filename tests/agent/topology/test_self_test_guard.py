"""No long self-test starts on a member of an array that is degraded or rebuilding."""

import re

import pytest

from driveagent.agent.self_tests import start_due_tests
from driveagent.agent.state import store
from driveagent.collector.reading import Poll
from driveagent.collector.sources.interface import Context
from tests.agent.topology.layouts import mirror, pool, synced

TROUBLES = {
    "degraded": lambda site: site.md("raid1", synced("a"), slots=2),
    "rebuilding": lambda site: site.md(
        "raid1", {"sda": "in_sync", "sdb": ("spare", 1)}, sync_action="recover", sync_completed="1 / 4"
    ),
}


def with_smartctl(site, **settings):
    site.program("smartctl", "Testing has begun.")
    site.configure(smartctl={"path": str(site.root / "smartctl")}, **settings)


def scheduled(site):
    """The tests that the schedule starts after a poll."""
    site.poll(hours=24)
    site.write({"smartctl.calls": ""})
    drives = sorted(site.storage.transact(store.load_drives), key=lambda drive: drive.source)
    context = Context(site.root, site.tasks, 5, site.now, 0)
    start_due_tests(site.storage, context, site.config, drives, Poll(tuple(site.readings.values())))
    return sorted(re.findall(r"-t (\w+ /dev/sd.)", "".join(site.calls("smartctl"))))


@pytest.mark.parametrize("state", TROUBLES)
def test_a_long_test_on_request_is_refused_even_before_a_poll_has_seen_the_trouble(site, state):
    with_smartctl(site)
    site.disks("abc")
    site.md("raid1", synced("ab"))
    site.poll()
    TROUBLES[state](site)
    status, said = site.ctl("selftest", "/dev/sda", "--long")
    assert (status, f"md array md0 is {state}" in said, site.calls("smartctl")) == (3, True, [])
    assert site.ctl("selftest", "/dev/sda")[0] == site.ctl("selftest", "/dev/sdc", "--long")[0] == 0


def test_the_schedule_holds_back_only_long_tests_and_only_until_the_array_is_whole(site):
    with_smartctl(site, poll_interval="1d", self_tests={"long": "2d", "short": "2d"})
    site.disks("abc")
    TROUBLES["rebuilding"](site)
    assert scheduled(site) == ["long /dev/sdc", "short /dev/sda", "short /dev/sdb"]
    site.md("raid1", synced("ab"))
    assert scheduled(site) == ["long /dev/sda", "long /dev/sdb"]


def test_a_whole_vdev_of_a_degraded_pool_is_spared_too(site):
    with_smartctl(site)
    site.disks("abcd", partitions=1)
    whole = "  mirror-0 ONLINE 0 0 0|    @a ONLINE 0 0 0|    @b ONLINE 0 0 0"
    broken = "  mirror-1 DEGRADED 0 0 0|    @c ONLINE 0 0 0|    @d FAULTED 0 9 0"
    site.program("zpool", pool(f"{whole}|{broken}", state="DEGRADED"))
    site.poll()
    assert "ZFS pool tank is degraded" in site.ctl("selftest", "/dev/sda", "--long")[1]
    site.program("zpool", mirror())
    assert site.ctl("selftest", "/dev/sda", "--long")[0] == 0
