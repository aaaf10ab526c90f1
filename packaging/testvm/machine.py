"""The running guest: commands inside it, and faults from outside. It has no network, and keeps no change."""

from __future__ import annotations

import base64
import json
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from testvm.channel import Channel
from testvm.image import cached_image

SATA_SERIAL, NVME_SERIAL = "VMSATA01", "VMNVME01"
# Reading this sector of the SATA disk fails. No probe for partitions or file systems comes near it.
BAD_SECTOR = 1_000_000
# Each takes one PCI device. The NVMe drive starts in the first.
SLOTS = ("slot1", "slot2", "slot3")
# More of them, for the members of arrays. The kernel knows each by its number.
BAYS = {f"bay{number}": number for number in (11, 12, 13, 14, 15)}
PATIENCE_SECONDS = 300
KERNEL_OPTIONS = "console=ttyS0 quiet mitigations=off no_timer_check"

_EMPTY_DISK = {"driver": "null-co", "size": 1 << 30, "read-zeroes": True}

Found = TypeVar("Found")
# QEMU's options, each with its value.
Options = Sequence[tuple[str, str]]


class Result(NamedTuple):
    status: int
    output: str
    errors: str


def wait_for(condition: Callable[[], Found | None], seconds: float = PATIENCE_SECONDS) -> Found:
    deadline = time.monotonic() + seconds
    while (asked := time.monotonic()) < deadline:
        if found := condition():
            return found
        # Asking takes the guest's one processor, so leave it at least as long for the work.
        time.sleep(min(0.1 + time.monotonic() - asked, 5))
    raise TimeoutError(f"waited {seconds} s in vain")


class Machine:
    def __init__(self, monitor: Channel, guest: Channel) -> None:
        self._monitor, self._guest = monitor, guest

    def qmp(self, command: str, **arguments: Any) -> Any:
        return self._monitor.ask(command, arguments)

    def attempt(self, script: str, stdin: bytes = b"", seconds: float = PATIENCE_SECONDS) -> Result:
        """Runs a bash script as root."""
        request = {
            "path": "/bin/bash",
            "arg": ["-e", "-o", "pipefail", "-c", script],
            "env": [
                "PATH=/usr/sbin:/usr/bin:/sbin:/bin",
                "LANG=C.UTF-8",
                "HOME=/root",
                "DEBIAN_FRONTEND=noninteractive",
            ],
            "input-data": base64.b64encode(stdin or b"\n").decode(),
            "capture-output": True,
        }
        process = self._guest.ask("guest-exec", request)

        def ending() -> Any:
            state = self._guest.ask("guest-exec-status", process)
            return state["exited"] and state

        state = wait_for(ending, seconds)
        output, errors = (base64.b64decode(state.get(key, "")).decode() for key in ("out-data", "err-data"))
        return Result(state.get("exitcode", -1), output, errors)

    def run(self, script: str, stdin: bytes = b"", seconds: float = PATIENCE_SECONDS) -> str:
        """The output of a script that must succeed."""
        result = self.attempt(script, stdin, seconds)
        if result.status:
            raise RuntimeError(f"`{script}` exited {result.status}:\n{result.output}{result.errors}")
        return result.output.strip()

    def write(self, path: str, content: str | bytes) -> None:
        data = content.encode() if isinstance(content, str) else content
        self.run(f"mkdir -p {shlex.quote(str(Path(path).parent))}; cat >{shlex.quote(path)}", data)

    def upload(self, file: Path) -> str:
        self.write(path := f"/var/tmp/{file.name}", file.read_bytes())
        return path

    def unpack(self, archive: Path, folder: str) -> None:
        """A large tar file goes in as a disk, which smartctl's scan passes over."""
        self.qmp("blockdev-add", driver="file", filename=str(archive), **{"node-name": "archive"})
        self.qmp("device_add", driver="virtio-blk-pci", id="archive", bus=SLOTS[-1], drive="archive")
        wait_for(lambda: not self.attempt("test -e /dev/vdb").status)
        self.run(f"tar -xf /dev/vdb -C {shlex.quote(folder)}")
        self.qmp("device_del", id="archive")

    def install(self, package: Path) -> str:
        return self.run(f"apt-get install --yes {self.upload(package)} 2>&1")

    def wait_until_booted(self) -> None:
        wait_for(partial(self._answers, seconds=2))
        self.attempt("systemctl is-system-running --wait")

    def reboot(self) -> None:
        """An orderly shutdown, and the next boot."""
        self.run("systemd-run --on-active 2 --timer-property AccuracySec=1s systemctl reboot")
        wait_for(lambda: not self._answers(seconds=8))
        self.wait_until_booted()

    def hard_reset(self) -> None:
        """As a power cut: what the guest has not written to its disk is lost."""
        self.qmp("system_reset")
        self.wait_until_booted()

    def snapshot(self, command: str, name: str) -> None:
        """Save the whole guest with `savevm`, or go back with `loadvm`. It may have no NVMe drive."""
        if complaint := self.qmp("human-monitor-command", **{"command-line": f"{command} {name}"}):
            raise RuntimeError(complaint)

    def set_critical_warning(self, serial: str, bits: int) -> None:
        self.qmp(
            "qom-set", path=f"/machine/peripheral/{serial}", property="smart_critical_warning", value=bits
        )

    def read_bad_sector(self) -> Result:
        """Makes the kernel log an I/O error for the SATA disk."""
        disk = f"/dev/disk/by-id/ata-*_{SATA_SERIAL}"
        return self.attempt(f"dd if=$(echo {disk}) of=/dev/null iflag=direct skip={BAD_SECTOR} count=1")

    def plug_nvme(self, serial: str, slot: str) -> None:
        self.qmp("device_add", driver="nvme", id=serial, serial=serial, bus=slot, drive=self.add_disk())
        wait_for(lambda: self._has_nvme(serial))
        self.run("udevadm settle")

    def fill_bays(self, serials: Mapping[str, str], folder: Path, size: int = 1 << 30) -> None:
        """NVMe drives by bay. Unlike the others, they keep what is written, each in a file in `folder`."""
        for bay, serial in serials.items():
            with (file := folder / serial).open("wb") as disk:
                disk.truncate(size)
            name = f"disk{time.monotonic_ns()}"
            self.qmp(
                "blockdev-add",
                driver="file",
                filename=str(file),
                cache={"no-flush": True},
                **{"node-name": name},
            )
            self.qmp("device_add", driver="nvme", id=serial, serial=serial, bus=bay, drive=name)
        wait_for(lambda: all(map(self._has_nvme, serials.values())))
        self.run("udevadm settle")

    def unplug_nvme(self, *serials: str) -> None:
        for serial in serials:
            self.qmp("device_del", id=serial)
        wait_for(lambda: self.plugged().isdisjoint(serials))

    def plugged(self) -> set[str]:
        return {device["name"] for device in self.qmp("qom-list", path="/machine/peripheral")}

    def add_disk(self) -> str:
        """The name of an empty disk, for a device's `drive`."""
        name = f"disk{time.monotonic_ns()}"
        self.qmp("blockdev-add", **_EMPTY_DISK, **{"node-name": name})
        return name

    def _answers(self, seconds: float) -> bool:
        try:
            self._guest.ask("guest-ping", {}, seconds=seconds)
        except TimeoutError:
            return False
        return True

    def _has_nvme(self, serial: str) -> bool:
        return not self.attempt(f"ls /dev/disk/by-id/nvme-*_{serial}").status


