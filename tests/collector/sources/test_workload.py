import json
import shutil

import pytest

from driveagent.collector.reading import Identity
from driveagent.collector.sources.interface import Context, KnownDrive
from driveagent.collector.sources.latency import Load, SlowPeriod, follow_slow_period, latency_ratios
from driveagent.collector.sources.workload import gather_workload
from driveagent.collector.task_runner import TaskRunner
from driveagent.collector.topology.block_devices import KernelNames, btrfs_members, kernel_names
from simulator.drives import Drive, at
from simulator.host import SimulatedHost


def disk(letter, *script, kind="hdd", **condition):
    return Drive(f"DISK{letter.upper()}", f"/dev/sd{letter}", kind, (at(**condition), *script))


def test_mounts_are_found_through_partitions_md_and_lvm(make_agent):
    stack = {"mount": "/srv/pool", "layers": ("md0", "dm-3")}
    flash = Drive("FLASH1", "/dev/nvme0", "nvme", (at(mount="/var/lib/db"),))
    agent = make_agent([disk("a", **stack), disk("b", **stack), disk("c"), flash])
    agent.poll()
    shown = {
        serial: agent.json("show", serial)["drives"][0] for serial in ("DISKA", "DISKB", "DISKC", "FLASH1")
    }
    paths = {
        serial: [mount["path"] for mount in each["raw"]["workload"]["mounts"]]
        for serial, each in shown.items()
    }
    assert paths == {"DISKA": ["/srv/pool"], "DISKB": ["/srv/pool"], "DISKC": [], "FLASH1": ["/var/lib/db"]}
    usage = shutil.disk_usage(agent.host.folder)
    full = 100 * usage.used / (usage.used + usage.free)
    assert shown["DISKA"]["signals"]["space_used_percent"] == pytest.approx(full, abs=3)
    assert (
        shown["DISKC"]["signals"]["space_used_percent"],
        shown["DISKC"]["signals"]["memory_used_percent"],
    ) == (None, 38)
    assert "/srv/pool (ext4 on /dev/mapper/simulated-3, " in agent.ctl("show", "DISKB").stdout


def test_rates_are_means_since_the_last_poll_and_absent_across_a_reboot(make_agent, signals):
    agent = make_agent(
        [disk("a", at(hour=1, requests_per_second=300), requests_per_second=100, latency_ms=8)]
    )
    agent.poll()
    assert signals(agent, "DISKA")["io_per_second"] is None
    agent.poll(after_hours=2)
    expected = {"io_per_second": 200, "latency_ms": 8, "read_bytes_per_second": 100 * 65536}
    assert signals(agent, "DISKA").items() >= expected.items()
    agent.host.reboot()
    agent.poll(after_hours=1)
    assert signals(agent, "DISKA")["io_per_second"] is None


def test_a_drive_that_stays_far_slower_than_its_like_is_watched_and_nobody_is_notified(make_agent):
    load = {"requests_per_second": 50, "latency_ms": 6}
    agent = make_agent([disk("a", at(latency_ms=48), **load), disk("b", **load), disk("c", **load)])
    agent.poll()
    agent.poll(after_hours=4)
    assert agent.drives()["DISKA"]["level"] == "ok"
    agent.poll(after_hours=4)
    drives = agent.drives()
    assert [drives[serial]["level"] for serial in ("DISKA", "DISKB", "DISKC")] == ["watch", "ok", "ok"]
    assert "as slow as similar drives, in 8 of the last 24 hours" in drives["DISKA"]["reasons"][0]["text"]
    assert drives["DISKA"]["signals"]["latency_ratio"] == 8
    assert agent.json("alerts")["alerts"] == []
    agent.host.change("DISKA", latency_ms=7)
    agent.poll(after_hours=18)
    assert agent.drives()["DISKA"]["level"] == "watch"
    agent.poll(after_hours=1)
    assert agent.drives()["DISKA"]["level"] == "ok"


def followed(ratios, seconds=3600, period=None):
    for ratio in ratios:
        period = json.loads(json.dumps(follow_slow_period(period, ratio, seconds)))
    return period and SlowPeriod(*period)


def test_slow_hours_add_up_across_ordinary_ones_and_leave_after_24_compared_hours():
    assert followed([2, 1.9, None, 1.1] * 6).seconds == 6 * 3600
    assert followed([5, 1, 1, 1, 1] * 20).seconds == 4 * 3600
    assert followed([5] + [1] * 23).seconds == 3600
    assert followed([5] + [1] * 24) is None


