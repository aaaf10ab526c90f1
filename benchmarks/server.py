"""The server's speed and size on a PostgreSQL of its own, with simulated drives: `make bench-server`.

The database, the replicas and the load share this machine. Every commit is synced to disk.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import psutil
import psycopg

from benchmarks.server_load import DRIVES_A_HOST, batch_of, empty_batch_of, real_batch
from driveagent.server.access.tokens import AGENT_USE_PRECISION, digest_of
from driveagent.server.config import Retention
from driveagent.server.storage import tables
from driveagent.support.clock import DAY, date_of, day_of
from simulator.postgresql import postgresql
from simulator.server import ServerProcess, web_session

HOSTS, POLLS, REPLICAS, SENDERS = 250, 4, 2, 4
BATCHES_A_TURN = 50
# The release that ingest is compared with, as its absolute rate differs too much between machines.
BASELINE, BASELINE_COMMIT, BASELINE_SCHEMA = "0.2.0", "1d1f732", 4
TARGET_INGEST_SHARE, TARGET_LIST_SECONDS, TARGET_SORT_SECONDS = 0.85, 0.5, 60
LIST_DRIVES, SORT_DRIVES = 100_000, 1_000_000
CHECKING_HOSTS, CHECK_IN_SECONDS = 2000, 300
PAGES = (
    *("/", "/drives", "/drives?sort=-age", "/drives?sort=host", "/drives?q=sim1", "/drives?tag=rack=r1"),
    *("/hosts", "/alerts", "/arrays", "/activity", "/ranking", "/reliability"),
)
# All else is as PostgreSQL comes.
TUNING = {"shared_buffers": "1GB", "max_wal_size": "8GB"}

Database = psycopg.Connection[Any]


class Meter:
    """Adds up wall-clock and CPU seconds. CPU time changes little when other work slows the machine."""

    def __init__(self, server_ids: Sequence[int], database_id: int) -> None:
        self._servers, self._database = list(map(psutil.Process, server_ids)), psutil.Process(database_id)
        self.wall = self.servers = self.database = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Adds the time that the block takes."""
        before = self._read()
        yield
        wall, servers, database = (now - then for now, then in zip(self._read(), before))
        self.wall, self.servers, self.database = (
            self.wall + wall,
            self.servers + servers,
            self.database + database,
        )

    def anew(self) -> Meter:
        """A meter on the same processes that starts at zero."""
        return Meter([each.pid for each in self._servers], self._database.pid)

    def _read(self) -> tuple[float, float, float]:
        """The clock, and the CPU seconds of the servers and of the database so far."""

        def cpu(processes: Sequence[psutil.Process]) -> float:
            total = 0.0
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    total += sum(process.cpu_times()[:4])
            return total

        return time.perf_counter(), cpu(self._servers), cpu([self._database, *self._database.children()])


class Deployment(NamedTuple):
    """The replicas of one release, with an agent's token, their database and their meter."""

    replicas: Sequence[ServerProcess]
    token: str
    database: Database
    meter: Meter


def send(target: Deployment, bodies: Sequence[bytes], tokens: Sequence[str] = ()) -> None:
    """Posts the batches to the replicas in turn, several at a time. `tokens` gives each batch its own."""
    replicas = target.replicas

    def post(index: int) -> None:
        token = tokens[index] if tokens else target.token
        # A connection for each batch, as each host would open its own.
        with closing(HTTPConnection("127.0.0.1", replicas[index % len(replicas)].port)) as connection:
            connection.request("POST", "/v1/reports", bodies[index], {"Authorization": f"Bearer {token}"})
            if (reply := connection.getresponse()).status != 200:
                raise RuntimeError(reply.read())

    with ThreadPoolExecutor(SENDERS) as pool:
        list(pool.map(post, range(len(bodies))))


def scalar(database: Database, query: str) -> int:
    """The whole number that a query returns."""
    return int(database.execute(query).fetchall()[0][0])


