"""Arrays on made-up trees. tests/packaging has the real md, LVM, btrfs and ZFS."""

import json
import struct
import time

import pytest

from driveagent.collector.reports.causes import STOPPED
from tests.agent.topology.layouts import mirror, pool

SYNCED = dict.fromkeys(("sda", "sdb", "sdc", "sdd"), "in_sync")
GROUP = ("group", "role", "member_state", "redundancy")


@pytest.mark.parametrize(
    ("level", "changed", "files", "expected"),
    [
        ("raid1", {}, {}, ("online", 3)),
        ("raid0", {}, {}, ("online", 0)),
        ("raid5", {}, {"sync_action": "resync"}, ("rebuilding", 0)),
        ("raid5", {}, {"sync_action": "check"}, ("online", 1)),
        ("raid5", {"sdb": "faulty", "sdc": "faulty"}, {}, ("failed", 0)),
        ("raid6", {"sdb": "faulty"}, {}, ("degraded", 1)),
        ("raid6", {"sdb": ("spare", 1)}, {"sync_action": "recover"}, ("rebuilding", 1)),
        ("raid10", {}, {"layout": 0x102}, ("online", 1)),
        ("raid10", {"sdb": "faulty", "sdc": "faulty"}, {"layout": 0x102}, ("degraded", 0)),
        ("raid10", {"sdb": "faulty", "sdc": "faulty"}, {"layout": 0x201}, ("failed", 0)),
        ("raid1", {}, {"array_state": "inactive"}, ("inactive", None)),
    ],
)
def test_md(site, level, changed, files, expected):
    site.disks("abcde")
    site.md(level, {**SYNCED, **changed}, **files)
    site.poll()

    assert site.membership("sda", ("state", "redundancy")) == expected
    assert site.drives["sde"]["arrays"] == []


def test_a_member_is_found_through_multipath_a_partition_and_dm_crypt(site):
    site.disks("ab")
    site.disk("sdc", "SERIAL-SDA")
    del site.readings["/dev/sdc"]
    site.change("sda", other_sources=("/dev/sdc",))
    site.mapped(0, "mpatha", "mpath-35000", "sda", "sdc")
    site.mapped(1, "mpatha2", "part2-mpath-35000", "dm-0")
    site.mapped(2, "secret", "CRYPT-LUKS2-1-secret", "dm-1")
    site.md("raid1", {"dm-2": "in_sync", "sdb": "in_sync"})
    site.write({"proc/self/mounts": "/dev/md0 /srv ext4 rw 0 0"})
    site.poll()

    assert site.membership("sda") == ("online", "online", 1)
    commands = site.plan("SERIAL-SDA")["commands"]
    assert commands["before"][-3:] == [
        "mdadm /dev/md0 --remove /dev/mapper/secret",
        "cryptsetup close secret",
        "multipath -f mpatha",
    ]
    assert "luksFormat --type luks2 /dev/disk/by-id/dm-uuid-part2-mpath-$(" in commands["after"][4]


def test_a_member_that_md_has_thrown_out_is_a_warning_until_the_array_does_without_it(site):
    site.disks("abc")
    site.md("raid1", {"sda": "faulty", "sdb": "in_sync"})
    [message] = site.poll()
    assert "md array md0 has thrown it out" in message["text"]

    site.md("raid1", {"sdb": ("in_sync", 1)}, slots=2)
    site.poll()
    assert (site.drives["sda"]["level"], site.membership("sda")) == ("warning", ("degraded", "removed", 0))

    site.md("raid1", {"sdc": "in_sync", "sdb": "in_sync"})
    site.poll()
    assert (site.drives["sda"]["level"], site.drives["sda"]["arrays"]) == ("ok", [])


def test_each_part_of_a_zfs_pool_is_what_it_is(site):
    site.disks("abcdefgh", partitions=1)
    rows = (
        "  raidz2-0 DEGRADED 0 0 0|    @a ONLINE 0 0 0|    spare-1 DEGRADED 0 0 0"
        "|      @b FAULTED 3 1.5K 0  too many errors|      @c ONLINE 0 0 0  (resilvering)"
        "|    /dev/sdd1 ONLINE 0 0 0"
        "|special|  @e ONLINE 0 0 0|logs\t|  @f ONLINE 0 0 0|cache|  @g ONLINE 0 0 0"
        "|spares|  @c INUSE currently in use|  @h AVAIL   "
    )
    site.program("zpool", pool(rows, "DEGRADED", "resilver in progress since Sun"))
    site.poll()

    assert {name: site.membership(name, GROUP) for name in site.drives} == {
        "sda": ("raidz2-0", "data", "online", 1),
        "sdb": ("raidz2-0", "data", "faulted", 1),
        "sdc": ("raidz2-0", "data", "rebuilding", 1),
        "sdd": ("raidz2-0", "data", "online", 1),
        "sde": ("special", "special", "online", 0),
        "sdf": ("logs", "log", "online", 0),
        "sdg": ("cache", "cache", "online", 1),
        "sdh": ("spares", "spare", "spare", 1),
    }
    assert [name for name in site.drives if site.plan(name, "--force")["objections"]] == ["sdd", "sde"]
    assert "1,536 write errors" in site.ctl("arrays")[1]