@contextmanager
def boot(*variant: str, drives: Options | None = None) -> Iterator[Machine]:
    """A guest that runs the image's kernel and disk. By default it has a SATA disk and an NVMe drive."""
    image = cached_image(*variant)
    system = [
        ("-kernel", f"{image}/kernel"),
        ("-initrd", f"{image}/initramfs"),
        ("-append", f"root=/dev/vda rw {KERNEL_OPTIONS}"),
        ("-drive", f"file={image}/disk,format=raw,if=virtio,snapshot=on"),
    ]
    with power_on([*system, *(_usual_drives() if drives is None else drives)]) as machine:
        yield machine


@contextmanager
def power_on(options: Options) -> Iterator[Machine]:
    """A guest with these options of QEMU's, which must give it something to boot from."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="testvm-")))
        qemu = stack.enter_context(subprocess.Popen(_command(options), cwd=folder))
        stack.callback(qemu.kill)

        def connect(name: str) -> Channel | None:
            if qemu.poll() is not None:
                raise RuntimeError(f"QEMU exited {qemu.returncode}")
            try:
                return Channel(folder / name)
            except (FileNotFoundError, ConnectionRefusedError):
                return None

        monitor = stack.enter_context(closing(wait_for(lambda: connect("monitor"))))
        guest = stack.enter_context(closing(wait_for(lambda: connect("guest"))))
        machine = Machine(monitor, guest)
        machine.qmp("qmp_capabilities")
        try:
            machine.wait_until_booted()
        except TimeoutError as error:
            raise TimeoutError(f"no boot:\n{(folder / 'console').read_text(errors='replace')}") from error
        yield machine


def _usual_drives() -> Options:
    fault = {"event": "read_aio", "errno": 5, "sector": BAD_SECTOR}
    faulty = {"driver": "blkdebug", "image": _EMPTY_DISK, "inject-error": [fault]}
    return [
        ("-blockdev", json.dumps({"node-name": "sata", "driver": "raw", "file": faulty})),
        ("-device", f"ide-hd,bus=ide.0,drive=sata,serial={SATA_SERIAL},model=TESTVM HDD,rotation_rate=5900"),
        ("-blockdev", json.dumps({"node-name": "nvme", **_EMPTY_DISK})),
        ("-device", f"nvme,id={NVME_SERIAL},bus={SLOTS[0]},drive=nvme,serial={NVME_SERIAL}"),
    ]


def _command(own: Options) -> list[str]:
    options = [
        # Software emulation works anywhere, also inside another virtual machine.
        ("-accel", "tcg"),
        ("-machine", "q35"),
        # The ports' own hot-plug, with their indicators, as a server has it.
        ("-global", "ICH9-LPC.acpi-pci-hotplug-with-bridge-support=off"),
        ("-m", "1024"),
        ("-display", "none"),
        ("-serial", "file:console"),
        ("-qmp", "unix:monitor,server=on,wait=off"),
        ("-chardev", "socket,id=guest,path=guest,server=on,wait=off"),
        ("-device", "virtio-serial"),
        ("-device", "virtserialport,chardev=guest,name=org.qemu.guest_agent.0"),
        *(
            ("-device", f"pcie-root-port,id={port},chassis={number},slot={number}")
            for port, number in {**{slot: number for number, slot in enumerate(SLOTS, 1)}, **BAYS}.items()
        ),
        *own,
    ]
    return ["qemu-system-x86_64", "-nodefaults", *(word for option in options for word in option)]
