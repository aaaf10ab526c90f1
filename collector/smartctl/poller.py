"""Polls the host's drives, all of them or only those that something has happened to."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from driveagent.collector.reading import Poll
from driveagent.collector.settings import PollSettings
from driveagent.collector.smartctl.device_cache import DeviceCache, load_cache
from driveagent.collector.smartctl.poll_pass import Pass
from driveagent.collector.smartctl.scan import Scan
from driveagent.collector.topology.sysfs import host_sysfs
from driveagent.support.process import InterruptedRunError, Runner, Start


class Poller:
    """Polls the host's drives, and reuses smartctl's scan between polls while it is still valid."""

    def __init__(self, sysfs: Path | None = None) -> None:
        self.sysfs = sysfs or host_sysfs()
        self._runner = Runner()
        self._trusted_scan: Scan | None = None

    def start_by(self, reader: Start) -> None:
        """Makes later polls start smartctl through the privileged reader."""
        self._runner = Runner(start=reader)

    def poll(
        self,
        settings: PollSettings,
        memory: Mapping[str, Any],
        wake: Collection[str] = (),
        keep_going: Callable[[], bool] = lambda: True,
    ) -> Poll | None:
        """Reads every drive once.

        `memory` is the last poll's, and `wake` holds the labels to read even in standby. `keep_going` is
        called at least every second. If it returns False, the smartctl processes are killed and the result is
        None.
        """
        earlier, self._trusted_scan = self._trusted_scan, None
        this = Pass(self._runner, self.sysfs, settings, self._remembered(memory), wake, keep_going)
        try:
            poll = this.run(earlier)
        except InterruptedRunError:
            return None
        if this.scan.uses and this.is_total_failure():
            # Only a scan tells a broken smartctl from a host full of broken drives.
            return self.poll(settings, memory, wake, keep_going)
        if this.confirms_scan():
            self._trusted_scan = this.scan._replace(uses=this.scan.uses + 1)
        return poll

    def poll_except(
        self,
        unconcerned: Collection[Sequence[str]],
        settings: PollSettings,
        memory: Mapping[str, Any],
        keep_going: Callable[[], bool],
    ) -> tuple[Poll, frozenset[str]]:
        """Reads the drives that are new or concerned, and wakes none. Also returns the labels that it left.

        `unconcerned` has the labels of each drive that needs no reading while the kernel shows it as before.
        Raises InterruptedRunError when `keep_going` returns False.
        """
        this = Pass(self._runner, self.sysfs, settings, self._remembered(memory), None, keep_going)
        return this.run(self._trusted_scan, unconcerned), frozenset(this.left)

    def _remembered(self, memory: Mapping[str, Any]) -> DeviceCache:
        """The last poll's cache, with the processes that this runner could not kill."""
        remembered = load_cache(memory)
        remembered.survivors.update(self._runner.killed())
        return remembered
