"""The real commands, set up to watch a simulated host, for tests, demos and benchmarks."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from simulator import warm_python
from simulator.drives import Change, Drive
from simulator.host import SimulatedHost

PROJECT = warm_python.PROJECT
COMMANDS = Path(sys.executable).parent

Completed = subprocess.CompletedProcess[str]


class SimulatedAgent:
    """A simulated host with a config and a state, on which the real daemon and commands run."""

    def __init__(
        self,
        folder: Path,
        drives: Iterable[Drive],
        now: float,
        script: Iterable[Change] = (),
        /,
        **settings: Any,
    ) -> None:
        self.host = SimulatedHost.create(folder / "host", drives, now, script)
        self.config = folder.resolve() / "config.yaml"
        self.state_dir = folder.resolve() / "state"
        self.configure(**settings)

    def configure(self, **settings: Any) -> None:
        """Write the config file: these settings, and the paths of the host's stand-in programs."""
        smartctl = {"path": str(self.host.smartctl), **settings.get("smartctl", {})}
        # A program that is not in the host's folder is not installed, whatever this machine has.
        programs = ("nvme", "zpool", "lvs", "dmsetup", "ledctl", "storcli")
        paths = {f"{name}_path": str(self.host.folder / name) for name in programs}
        sources = {**paths, **settings.get("sources", {})}
        self.config.write_text(
            yaml.safe_dump(
                {"state_dir": str(self.state_dir), **settings, "smartctl": smartctl, "sources": sources}
            )
        )

    def daemon_command(self, until: float, *arguments: str) -> list[str]:
        """Build the command that runs the daemon until a simulated time. Run it in `PROJECT`."""
        launcher = [sys.executable, "-m", "simulator.daemon", str(self.host.folder), repr(until)]
        return [*launcher, "--config", str(self.config), *arguments]

    def run_for(self, *, days: float = 0, hours: float = 0) -> str:
        """Runs the daemon through so much simulated time, and returns its log."""
        return self._daemon(self.host.now + (days * 24 + hours) * 3600)

    def poll(self, *, after_hours: float = 0) -> str:
        """Advance the clock, run the daemon for one poll, and return its log."""
        self.host.advance(hours=after_hours)
        return self._daemon(self.host.now, "--once")

    def ctl(self, *arguments: str) -> Completed:
        """Run driveagentctl with these arguments."""
        command = [str(COMMANDS / "driveagentctl"), "--config", str(self.config), *arguments]
        environment = {**os.environ, "DRIVEAGENT_SYSFS": str(self.host.sysfs)}
        return warm_python.run(command, environment, Path.cwd())

    def json(self, *arguments: str) -> Any:
        """Run driveagentctl with `--json`, and return the parsed output."""
        return json.loads(self.ctl(*arguments, "--json").stdout)

    def drives(self) -> dict[str, Any]:
        """The entries of `status`, by serial number."""
        return {drive["serial"]: drive for drive in self.json("status")["drives"]}

    def _daemon(self, until: float, *arguments: str) -> str:
        """Run the daemon until a simulated time, and return its log."""
        _, *command = self.daemon_command(until, *arguments)
        done = warm_python.run(command, os.environ, PROJECT)
        if "--once" not in arguments:
            # The daemon's own clock has rewritten the host's files, which the old object would not know.
            self.host = SimulatedHost(self.host.folder)
        if done.returncode:
            raise RuntimeError(f"driveagentd exited with {done.returncode}: {done.stderr}")
        return done.stderr