def test_a_lost_members_path_does_not_accuse_the_drive_that_has_it_now(site):
    site.disks("ab", partitions=1)
    site.program("zpool", pool("  mirror-0 ONLINE 0 0 0|    /dev/sda1 ONLINE 0 0 0|    @b ONLINE 0 0 0"))
    site.poll()
    site.pull("sda")
    site.disk("sda", "SERIAL-NEW", partitions=1)
    rows = "  mirror-0 DEGRADED 0 0 0|    1234 UNAVAIL 0 0 0  was /dev/sda1|    @b ONLINE 0 0 0"
    site.program("zpool", pool(rows, "DEGRADED"))
    site.poll()

    assert (site.drives["new"]["level"], site.drives["new"]["arrays"]) == ("ok", [])
    assert site.membership("sda") == ("degraded", "missing", 0)
    assert site.plan("SERIAL-SDA")["commands"]["after"][-1].startswith(
        "zpool replace tank 1234 /dev/disk/by-path/"
    )


@pytest.mark.parametrize("body", ["exec sleep 60", "exit 1", "echo junk; exit", "echo '  pool: tank'; exit"])
def test_a_pool_that_cannot_be_read_keeps_its_members_and_costs_no_other_array(site, body):
    site.configure(timeout="3s")
    site.disks("abcd", partitions=1)
    site.md("raid1", {"sdc1": "in_sync", "sdd1": "in_sync"})
    site.program("zpool", mirror())
    site.poll()
    site.program("zpool", body=body)
    started = time.monotonic()
    site.poll()

    assert time.monotonic() - started < 10
    assert site.membership("sda", ("name", "state", "redundancy")) == ("tank", None, None)
    assert site.membership("sdc") == ("online", "online", 1)
    assert "redundancy is unknown" in site.plan("sda")["objections"][0]


def test_a_suspended_pool_is_asked_on_its_own(site):
    site.disks("ab", partitions=1)
    site.write({"tank/state": "ONLINE", "cold/state": "SUSPENDED"}, "proc/spl/kstat/zfs")
    site.program("zpool", mirror(), body='case "$*" in *cold) exit 1 ;; esac')
    site.poll()

    assert {each["name"]: each["state"] for each in site.json("arrays")["arrays"]} == {
        "tank": "online",
        "cold": "suspended",
    }


def test_a_suspended_pool_that_answers_names_its_members_but_no_redundancy(site):
    site.disks("ab", partitions=1)
    site.program("zpool", mirror("FAULTED 3 9 0", state="SUSPENDED").partition("\nerrors:")[0])
    site.poll()

    assert site.membership("sda") == ("suspended", "faulted", None)


def test_a_pool_that_was_never_read_is_not_no_array(site):
    site.disks("a")
    site.udev("sda", "zfs_member")
    site.program("zpool", body="exit 1")
    site.poll()

    assert site.drives["sda"]["arrays"] is None
    assert site.ctl("replace", "sda")[0] == 1


@pytest.mark.parametrize(
    ("counts", "level"), [("5 0 9", "ok"), ("5 2 9", "warning"), ("5 0 40", "watch"), ("0 0 0", "ok")]
)
def test_only_growing_read_and_write_errors_are_a_warning(site, counts, level):
    site.disks("ab", partitions=1)
    site.program("zpool", mirror("ONLINE 5 0 9"))
    site.poll()
    site.program("zpool", mirror(f"ONLINE {counts}"))
    site.poll()
    site.poll()
    assert site.drives["sda"]["level"] == level

    site.poll(hours=7 * 24)
    assert site.drives["sda"]["level"] == "ok"


