"""A PostgreSQL of its own on loopback, for tests and benchmarks."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from simulator.server import free_port, wait_until_up


@contextmanager
def postgresql(**settings: str) -> Iterator[tuple[str, int]]:
    """A new cluster for the block. Gives its URL, without a database's name, and its process id."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not (initdb := shutil.which("initdb") or (debian and debian[-1])):
        raise RuntimeError("PostgreSQL is not installed; on Debian, run `apt-get install postgresql`")
    programs, port = Path(initdb).resolve().parent, free_port()
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with TemporaryDirectory(prefix="driveagent-postgresql-") as scratch:
        data, log = Path(scratch, "data"), Path(scratch, "log")
        if user:
            shutil.chown(scratch, user)
        creation = [
            programs / "initdb",
            "--no-sync",
            "--auth=trust",
            "--username=driveagent",
            "--encoding=UTF8",
            "--locale=C.UTF-8",
            data,
        ]
        subprocess.run(list(map(str, creation)), user=user, cwd=scratch, check=True, capture_output=True)
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": str(port),
            "unix_socket_directories": "",
            **settings,
        }
        command = [
            str(programs / "postgres"),
            "-D",
            str(data),
            *(f"--{key}={value}" for key, value in settings.items()),
        ]
        ready = [
            str(programs / "pg_isready"),
            "--quiet",
            "--host=127.0.0.1",
            f"--port={port}",
            "--username=driveagent",
        ]
        with log.open("wb") as output:
            process = subprocess.Popen(command, user=user, cwd=scratch, stdout=output, stderr=output)
        try:
            wait_until_up(process, log, lambda: subprocess.run(ready, check=False).returncode == 0)
            yield f"postgresql://driveagent@127.0.0.1:{port}", process.pid
        finally:
            # Its data is about to go, so it need not be written out.
            process.send_signal(signal.SIGQUIT)
            process.wait()


@contextmanager
def frozen(cluster: int) -> Iterator[None]:
    """Stops all processes of the cluster with this id for the block. Its connections stay open."""
    os.kill(cluster, signal.SIGSTOP)
    children = [int(each) for each in Path(f"/proc/{cluster}/task/{cluster}/children").read_text().split()]
    try:
        _signal_all(children, signal.SIGSTOP)
        yield
    finally:
        _signal_all([*children, cluster], signal.SIGCONT)


def _signal_all(processes: list[int], number: int) -> None:
    """Sends the signal to each of the processes that has not ended."""
    for process in processes:
        with suppress(ProcessLookupError):
            os.kill(process, number)
