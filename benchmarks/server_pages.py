"""The dashboard's speed with a large fleet, beside that of an earlier release. It can run on its own."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.server_deployment import (
    BASELINE,
    TUNING,
    Deployment,
    deployment,
    grow,
    scalar,
    send,
    verdict,
)
from benchmarks.server_load import HOSTS, real_batch, troubled_batch_of
from driveagent.support.clock import date_of
from simulator.postgresql import postgresql
from simulator.server import unpack_release, web_session

DRIVES, ROUNDS = 100_000, 5
PAGES = (
    *(
        "/",
        "/?q=sim1",
        "/?tag=rack=r1",
        "/drives",
        "/drives?sort=-age",
        "/drives?sort=host",
        "/drives?q=sim1",
    ),
    *("/drives?tag=rack=r1", "/hosts", "/alerts", "/arrays", "/activity", "/ranking", "/reliability"),
)
NEW_PAGES = ("/fleet", "/fleet?by=rack", "/alerts?q=pending", "/hosts?state=reporting")


class Timing(NamedTuple):
    """A page's seconds by the clock, and its CPU seconds in the replicas and PostgreSQL."""

    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.2f} s ({self.cpu:.2f} s of CPU)"


class _Reader:
    """Loads one release's pages, and keeps their times."""

    def __init__(self, target: Deployment, pages: Sequence[str]) -> None:
        self._target, self._server = target, target.replicas[0]
        self._session = web_session(self._server.token("reader"))
        worst = self._session.get(f"{self._server.url}/api/v1/replace-list").json()["items"][0]
        self._paths = {"a drive": f"/drives/{worst['id']}", "a host": f"/hosts/{worst['host_id']}"}
        self.times: dict[str, list[Timing]] = {each: [] for each in (*pages, *self._paths)}

    def load(self, page: str) -> None:
        """Loads the page once, if this release has it."""
        if page in self.times:
            with (meter := self._target.meter.anew()).running():
                reply = self._session.get(self._server.url + self._paths.get(page, page))
            reply.raise_for_status()
            self.times[page].append(Timing(reply.elapsed.total_seconds(), meter.servers + meter.database))

    def medians(self) -> dict[str, Timing]:
        """Each page's median times."""
        return {page: Timing(*map(median, zip(*times))) for page, times in self.times.items()}


def measure_pages(current: Deployment, baseline: Deployment, folder: Path) -> bool:
    """Times both releases' pages on one fleet, and returns whether our slowest is no slower than theirs."""
    sample = real_batch(folder)
    batches = [troubled_batch_of(sample, host, time.time()) for host in range(HOSTS)]
    for each in (current, baseline):
        send(each, batches)
        grow(each.database, DRIVES)
        each.database.execute("VACUUM")
        day = scalar(each.database, "SELECT max(day) FROM days")
        each.replicas[0].json("sort", "--date", str(date_of(day)))
    readers = _Reader(current, (*PAGES, *NEW_PAGES)), _Reader(baseline, PAGES)
    # They take turns, so that other work on the machine slows both alike.
    for page in list(readers[0].times) * ROUNDS:
        for reader in readers:
            reader.load(page)
    ours, theirs = (each.medians() for each in readers)
    for page, timing in ours.items():
        print(f"        {timing}; {BASELINE}: {theirs.get(page, 'no such page')}  {page}")
    slowest, limit = (Timing(*map(max, zip(*each.values()))) for each in (ours, theirs))
    size, in_arrays, alerts = (
        scalar(current.database, f"SELECT count(*) FROM {rows}")
        for rows in ("drives", "drives WHERE length(arrays) > 2", "alerts")
    )
    fleet = f"{size:,} drives, {in_arrays:,} of them in arrays, and {alerts:,} alerts"
    return verdict(slowest.wall <= limit.wall, f"slowest page with {fleet}: {slowest}; {BASELINE}: {limit}")


def main() -> int:
    """Measures the pages alone. Returns 1 if the target is missed."""
    with TemporaryDirectory(prefix="driveagent-bench-") as scratch, postgresql(**TUNING) as cluster:
        folder = Path(scratch)
        with (
            deployment(folder / "current", *cluster) as current,
            deployment(folder / "baseline", *cluster, unpack_release(BASELINE, folder)) as baseline,
        ):
            return 0 if measure_pages(current, baseline, folder / "pages") else 1


if __name__ == "__main__":
    sys.exit(main())