def bytes_a_row(database: Database, table: str) -> float:
    """A table's size for each row, with its indexes and the free space that updates leave."""
    return scalar(database, f"SELECT pg_total_relation_size('{table}')") / scalar(
        database, f"SELECT count(*) FROM {table}"
    )


def grow(database: Database, drive_count: int) -> None:
    """Copies the ingested hosts, drives and days under new names, until there are so many drives."""
    have, last = (scalar(database, f"SELECT {what} FROM drives") for what in ("count(*)", "max(number)"))
    last_host = scalar(database, "SELECT max(number) FROM hosts")
    copies = f"generate_series(1, {-(-drive_count // have) - 1}) AS copy"
    renamed = {name: f"{name} || '-{have}-' || copy" for name in ("id", "name", "serial")}
    for table, changed in (
        (tables.hosts, {**renamed, "number": f"number + copy * {last_host}"}),
        (
            tables.drives,
            {**renamed, "number": f"number + copy * {last}", "host": f"host + copy * {last_host}"},
        ),
        (tables.days, {"drive": f"drive + copy * {last}", "score": "score * (1 - random() / 10)"}),
    ):
        values = ", ".join(changed.get(column.name, column.name) for column in table.c)
        names = ", ".join(column.name for column in table.c)
        database.execute(f"INSERT INTO {table.name} ({names}) SELECT {values} FROM {table.name}, {copies}")
    database.execute("ANALYZE")


def verdict(is_met: bool, line: str) -> bool:
    """Prints whether a target is met, with its figures, and returns that."""
    print(f"{'met   ' if is_met else 'MISSED'}  {line}", flush=True)
    return is_met


def unpack_baseline(folder: Path) -> Path:
    """Takes the baseline release from the repository's history. Returns the folder to import it from."""
    (tree := folder / "driveagent").mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", BASELINE_COMMIT], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return folder


@contextmanager
def deployment(folder: Path, cluster: str, cluster_id: int, code: Path | None = None) -> Iterator[Deployment]:
    """Runs replicas of this code, or of the release in `code`, on a new database of the cluster."""
    with psycopg.connect(f"{cluster}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {folder.name}")
    url = f"{cluster}/{folder.name}"
    with ExitStack() as stack:
        replicas = [
            stack.enter_context(ServerProcess(folder / str(each), code=code, database=url))
            for each in range(REPLICAS)
        ]
        database = stack.enter_context(psycopg.connect(url, autocommit=True))
        meter = Meter([replica.process.pid for replica in replicas if replica.process], cluster_id)
        yield Deployment(replicas, replicas[0].token("agent"), database, meter)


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


def measure_pages(server: ServerProcess, database: Database) -> bool:
    """Times each page with a large fleet, and returns whether the slowest meets its target."""
    grow(database, LIST_DRIVES)
    session, size = web_session(server.token("reader")), scalar(database, "SELECT count(*) FROM drives")
    server.json("sort", "--date", str(date_of(scalar(database, "SELECT max(day) FROM days"))))
    worst = session.get(f"{server.url}/api/v1/replace-list").json()["items"][0]
    medians = {}
    for path in (*PAGES, f"/drives/{worst['id']}", f"/hosts/{worst['host_id']}"):
        replies = [session.get(server.url + path) for _ in range(5)]
        replies[-1].raise_for_status()
        medians[path] = median(reply.elapsed.total_seconds() for reply in replies)
        print(f"        {medians[path]:.2f} s  {path}")
    slowest = max(medians.values())
    return verdict(slowest <= TARGET_LIST_SECONDS, f"slowest page with {size:,} drives: {slowest:.2f} s")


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
        with deployment(folder / "baseline", *cluster, unpack_baseline(folder / "code")) as baseline:
            results = [measure_ingest(current, baseline, folder)]
        server = current.replicas[0]
        results.append(measure_pages(server, current.database))
        measure_reliability(server, current.meter.anew())
        results.append(measure_sort(server, current.database, current.meter.anew()))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
