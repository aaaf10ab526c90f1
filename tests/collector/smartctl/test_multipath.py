import pytest

from driveagent.collector.smartctl.poll_pass import SECOND_PATH_RECHECK_POLLS
from simulator.drives import Drive, at

TWO_PATHS = Drive("SIM1", "/dev/sda", "sas", (at(second_path="/dev/sdb"),))

with_and_without_sysfs = pytest.mark.parametrize("sysfs", [True, False])


def summary(readings):
    return [(one.source, one.state, one.identity.serial, *one.other_sources) for one in readings.values()]


@with_and_without_sysfs
def test_one_drive_on_two_paths_is_one_reading_and_later_one_call(bench_with, sysfs):
    bench = bench_with(TWO_PATHS, sysfs=sysfs)
    for calls in (2, 1, 1):
        assert summary(bench.poll()) == [("/dev/sda", "active", "SIM1", "/dev/sdb")]
        assert len(bench.calls) == calls


@with_and_without_sysfs
def test_a_failed_path_falls_over_to_the_other_in_the_same_poll(bench_with, sysfs):
    bench = bench_with(TWO_PATHS, sysfs=sysfs)
    bench.poll()
    bench.host.change("SIM1", path_down=True)
    for calls in (2, 1):
        assert summary(bench.poll()) == [("/dev/sdb", "active", "SIM1", "/dev/sda")]
        assert len(bench.calls) == calls


@with_and_without_sysfs
@pytest.mark.parametrize("state", ["asleep", "unreadable"])
def test_a_drive_on_two_paths_stays_one_while_it_is_not_read(bench_with, sysfs, state):
    bench = bench_with(TWO_PATHS, sysfs=sysfs)
    bench.poll()
    bench.host.change("SIM1", **{state: True})
    for _ in range(2):
        assert summary(bench.poll()) == [("/dev/sda", state, "SIM1", "/dev/sdb")]


def test_a_raid_member_that_is_also_a_plain_disk_is_one_drive(bench_with):
    bench = bench_with(Drive("SIM1", "/dev/bus/0", script=(at(second_path="/dev/sda"),), type="megaraid,0"))
    assert summary(bench.poll()) == [("/dev/bus/0:megaraid,0", "active", "SIM1", "/dev/sda")]


def test_a_volume_on_two_paths_is_one(bench_with):
    assert len(bench_with(TWO_PATHS._replace(kind="virtual")).poll()) == 1


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"serial": "SIM1", "wwn": 0x5000_0000_0000_0007}, {"serial": "SIM2", "wwn": 0x5000_0000_0000_0007}),
        ({"wwn": 0x5000_0000_0000_0007}, {"wwn": 0x5000_0000_0000_0008}),
        ({}, {"power_on_hours": 5}),
        ({}, {"script": (at(pending_sectors=8),)}),
        ({"serial": "REDACTED"}, {"serial": "REDACTED"}),
    ],
)
def test_two_drives_are_never_merged_awake_or_asleep(bench_with, first, second):
    drives = Drive("SIM1", "/dev/sda")._replace(**first), Drive("SIM1", "/dev/sdb")._replace(**second)
    bench = bench_with(*drives)
    assert len(bench.poll()) == 2
    bench.host.change(drives[0].serial, asleep=True)
    assert len(bench.poll()) == 2


def test_another_drive_on_the_second_path_is_noticed_at_once_where_the_kernel_tells(bench_with):
    bench = bench_with(TWO_PATHS)
    bench.poll()
    bench.host.change("SIM1", second_path=None)
    bench.host.plug(Drive("SIM2", "/dev/sdb"))
    assert summary(bench.poll()) == [("/dev/sda", "active", "SIM1"), ("/dev/sdb", "active", "SIM2")]


def test_without_the_kernels_word_it_is_noticed_at_the_next_recheck(bench_with):
    bench = bench_with(TWO_PATHS, sysfs=False)
    bench.poll()
    bench.host.change("SIM1", second_path=None)
    bench.host.plug(Drive("SIM2", "/dev/sdb"))
    assert [len(bench.poll()) for _ in range(SECOND_PATH_RECHECK_POLLS + 1)][-1] == 2


def test_moved_letters_end_the_second_paths_rest(bench_with):
    bench = bench_with(TWO_PATHS, Drive("SIM2", "/dev/sdc", "sas"), sysfs=False)
    bench.poll()
    bench.host.change("SIM1", second_path="/dev/sdc")
    bench.host.change("SIM2", path="/dev/sdb")
    assert summary(bench.poll()) == [
        ("/dev/sda", "active", "SIM1", "/dev/sdc"),
        ("/dev/sdb", "active", "SIM2"),
    ]
