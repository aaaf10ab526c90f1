"""How soon a message goes out in the test VM, beside `mdadm --monitor` and smartd, on their defaults."""

from __future__ import annotations

import math
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, show
from testvm.image import build_package
from testvm.machine import BAYS, Machine, boot, wait_for
from testvm.pager import PROGRAM, Pager
from testvm.service import Service

SERIALS = ("FAILED", "PARTNER1", "PULLED", "PARTNER2")
# smartd checks every 30 minutes, which is too long to wait for.
WATCHED_SECONDS = 90
# It first waits until the daemon has looked at the last lines in the journal. The watchdog may wake it once.
_IDLE_WAKE_UPS = """
status=/proc/$(systemctl show --value --property MainPID driveagent)/status
count() { awk '/^voluntary_ctxt/ {print $2}' $status; }
sleep 45; before=$(count); sleep 30; echo $(($(count) - before))
"""


def set_up(machine: Machine, scratch: Path, channel: dict[str, str]) -> None:
    """Make two mirrors, and start all three monitors."""
    machine.fill_bays(dict(zip(BAYS, SERIALS)), scratch)
    disks = [f"/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_{serial}" for serial in SERIALS]
    machine.write("/etc/smartd.conf", f"DEVICESCAN -a -m <nomailer> -M exec {PROGRAM}\n")
    machine.run(f"""
        mdadm -q --create /dev/md0 --run --assume-clean --level 1 --size 32M -n 2 {disks[0]} {disks[1]}
        mdadm -q --create /dev/md1 --run --assume-clean --level 1 --size 32M -n 2 {disks[2]} {disks[3]}
        systemctl stop mdmonitor
        systemd-run --unit md-pager mdadm --monitor /dev/md0 /dev/md1 --program {PROGRAM}
        systemctl restart smartmontools
    """)
    service = Service(machine)
    service.configure(notify=[channel])
    service.restart()


def figures(scratch: Path) -> Iterator[Figure]:
    """Fail a member of one mirror and pull one of the other, and yield each monitor's times."""
    package = build_package("deb", scratch)
    with boot() as machine:
        machine.install(package)
        ours, theirs = Pager(machine), Pager(machine, "root")
        set_up(machine, scratch, ours.channel)
        yield Figure("wake-ups in 30 s with no event", float(machine.run(_IDLE_WAKE_UPS)), most=1)
        for event, serial, array in (
            ("a failed md member", "FAILED", "md0"),
            ("a pulled drive", "PULLED", "md1"),
        ):
            began = ours.now()
            if serial == "FAILED":
                machine.run(f"mdadm -q /dev/md0 --fail /dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_{serial}")
            else:
                machine.unplug_nvme(serial)
            time.sleep(WATCHED_SECONDS)
            yield Figure(f"seconds to tell of {event}", _first(ours, f"serial {serial}", began), most=60)
            yield Figure("the same for mdadm --monitor", _first(theirs, f"/dev/{array}", began))
            detail = f"watched for {WATCHED_SECONDS} s; it checks every 1,800"
            yield Figure("the same for smartd", _first(theirs, "SMART error", began), detail)
        # smartd's silence counts only if it does tell of the pulled drive at its next check.
        machine.run("systemctl kill --signal USR1 smartmontools")
        wait_for(lambda: theirs.pages("SMART error"), 120)


def _first(pager: Pager, word: str, since: float) -> float:
    return min((seconds for seconds, _ in pager.pages(word, since)), default=math.inf)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(show(figures(Path(temporary))))