def test_a_stopped_spare_is_at_rest_and_a_stopped_member_is_not(site):
    site.disks("abc", partitions=1)
    site.program(
        "zpool", pool("  mirror-0 ONLINE 0 0 0|    @a ONLINE 0 0 0|    @b ONLINE 0 0 0|spares|  @c AVAIL")
    )
    site.poll()
    for name in ("sda", "sdc"):
        site.change(name, state=STOPPED.state, cause=STOPPED.text, cause_code=STOPPED.code)
    site.poll()

    assert [site.drives[name]["state"] for name in ("sda", "sdc")] == ["unreadable", "asleep"]


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        ("raid raid1 2 AA 8/8 idle 0 0 -", ("online", "online", 1)),
        ("raid raid1 2 DA 8/8 idle 0 0 -", ("degraded", "faulted", 0)),
        ("raid raid1 2 aA 2/8 recover 0 0 -", ("rebuilding", "rebuilding", 0)),
        ("raid raid1 2 aa 2/8 resync 0 0 -", ("rebuilding", "online", 0)),
        ("mirror 2 253:0 253:1 8/8 1 AA 1 core", ("online", "online", 1)),
        ("", (None, None, None)),
    ],
)
def test_lvm_raid(site, status, expected):
    site.disks("ab")
    site.mapped(0, "vg--1-data_rimage_0", "LVM-a", "sda")
    site.mapped(1, "vg--1-data_rimage_1", "LVM-b", "sdb")
    site.mapped(2, "vg--1-data", "LVM-c", "dm-0", "dm-1")
    site.program("dmsetup", f"vg--1-data: 0 8 {status}")
    site.poll()

    assert site.membership("sda", ("name", "state", "member_state", "redundancy")) == ("vg-1/data", *expected)


def test_ceph_is_read_from_lvms_tags_only_where_that_wakes_nothing(site):
    site.disks("abc")
    for name in ("sda", "sdb", "sdc"):
        site.udev(name, "LVM2_member")
    site.mapped(0, "ceph--1-osd--block--2", "LVM-a", "sda")
    tags = "ceph.cephx_lockbox_secret=SECRET,ceph.cluster_name=ceph,ceph.osd_id=12,ceph.type="
    volumes = [
        {"vg_name": "ceph-1", "lv_name": "osd-block-2", "lv_tags": f"{tags}block", "devices": "/dev/sda(0)"},
        {"vg_name": "ceph-3", "lv_name": "osd-db-4", "lv_tags": f"{tags}db", "devices": "/dev/sdb(0)"},
    ]
    site.program("lvs", json.dumps({"report": [{"lv": volumes}]}))
    site.write({f"sys/block/sd{letter}/stat": "1 0 0 0 7 0" for letter in "abc"})
    site.change("sdc", state="asleep")
    site.poll()
    site.poll()

    [call] = site.calls("lvs")
    assert ("sda" in call, "sdc" in call) == (True, False)
    assert [site.membership(name, ("name", "role", "redundancy")) for name in ("sda", "sdb")] == [
        ("osd.12", "data", None),
        ("osd.12", "db", None),
    ]
    status, said = site.ctl("replace", "sda")
    assert (status, "    ceph osd safe-to-destroy osd.12\n" in said) == (1, True)
    assert not any(b"SECRET" in file.read_bytes() for file in (site.root / "state").glob("state.db*"))


def test_btrfs_counts_errors_by_device_and_notices_one_that_is_pulled(site):
    site.disks("ab")
    folder = "sys/fs/btrfs/1111-2222"
    profiles = {"data/raid1": 9, "data/single": 0, "metadata/raid1c3": 9}
    site.write(
        {"label": "pool", **{f"allocation/{each}/total_bytes": size for each, size in profiles.items()}},
        folder,
    )
    for name, number in (("sda", 2), ("sdb", 1)):
        site.link(f"{folder}/devices/{name}", (site.root / f"sys/block/{name}").resolve())
        site.write({f"dev/{name}": bytes(0x10040) + b"_BHRfS_M" + bytes(129) + struct.pack("<Q", number)})
        site.write({"missing": 0, "error_stats": "write_errs 0\nread_errs 0"}, f"{folder}/devinfo/{number}")
    site.write({"proc/self/mounts": "/dev/sda /my\\040pool btrfs rw 0 0"})
    site.poll()
    site.write({f"{folder}/devinfo/2/error_stats": "write_errs 0\nread_errs 4"})
    site.poll()
    assert [site.drives[name]["level"] for name in ("sda", "sdb")] == ["warning", "ok"]
    assert site.membership("sda") == ("online", "online", 1)

    site.pull("sda")
    site.poll()
    assert site.membership("sdb") == ("degraded", "online", 0)
    assert site.plan("SERIAL-SDA")["commands"]["after"] == [
        "btrfs replace start -r 2 /dev/disk/by-path/pci-bay-a '/my pool'"
    ]


