"""A simulated host in a folder: its smartctl and nvme-cli, its kernel, its clock and a log of the calls."""

from __future__ import annotations

import json
import math
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from simulator.drives import Change, Drive
from simulator.kernel import BOOT_FILE, write_journal, write_procfs
from simulator.sysfs import Files, sysfs_files, write_sysfs, write_tree
from simulator.topology import SHELF, topology_files, zpool_status
from simulator.world import (
    CALLS_FILE,
    NVME_CALLS_FILE,
    TIME_FILE,
    WORLD_FILE,
    World,
    load_world,
    read_file,
    write_file,
)

# Without site-packages the interpreter starts sooner.
_LAUNCHER = """#!/bin/sh
exec {python} -S -E -c 'import sys; sys.path[0] = sys.argv[1]
from simulator.{module} import main
sys.exit(main(sys.argv[2], sys.argv[3:]))' {project} {folder} "$@"
"""


class Call(NamedTuple):
    """One logged run of the stand-in for smartctl or nvme-cli."""

    time: float
    arguments: list[str]
    pid: int

    @property
    def device(self) -> str | None:
        """The device that the call was about, or None for a scan or a version check."""
        return None if not self.arguments or self.arguments[-1].startswith("-") else self.arguments[-1]


class SimulatedHost:
    """A simulated host. All its state is in its folder, so any process can open the same host."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.smartctl = self.folder / "smartctl"
        self.nvme = self.folder / "nvme"
        self.zpool = self.folder / "zpool"
        # For `Poller(sysfs=...)`. Without it the poller sees a host whose kernel names no drive.
        self.sysfs = self.folder / "sys"
        self._sysfs_files: Files | None = None

    @classmethod
    def create(
        cls, folder: Path, drives: Iterable[Drive], now: float, script: Iterable[Change] = ()
    ) -> SimulatedHost:
        """Set up a new host in a folder.

        Scripts count from the Unix time `now`; `script` is the host's own.
        """
        folder.mkdir(parents=True, exist_ok=True)
        host = cls(folder)
        for program in (host.smartctl, host.nvme):
            words = {
                "python": sys.executable,
                "project": Path(__file__).resolve().parents[1],
                "folder": host.folder,
            }
            quoted = {key: shlex.quote(str(word)) for key, word in words.items()}
            program.write_text(_LAUNCHER.format(module=program.name, **quoted))
            program.chmod(0o755)
        host.reboot()
        write_file(str(host.folder), NVME_CALLS_FILE, "")
        write_file(str(host.folder), CALLS_FILE, "")
        write_file(str(host.folder), TIME_FILE, repr(now))
        host._save(World(now, tuple(drives), tuple(script)))
        return host

    @property
    def now(self) -> float:
        return float(read_file(str(self.folder), TIME_FILE))

    def set_time(self, now: float) -> None:
        write_file(str(self.folder), TIME_FILE, repr(now))
        self._refresh_sysfs()

    def advance(self, *, days: float = 0, hours: float = 0) -> None:
        self.set_time(self.now + (days * 24 + hours) * 3600)

    def change(self, serial: str, **values: Any) -> None:
        """Changes fields of a drive's `Condition` from now on."""
        world = self._world()
        if all(drive.serial != serial for drive in world.drives):
            raise ValueError(f"no simulated drive has the serial number {serial}")
        change = Change(world.hours(self.now), values)
        drives = (
            drive._replace(script=(*drive.script, change)) if drive.serial == serial else drive
            for drive in world.drives
        )
        self._save(world._replace(drives=tuple(drives)))

    def change_host(self, **values: Any) -> None:
        """Changes fields of `HostCondition` from now on."""
        world = self._world()
        self._save(world._replace(script=(*world.script, Change(world.hours(self.now), values))))

    def plug(self, drive: Drive) -> None:
        """Add a drive to the host."""
        world = self._world()
        self._save(world._replace(drives=(*world.drives, drive)))

    def calls(self) -> list[Call]:
        """List the runs of smartctl so far."""
        return [Call(*json.loads(line)) for line in read_file(str(self.folder), CALLS_FILE).splitlines()]

    def nvme_calls(self) -> list[Call]:
        return [Call(*json.loads(line)) for line in read_file(str(self.folder), NVME_CALLS_FILE).splitlines()]

    def log_kernel(self, *messages: str) -> None:
        """Adds to the host's journal, which is a real one. The first call creates it."""
        write_journal(self.folder, self._world().hours(self.now) * 3600, self.now, messages)

    def coming_kernel_lines(self) -> list[tuple[float, str]]:
        """The lines that the drives' scripts have the kernel log from now on, each with its time."""
        world, now = self._world(), self.now
        changes = (change for drive in world.drives for change in drive.script)
        # A millisecond late, so that no rounding puts a line before its change.
        lines = ((world.start + each.hour * 3600 + 0.001, each.values.get("kernel_logs")) for each in changes)
        return [(time, line) for time, line in lines if line and time > now]

    def is_lit(self, slot: int) -> bool:
        """Whether the locate LED of a shelf's slot is on."""
        return (self.sysfs / SHELF / f"Slot {slot:02}/locate").read_text().strip() == "1"

    def reboot(self) -> None:
        """Give the host a new boot id."""
        (self.folder / BOOT_FILE).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / BOOT_FILE).write_text(os.urandom(16).hex())

    def _world(self) -> World:
        return load_world(str(self.folder))

    def _save(self, world: World) -> None:
        """Check the scripts, write the world's file, and bring /sys up to date."""
        # A misspelt field fails here, and not inside smartctl some simulated days later.
        world.attached(math.inf)
        world.condition(math.inf)
        write_file(str(self.folder), WORLD_FILE, json.dumps(world))
        self._refresh_sysfs()

    def _refresh_sysfs(self) -> None:
        """Rewrite the host's /proc, /sys and zpool output for the present time."""
        world = self._world()
        write_procfs(self.folder, world, self.now)
        files = sysfs_files(world.attached(self.now))
        placed = [(drive, drive.condition(world.hours(self.now))) for drive in world.drives]
        trees = topology_files(placed)
        files.update(trees.pop("sys"))
        if files != self._sysfs_files:
            # A shelf keeps its LEDs as they are while drives come and go.
            leds = {file: file.read_bytes() for file in self.sysfs.glob(f"{SHELF}/*/locate")}
            write_sysfs(self.sysfs, {**files, **{str(file): led for file, led in leds.items()}})
            for folder, tree in trees.items():
                write_tree(self.folder / folder, tree)
            self._sysfs_files = files
        if pools := zpool_status(placed):
            write_file(str(self.folder), "zpool.txt", pools)
            if not self.zpool.exists():
                self.zpool.write_text('#!/bin/sh\nexec cat "$0.txt"\n')
                self.zpool.chmod(0o755)
