"""The server's speed and size on a PostgreSQL of its own, with simulated drives: `make bench-server`.

The database, the replicas and the load share this machine. Every commit is synced to disk.
"""

from __future__ import annotations

import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from benchmarks.server_deployment import (
    BASELINE,
    BASELINE_SCHEMA,
    TUNING,
    Database,
    Deployment,
    Meter,
    deployment,
    grow,
    scalar,
    send,
    verdict,
)
from benchmarks.server_load import DRIVES_A_HOST, HOSTS, batch_of, empty_batch_of, real_batch
from benchmarks.server_pages import measure_pages
from driveagent.server.access.tokens import AGENT_USE_PRECISION, digest_of
from driveagent.server.config import Retention
from driveagent.support.clock import DAY, date_of, day_of
from simulator.postgresql import postgresql
from simulator.server import ServerProcess, unpack_release

POLLS = 4
BATCHES_A_TURN = 50
TARGET_INGEST_SHARE, TARGET_SORT_SECONDS = 0.85, 60
SORT_DRIVES = 1_000_000
CHECKING_HOSTS, CHECK_IN_SECONDS = 2000, 300


def bytes_a_row(database: Database, table: str) -> float:
    """A table's size for each row, with its indexes and the free space that updates leave."""
    return scalar(database, f"SELECT pg_total_relation_size('{table}')") / scalar(
        database, f"SELECT count(*) FROM {table}"
    )


def measure_ingest(current: Deployment, baseline: Deployment, folder: Path) -> bool:
    """Sends the same batches to both releases, prints their rates and sizes, and compares their CPU time."""
    if scalar(baseline.database, "SELECT version_num FROM alembic_version") != BASELINE_SCHEMA:
        raise RuntimeError(f"the baseline's replicas do not run {BASELINE}")
    sample, midnight = real_batch(folder), day_of(time.time()) * DAY
    polls = [
        [batch_of(sample, host, poll, midnight + poll * 60) for host in range(HOSTS)] for poll in range(POLLS)
    ]
    # The first poll makes the drives known, and the others are the steady state.
    for each in (current, baseline):
        send(each, polls[0])
        each.database.execute("ANALYZE")
    daily, steady = bytes_a_row(current.database, "days"), [body for poll in polls[1:] for body in poll]
    # They take short turns, so that other work on the machine slows both alike.
    for turn, start in enumerate(range(0, len(steady), BATCHES_A_TURN)):
        for each in (current, baseline) if turn % 2 else (baseline, current):
            with each.meter.running():
                send(each, steady[start : start + BATCHES_A_TURN])

    wire, hourly = mean(map(len, polls[-1])) / DRIVES_A_HOST, bytes_a_row(current.database, "events")
    kept = (24 * hourly * Retention().hourly + daily * Retention().daily) / DAY
    print(f"        wire: {wire:.0f} bytes a reading, {24 * wire / 1000:.1f} kB a drive and day")
    print(f"        stored for a drive and day: {24 * hourly / 1000:.1f} kB hourly, {daily:.0f} bytes daily")
    print(f"        a million drives, once the default retention is full: {kept / 1000:,.0f} GB")
    readings = len(steady) * DRIVES_A_HOST
    for name, (_, _, database, meter) in (("this code", current), (BASELINE, baseline)):
        if scalar(database, "SELECT count(*) FROM events") != HOSTS * DRIVES_A_HOST * POLLS:
            raise RuntimeError(f"{name} has not stored every reading")
        servers, postgres = meter.servers / readings * 1e6, meter.database / readings * 1e6
        cpu = f"CPU for each: {servers:.0f} µs in the servers, {postgres:.0f} µs in PostgreSQL"
        print(f"        {name}: {readings / meter.wall:,.0f} readings a second; {cpu}")
    ours, theirs = current.meter, baseline.meter
    by_cpu = (theirs.servers + theirs.database) / (ours.servers + ours.database)
    shares = f"{by_cpu:.2f} of {BASELINE}'s rate by CPU time, and {theirs.wall / ours.wall:.2f} by the clock"
    return verdict(by_cpu >= TARGET_INGEST_SHARE, f"ingest: {shares}")


