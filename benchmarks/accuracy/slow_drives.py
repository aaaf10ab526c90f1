"""How many slow drives the rule on latency finds in real traces, and how many others it names.

    python -m benchmarks.accuracy.slow_drives [FOLDER]

The traces are hourly means from Lu et al. (Perseus, FAST 2023), with their labels. They have no models and no
counts of requests, so a host's drives count as one model, and requests as 4 KiB each.
"""

from __future__ import annotations

import argparse
import sys

import polars as pl

from benchmarks.data import data_folder
from driveagent.collector.sources.latency import Load, SlowPeriod, follow_slow_period, latency_ratios
from driveagent.model.source_rules import SLOW_HOURS
from driveagent.support.clock import HOUR

_REQUEST_BYTES = 4096


def slow_drives(host: pl.DataFrame) -> set[str]:
    """The drives of one host that reach `watch` for slowness at some hour."""
    periods: dict[str, SlowPeriod | None] = {}
    found = set()
    for hour in host.sort("hour").partition_by("hour"):
        loads = {drive: _load(*means) for drive, *means in hour["drive", "throughput", "latency"].rows()}
        for drive, ratio in latency_ratios(loads, dict.fromkeys(loads, "one model")).items():
            period = periods[drive] = follow_slow_period(periods.get(drive), ratio, HOUR)
            if period and period.seconds >= SLOW_HOURS * HOUR:
                found.add(drive)
    return found


def _load(bytes_per_second: float, microseconds: float) -> Load:
    """An hour's I/O, from its mean throughput and latency."""
    traffic = round(bytes_per_second * HOUR)
    requests = traffic // _REQUEST_BYTES
    return Load(HOUR, 0, requests, 0, traffic, round(requests * microseconds / 1000))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    traces = pl.read_parquet(data_folder(parser.parse_args().folder) / "latency-2022.parquet")
    traces = traces.with_columns(drive=pl.concat_str("host", "disk_id", separator="/"))
    found = {drive for host in traces.partition_by("host") for drive in slow_drives(host)}
    slow = set(traces.filter("slow")["drive"])
    others = set(traces["drive"]) - slow
    print(f"slow drives found: {len(found & slow)} of {len(slow)}")
    print(f"other drives named: {len(found & others)} of {len(others):,}")
    return 0 if found == slow else 1


if __name__ == "__main__":
    sys.exit(main())