def test_cephs_tags_are_read_from_the_disk_where_the_metadata_wraps_around(site):
    site.disks("a")
    site.mapped(0, "vg-one", "LVM-a", "sda")
    text = b"""vg {
        physical_volumes { pv0 { id = "abababab-abababab-abababab-abababab" } }
        logical_volumes {
            one {
                tags = ["ceph.osd_id=0", "ceph.type=block"]
                segment1 { stripes = ["pv0", 0] }
            }
            elsewhere {
                tags = ["ceph.osd_id=1", "ceph.type=block"]
                segment1 { stripes = ["pv1", 0] }
            }
        }
    }"""
    label = struct.pack("<8s12xI8x32s8x8Q", b"LABELONE", 32, b"ab" * 16, 1 << 20, 0, 0, 0, 4096, 2048, 0, 0)
    ring = (
        struct.pack("<32xQQQ", 2048, 1948, len(text)).ljust(512, b"\0")
        + text[100:].ljust(1436, b"\0")
        + text[:100]
    )
    site.write({"dev/sda": (bytes(512) + label).ljust(4096, b"\0") + ring})
    site.poll()

    assert site.membership("sda", ("type", "name")) == ("ceph", "osd.0")


def test_an_osd_that_has_gone_with_its_drive_is_still_named(site):
    site.disks("ab")
    site.udev("sda", "LVM2_member")
    volume = {
        "vg_name": "g",
        "lv_name": "v",
        "lv_tags": "ceph.osd_id=3,ceph.type=block",
        "devices": "/dev/sda(0)",
    }
    site.program("lvs", json.dumps({"report": [{"lv": [volume]}]}))
    site.poll()
    site.pull("sda")
    site.program("lvs", json.dumps({"report": [{"lv": []}]}))
    site.poll()

    assert site.membership("sda", ("name", "member_state")) == ("osd.3", "missing")
    assert "ceph osd safe-to-destroy osd.3" in site.plan("SERIAL-SDA")["commands"]["ask"]


def test_a_member_that_the_config_excludes_still_counts_for_its_array(site):
    site.disks("ab")
    site.md("raid1", {"sda": "in_sync", "sdb": "in_sync"})
    site.poll()
    site.configure(devices=[{"path": "/dev/sdb", "exclude": True}])
    del site.readings["/dev/sdb"]
    site.poll()

    assert site.membership("sda") == ("online", "online", 1)


def test_arrays_shows_a_rebuilds_progress_the_last_scrub_and_permanent_errors(site):
    site.disks("abcdef", partitions=1)
    site.md(
        "raid1", {"sdc1": "in_sync", "sdd1": ("spare", 1)}, sync_action="recover", sync_completed="25 / 200"
    )
    site.md(
        "raid1", {"sde1": "in_sync", "sdf1": "in_sync"}, "md1", last_sync_action="check", mismatch_cnt=128
    )
    scan = "scrub repaired 0B in 00:01:02 with 2 errors on Sun Mar  8 00:25:01 2026"
    site.program(
        "zpool", mirror(scan=scan).replace("No known data errors", "3 data errors, use '-v' for a list")
    )
    site.poll()

    said = site.ctl("arrays")[1]

    assert "rebuild under way: 12.5% done" in said
    assert "128 mismatched sectors" in said
    assert "last scrub: 2026-03-08 00:25, 2 errors\n  3 permanent data errors" in said

    site.program(
        "zpool", mirror(scan="resilver in progress since Sun\n\t1G resilvered, 41.07% done, 1h to go")
    )
    site.poll()
    assert site.json("arrays")["arrays"][-1]["progress"] == {"action": "rebuild", "percent": 41.07}


def test_a_member_that_goes_in_the_middle_of_a_poll_is_not_said_to_be_thrown_out(site):
    site.disks("ab")
    site.md("raid1", {"sda": "in_sync", "sdb": "in_sync"})
    site.poll()
    read_before_it_went = dict(site.readings)

    site.pull("sda")
    site.md("raid1", {"sdb": "in_sync"}, slots=2)
    site.readings = read_before_it_went

    assert site.poll() == []
    assert site.membership("sdb")[0] == "degraded"