def measure_reliability(server: ServerProcess, meter: Meter) -> None:
    """Times the reliability job."""
    with meter.running():
        drives = sum(each["drives"] for each in server.json("reliability")["fleets"])
    print(f"        reliability job, {drives:,} drives with one day each: {meter.wall:.0f} s", flush=True)


def measure_sort(server: ServerProcess, database: Database, meter: Meter) -> bool:
    """Times the daily sort of a million drives, and returns whether it meets its target."""
    grow(database, SORT_DRIVES)
    day = scalar(database, "SELECT max(day) FROM days")
    with meter.running():
        server.json("sort", "--date", str(date_of(day)))
    size, top = (
        scalar(database, "SELECT sum(drives) FROM sorts"),
        scalar(database, "SELECT count(*) FROM places"),
    )
    figures = f"{meter.wall:.1f} s for the whole command; PostgreSQL's CPU {meter.database:.1f} s"
    return verdict(
        meter.wall <= TARGET_SORT_SECONDS, f"daily sort, top {top:,} of {size:,} drives: {figures}"
    )


def measure_check_ins(folder: Path) -> None:
    """Has a fleet check in once, each host with its own token, and prints what that costs the server."""
    sample, hosts = real_batch(folder), range(CHECKING_HOSTS)
    tokens, check_ins = (
        [f"token-{host}" for host in hosts],
        [empty_batch_of(sample, host, True) for host in hosts],
    )
    with (
        postgresql(**TUNING, shared_preload_libraries="pg_stat_statements") as cluster,
        deployment(folder / "check_ins", *cluster) as target,
    ):
        database, meter = target.database, target.meter
        send(target, [empty_batch_of(sample, host, False) for host in hosts])
        # As in a steady fleet, only some of the tokens are due to have their use noted.
        turns = AGENT_USE_PRECISION // CHECK_IN_SECONDS
        database.cursor().executemany(
            "INSERT INTO tokens (digest, name, role, created, last_used) VALUES (%s, %s, 'agent', 0, %s)",
            [
                (digest_of(each), each, time.time() - (host % turns + 1) * CHECK_IN_SECONDS)
                for host, each in enumerate(tokens)
            ],
        )
        database.execute("ANALYZE; CREATE EXTENSION pg_stat_statements; SELECT pg_stat_statements_reset()")
        with meter.running():
            send(target, check_ins, tokens)
        # The replicas' background jobs go on meanwhile.
        calls = "SELECT sum(calls) FROM pg_stat_statements WHERE query !~ 'jobs' AND query ~"
        queries, writes = (
            scalar(database, f"{calls} '^({each})'") / len(hosts)
            for each in ("SELECT", "UPDATE|INSERT|DELETE")
        )
    servers, postgres = meter.servers / len(hosts), meter.database / len(hosts)
    cpu = f"{servers * 1000:.1f} ms of CPU in the servers, {postgres * 1000:.1f} ms in PostgreSQL"
    size, statements = mean(map(len, check_ins)), f"{queries:.1f} queries, {writes:.2f} writes"
    print(f"        a check-in: {size:.0f} bytes, {statements}, {cpu}")
    share = (meter.servers + meter.database) / CHECK_IN_SECONDS
    print(
        f"        {len(hosts):,} hosts that check in every {CHECK_IN_SECONDS} s: {share:.1%} of a core",
        flush=True,
    )


def main() -> int:
    """Runs every measurement. Returns 1 if a target is missed."""
    print(f"{os.cpu_count()} cores, with a load of {os.getloadavg()[0]:.1f} before the start", flush=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="driveagent-bench-")))
        measure_check_ins(folder / "check-ins")
        cluster = stack.enter_context(postgresql(**TUNING))
        current = stack.enter_context(deployment(folder / "current", *cluster))
        with deployment(folder / "baseline", *cluster, unpack_release(BASELINE, folder)) as baseline:
            results = [
                measure_ingest(current, baseline, folder),
                measure_pages(current, baseline, folder / "pages"),
            ]
        server = current.replicas[0]
        measure_reliability(server, current.meter.anew())
        results.append(measure_sort(server, current.database, current.meter.anew()))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
