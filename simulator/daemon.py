"""The real daemon on a simulated host, with a clock that jumps instead of sleeping.

python -m simulator.daemon HOST_FOLDER UNTIL [driveagentd's arguments]
"""

from __future__ import annotations

import signal
import sys
from pathlib import Path

from driveagent.agent import daemon
from driveagent.collector.smartctl.poller import Poller
from driveagent.support.clock import Clock
from simulator.host import SimulatedHost


class SimulatedClock(Clock):
    """Stops the daemon as systemd would, when the host's time reaches `until`."""

    def __init__(self, host: SimulatedHost, until: float) -> None:
        self._host, self._until = host, until

    def now(self) -> float:
        return self._host.now

    def elapsed(self) -> float:
        return self._host.now

    def wait(self, seconds: float, interrupt: int) -> None:
        lines = self._host.coming_kernel_lines()
        self._host.set_time(min(self.now() + seconds, self._until, *(time for time, _ in lines)))
        if due := [line for time, line in lines if time <= self.now()]:
            self._host.log_kernel(*due)
        if self.now() >= self._until:
            signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    folder, until, *arguments = sys.argv[1:]
    simulated = SimulatedHost(Path(folder))
    sys.exit(daemon.main(arguments, SimulatedClock(simulated, float(until)), Poller(simulated.sysfs)))
