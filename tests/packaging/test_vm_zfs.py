"""Real ZFS on Debian 12 and 13, as the installed service sees it."""

import pytest

from testvm.machine import boot, wait_for
from testvm.pager import Pager
from testvm.service import FAST_LUKS

pytestmark = [pytest.mark.vm, pytest.mark.zfs]

PAUSE = "/sys/module/zfs/parameters/zfs_scan_suspend_progress"


@pytest.fixture(scope="module", params=["bookworm", "trixie"])
def vm(request):
    with boot(request.param, "zfs") as machine:
        machine.run("modprobe zfs")
        yield machine


def membership(service, serial):
    [found] = service.drives()[serial]["arrays"]
    return tuple(found[key] for key in ("group", "state", "member_state", "redundancy"))


def test_a_mirror_is_shown_whole_degraded_and_rebuilding_through_a_swap(vm, service, bays):
    one, two = bays("MIRROR1", "MIRROR2")
    # By the kernel's names, so that the commands need the member's GUID.
    vm.run(f"zpool create tank mirror $(realpath {one} {two}); head -c 8M /dev/urandom >/tank/f; sync")
    service.poll()
    assert membership(service, "MIRROR1") == ("mirror-0", "online", "online", 1)

    before, after = service.replace("MIRROR1")
    assert "/dev/nvme" not in "".join([*before, *after])
    vm.run("\n".join(before))
    service.poll()
    assert membership(service, "MIRROR1") == ("mirror-0", "degraded", "offline", 0)
    assert "would lose data" in vm.attempt("driveagentctl replace MIRROR2").errors

    vm.unplug_nvme("MIRROR1")
    bays("MIRROR3")
    vm.run("\n".join([f"echo 1 >{PAUSE}", *after]))
    service.poll()
    assert membership(service, "MIRROR3") == ("mirror-0", "rebuilding", "rebuilding", 0)
    assert "a rebuild that has not finished" in vm.attempt("driveagentctl replace MIRROR2").errors

    vm.run(f"echo 0 >{PAUSE}; zpool wait -t resilver,replace tank")
    service.poll()
    assert membership(service, "MIRROR3") == ("mirror-0", "online", "online", 1)
    assert (service.ctl("status").status, service.ctl("alerts").output.strip()) == (0, "no alerts")


def test_a_faulted_member_is_told_with_no_scheduled_poll(vm, service, bays):
    one, two = bays("FAULT1", "FAULT2")
    vm.run(f"zpool create tank mirror {one} {two}")
    pager = Pager(vm)
    service.configure(notify=[pager.channel])
    service.poll()

    began = pager.now()
    vm.run(f"zpool offline -f tank {one}")

    seconds, text = pager.first("FAULT1", began)
    print(f"told after {seconds:.0f} s: {text}")
    assert "has thrown it out (faulted)" in text


def test_a_raidz_throws_a_member_out_and_rebuilds_onto_its_spare(vm, service, bays):
    *members, spare = bays("RAIDZ1", "RAIDZ2", "RAIDZ3", "RAIDZ4", "SPARE1")
    vm.run(
        f"zpool create tank raidz2 {' '.join(members)} spare {spare}; head -c 8M /dev/urandom >/tank/f; sync"
    )
    service.poll()
    assert membership(service, "RAIDZ2") == ("raidz2-0", "online", "online", 2)
    assert membership(service, "SPARE1")[:3] == ("spares", "online", "spare")

    vm.run(f"zpool offline -f tank {members[0]}")
    service.poll()
    assert membership(service, "RAIDZ1") == ("raidz2-0", "degraded", "faulted", 1)
    assert service.drives()["RAIDZ1"]["level"] == "warning"

    vm.run(f"echo 1 >{PAUSE}; zpool replace tank {members[0]} {spare}")
    service.poll()
    assert membership(service, "SPARE1") == ("raidz2-0", "rebuilding", "rebuilding", 1)

    vm.run(f"echo 0 >{PAUSE}; zpool wait -t resilver tank")
    service.poll()
    assert membership(service, "SPARE1") == ("raidz2-0", "degraded", "online", 2)

    before, after = service.replace("RAIDZ1")
    vm.run("\n".join(before))
    vm.unplug_nvme("RAIDZ1")
    bays("RAIDZ5")
    vm.run("\n".join([*after, "zpool wait -t resilver,replace tank"]))
    wait_for(lambda: "AVAIL" in vm.run("zpool status").split(), 60)
    service.poll()
    assert membership(service, "RAIDZ5") == ("raidz2-0", "online", "online", 2)
    assert membership(service, "SPARE1")[:3] == ("spares", "online", "spare")
    assert service.ctl("status").status == 0


def swap(vm, service, bays, old, *new):
    """Swaps a drive by the printed commands. `new` fills the bays, in order."""
    service.poll()
    before, after = service.replace(old)
    service.follow(before)
    vm.unplug_nvme(old)
    bays(*new)
    service.follow([*after, "zpool wait -t resilver,replace tank"])
    service.poll()


def test_a_hot_spare_in_use_a_log_and_a_cache_are_swapped(vm, service, bays):
    one, two, spare, log, cache = bays("DATA1", "DATA2", "INUSE1", "LOG1", "CACHE1")
    vm.run(f"""
        zpool create tank mirror {one} {two} spare {spare} log {log} cache {cache}
        zpool offline -f tank {one}; zpool replace -w tank {one} {spare}; zpool scrub -w tank
    """)

    swap(vm, service, bays, "INUSE1", None, None, "INUSE2")
    assert (service.arrays()["tank"]["data_errors"], membership(service, "INUSE2")[2]) == (0, "spare")
    swap(vm, service, bays, "LOG1", None, None, None, "LOG2")
    swap(vm, service, bays, "CACHE1", None, None, None, None, "CACHE2")

    assert [membership(service, each)[0] for each in ("LOG2", "CACHE2")] == ["logs", "cache"]
    assert service.drives()["DATA2"]["pull"]["verdict"] == "unsafe"


def test_a_draid_member_on_luks_in_a_partition_is_copied_to_and_swapped(vm, service, bays):
    *disks, new = bays("DRAID1", "DRAID2", "DRAID3", "DRAID4")
    vm.run("head -c 32 /dev/urandom >/etc/key; : >/etc/crypttab")
    for number, disk in enumerate(disks):
        vm.run(f"""
            printf '%s\\n' 'label: gpt' ,200M | sfdisk -q {disk}; udevadm settle
            cryptsetup {FAST_LUKS} --key-file /etc/key {disk}-part1
            cryptsetup open --key-file /etc/key {disk}-part1 crypt{number}
            echo 'crypt{number} {disk}-part1 /etc/key luks,noauto' >>/etc/crypttab
        """)
    vm.run("zpool create tank draid1 /dev/mapper/crypt[012]; zpool offline tank crypt1; zpool scrub -w tank")
    service.poll()
    assert service.arrays()["tank"]["last_scrub"]["time"]

    copy = service.copy_first("DRAID1", new)
    service.follow([*copy, "zpool wait -t resilver,replace tank"])
    vm.run("zpool online tank crypt1; zpool wait -t resilver tank")
    swap(vm, service, bays, "DRAID2", None, "DRAID5")

    assert membership(service, "DRAID5")[1:] == ("online", "online", 1)
    assert service.drives()["DRAID1"]["pull"]["verdict"] == "safe"
