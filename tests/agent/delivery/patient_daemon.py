"""The real daemon on a simulated clock that stands still while a sender runs, so that waits are exact."""

import os
import select
import sys
from pathlib import Path

from driveagent.agent import daemon
from driveagent.collector.smartctl.poller import Poller
from simulator import warm_python
from simulator.daemon import SimulatedClock
from simulator.host import SimulatedHost


class PatientClock(SimulatedClock):
    def wait(self, seconds, interrupt):
        if Path(f"/proc/self/task/{os.getpid()}/children").read_text().strip():
            select.select([interrupt], [], [], 1)
        else:
            super().wait(seconds, interrupt)


def run_patiently(agent, hours):
    """Runs one daemon through so much simulated time, and returns its log."""
    arguments = [agent.host.folder, repr(agent.host.now + hours * 3600), "--config", agent.config]
    done = warm_python.run(["-m", __name__, *arguments], os.environ, warm_python.PROJECT)
    assert done.returncode == 0, done.stderr
    return done.stderr


if __name__ == "__main__":
    folder, until, *options = sys.argv[1:]
    host = SimulatedHost(Path(folder))
    sys.exit(daemon.main(options, PatientClock(host, float(until)), Poller(host.sysfs)))
