"""The installed service, with hourly polls, hears the real kernel. `make bench` has the times."""

import pytest

from testvm.machine import wait_for
from testvm.pager import Pager

pytestmark = pytest.mark.vm


def looks(service):
    return sum("looked again" in entry["MESSAGE"] for entry in service.journal())


def test_a_failed_member_a_pulled_drive_a_rebuild_and_a_read_error_need_no_scheduled_poll(vm, service, bays):
    a, b, c = bays("EVENT1", "EVENT2", "EVENT3")
    pager = Pager(vm)
    service.configure(notify=[pager.channel])
    vm.run(f"mdadm -q --create /dev/md0 --run --assume-clean --level 1 --size 32M -n 3 {a} {b} {c}")
    service.poll()
    polls, began = service.polls(), pager.now()

    vm.run(f"mdadm -q /dev/md0 --fail {a}")
    vm.unplug_nvme("EVENT2")

    _, failed = pager.first("serial EVENT1", began)
    assert "PCIe slot 11" in failed
    assert "has thrown it out" in failed
    assert "Next: driveagentctl replace EVENT1" in failed
    _, pulled = pager.first("serial EVENT2", began)
    assert "PCIe slot 12" in pulled
    assert service.drives()["EVENT2"]["state"] == "missing"
    assert service.arrays()["md0"]["groups"][0]["redundancy"] == 0

    vm.run(f"mdadm -q /dev/md0 --remove {a}; mdadm -q /dev/md0 --add {a}; mdadm --wait /dev/md0 || true")
    wait_for(lambda: service.arrays()["md0"]["groups"][0]["redundancy"] == 1, 120)

    vm.read_bad_sector()
    wait_for(lambda: any(each["signals"].get("kernel_io_errors") for each in service.drives().values()), 120)
    assert (service.polls(), len(pager.pages())) == (polls, 2)
    assert looks(service) <= 15


@pytest.mark.long
def test_neither_a_drive_that_is_back_at_once_nor_a_reboot_is_an_alert(vm, service, bays):
    a, b, _ = bays("STAYS1", "STAYS2", "RESET")
    vm.run(f"mdadm -q --create /dev/md0 --run --assume-clean --level 1 --size 32M -n 2 {a} {b}")
    service.poll()
    before = looks(service)

    vm.run("""
        serial=$(grep --files-with-matches RESET /sys/class/nvme/*/serial)
        echo 1 >$(dirname $serial)/device/remove; sleep 12; echo 1 >/sys/bus/pci/rescan
    """)
    wait_for(lambda: looks(service) >= before + 2 and service.drives()["RESET"]["state"] == "active", 120)
    vm.reboot()
    wait_for(service.polls)

    assert service.ctl("alerts --all").output.strip() == "no alerts"
