"""A simulated year of polls in one process. Nothing may grow once the window is full."""

from __future__ import annotations

import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, show
from benchmarks.rig import Rig, proc_field
from benchmarks.sink import sink
from driveagent.agent import daemon
from driveagent.collector.smartctl.poller import Poller
from driveagent.support.clock import DAY, Clock

SETTLED_DAY, LAST_DAY = 130, 365
# Hourly polls would take three times as long to run.
POLL_INTERVAL = "3h"


class SamplingClock(Clock):
    """A clock that jumps instead of sleeping, samples the process on two days, and then stops the daemon."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._start, self._passed = rig, time.time(), 0.0
        self.samples: list[tuple[float, int, float]] = []

    def now(self) -> float:
        return self._start + self._passed

    def elapsed(self) -> float:
        return self._passed

    def wait(self, seconds: float, interrupt: int) -> None:
        if self._passed + seconds >= (LAST_DAY if self.samples else SETTLED_DAY) * DAY:
            if Path(f"/proc/self/task/{os.getpid()}/children").read_text():
                # A running sender holds a descriptor, so time stands still until the daemon has reaped it.
                super().wait(1, interrupt)
                return
            resident = proc_field(Path("/proc/self/status"), "VmRSS") / 1024
            descriptors = len(list(Path("/proc/self/fd").iterdir()))
            self.samples.append((resident, descriptors, self._rig.state_bytes() / 1e6))
        self._passed += seconds
        if len(self.samples) == 2:
            signal.raise_signal(signal.SIGTERM)


def figures(scratch: Path) -> Iterator[Figure]:
    """Run the daemon through the year, and yield the growth of its memory, descriptors and state."""
    rig = Rig(scratch / "host", Path(sys.executable).parent, 4)
    clock = SamplingClock(rig)
    with sink(rig.folder) as upstream:
        rig.configure(
            poll_interval=POLL_INTERVAL,
            upstream={**upstream, "check_in": "never"},
            log_level="error",
            metrics={"textfile": "driveagent.prom"},
        )
        daemon.main(["--config", str(rig.config)], clock, Poller(rig.host.sysfs))
    limits = {"resident MiB": 1, "descriptors": 0, "state MB": 0.25}
    for (name, most), settled, last in zip(limits.items(), *clock.samples):
        label = f"{name}: growth from day {SETTLED_DAY} to {LAST_DAY}"
        yield Figure(label, last - settled, f"{settled:.4g} to {last:.4g}", most=most)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(show(figures(Path(temporary))))
