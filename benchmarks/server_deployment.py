"""Replicas of this code or of an earlier release on PostgreSQL, and the means to load and time them."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import psycopg

from simulator.server import ServerProcess

REPLICAS, SENDERS = 2, 4
# The release that is compared with, as absolute figures differ too much between machines.
BASELINE, BASELINE_SCHEMA = "0.2.0", 4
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


def grow(database: Database, drive_count: int) -> None:
    """Copies the ingested hosts with all that they have under new names, until there are so many drives."""
    have, last = (scalar(database, f"SELECT {what} FROM drives") for what in ("count(*)", "max(number)"))
    last_host = scalar(database, "SELECT max(number) FROM hosts")
    copies = f"generate_series(1, {-(-drive_count // have) - 1}) AS copy"
    renamed = {name: f"{name} || '-{have}-' || copy" for name in ("id", "name", "serial")}
    moved = {"host": f"host + copy * {last_host}", "drive": f"drive + copy * {last}"}
    for table, changed in (
        ("hosts", {**renamed, "number": f"number + copy * {last_host}"}),
        ("host_tags", moved),
        ("drives", {**moved, **renamed, "name": "name", "number": f"number + copy * {last}"}),
        ("alerts", moved),
        ("days", {**moved, "score": "score * (1 - random() / 10)"}),
    ):
        # The columns are the database's own, as they differ between releases.
        names = [each.name for each in database.execute(f"SELECT * FROM {table} LIMIT 0").description or ()]
        values = ", ".join(changed.get(name, name) for name in names)
        database.execute(f"INSERT INTO {table} ({', '.join(names)}) SELECT {values} FROM {table}, {copies}")
    database.execute("ANALYZE")


def verdict(is_met: bool, line: str) -> bool:
    """Prints whether a target is met, with its figures, and returns that."""
    print(f"{'met   ' if is_met else 'MISSED'}  {line}", flush=True)
    return is_met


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