def test_polls_seconds_apart_add_only_their_seconds_and_take_no_room():
    period = followed([9] * 100, seconds=5, period=followed([9] * 5))
    assert (period.seconds, len(period.spans)) == (5 * 3600 + 500, 1)
    assert followed([1] * 100, seconds=5, period=period).seconds == period.seconds


def test_a_slow_period_that_an_older_release_stored_goes_on():
    assert followed([1, 4], period=[7 * 3600, 8.0, 0]).seconds == 8 * 3600


@pytest.mark.parametrize(
    ("load", "model"),
    [
        (Load(3600, 25_000, 25_000, 10**9, 10**9, 10**7), "same"),
        (Load(3600, 5000, 5000, 10**11, 10**11, 10**6), "same"),
        (Load(3600, 0, 10_000, 0, 2 * 10**9, 10**6), "same"),
        (Load(3600, 5000, 5000, 10**9, 10**9, 10**6), "other"),
    ],
    ids=["busier", "larger requests", "only writes", "another model"],
)
def test_a_drive_is_compared_only_with_its_like_under_a_similar_load(load, model):
    peers = dict.fromkeys("abc", Load(3600, 5000, 5000, 10**9, 10**9, 50_000))
    models = {**dict.fromkeys(peers, "same"), "slow": model}
    assert latency_ratios({**peers, "slow": load}, models) == dict.fromkeys(peers, 1)


def test_an_idle_night_does_not_end_a_slow_spell_but_an_idle_week_does():
    spell = follow_slow_period(None, 5, 7 * 3600)
    assert follow_slow_period(spell, None, 12 * 3600).seconds == 7 * 3600
    assert follow_slow_period(spell, None, 8 * 86400) is None


def test_a_path_counts_only_where_the_kernel_has_the_same_drive_at_it(tmp_path):
    host = SimulatedHost.create(tmp_path, [disk("a"), disk("b", usb=True)], 0)
    size = disk("b").product.capacity_bytes
    subjects = [
        KnownDrive("same", Identity(serial="DISKA"), ("/dev/sda",)),
        KnownDrive("other", Identity(serial="DISKZ", capacity_bytes=size), ("/dev/sda",)),
        KnownDrive("member", Identity(serial="DISKA"), ("/dev/sda:megaraid,1",)),
        KnownDrive("usb", Identity(serial="DISKB", capacity_bytes=size), ("/dev/sdb",)),
        KnownDrive("other usb", Identity(serial="DISKY", capacity_bytes=size // 2), ("/dev/sdb",)),
    ]
    found = {each.id: kernel_names(host.sysfs, each.paths, each.identity) for each in subjects}
    assert found == {
        **dict.fromkeys(("other", "member", "other usb")),
        "same": (("sda",), ("1:0:0:0", "ata1", "ata1.00")),
        "usb": (("sdb",), ("2:0:0:0",)),
    }


def test_a_btrfs_mount_belongs_to_all_of_its_devices(tmp_path):
    for name in ("sda1", "sdb1"):
        (tmp_path / "fs/btrfs/0a1b/devices" / name).mkdir(parents=True)
    assert btrfs_members(tmp_path, "sdb1") == ["sda1", "sdb1"]


@pytest.mark.parametrize("head_counts", [False, True], ids=["old kernel", "new kernel"])
def test_a_multipath_nvme_drives_requests_are_counted_once(tmp_path, monkeypatch, head_counts):
    monkeypatch.setattr("psutil.PROCFS_PATH", "/proc")
    SimulatedHost.create(tmp_path, [Drive("FLASH1", "/dev/nvme0", "nvme", (at(requests_per_second=1),))], 0)
    names, memory = {"drive": KernelNames(("nvme0n1",), ("nvme0", "nvme0c0n1"))}, {}
    for seconds in (100, 200):
        reads = {"nvme0n1": 5 * seconds * head_counts, "nvme0c0n1": 5 * seconds}
        rows = (f"259 0 {name} {count} 0 0 0 0 0 0 0 0 0 0\n" for name, count in reads.items())
        (tmp_path / "proc/diskstats").write_text("".join(rows))
        context = Context(tmp_path, TaskRunner(), 30, seconds, seconds)
        result = gather_workload(context, [KnownDrive("drive", Identity(), ())], names, memory)
        memory = result.memory
    assert result.signals["drive"]["io_per_second"] == 5
