"""The agent's cost, each figure beside its yardstick in one run. The drives are simulated.

python -m benchmarks.agent FOLDER_OF_INSTALLED_COMMANDS

It wants a plain install: an editable one slows `python -c pass`, which would flatter `status`.
"""

from __future__ import annotations

import json
import math
import resource
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import Figure, show
from benchmarks.rig import ARRAYS, Daemon, Rig, disks, proc_field, real_smartctl
from benchmarks.sink import REQUESTS, sink
from driveagent.agent.config.defaults import Upstream
from driveagent.agent.state import database, outbox
from driveagent.support.process import locate
from simulator.drives import Drive
from simulator.replay import replay_log
from simulator.scenarios import in_arrays

BACK_TO_BACK = "0.1s"
# Longer than the reader waits for a further request.
APART = "5s"
IDLE_SECONDS = 10


class Cycle(NamedTuple):
    """The daemon's cost for one poll."""

    cpu_seconds: float
    peak_mib: float
    bytes_written: float


def measure_cycle(rig: Rig, polls: int) -> Cycle:
    """Run polls back to back, and return the mean cost of one."""
    with rig.daemon(poll_interval=BACK_TO_BACK) as daemon:
        daemon.await_polls(1)
        cpu, written = daemon.cpu_seconds(), daemon.bytes_written()
        daemon.await_polls(polls)
        return Cycle(
            (daemon.cpu_seconds() - cpu) / polls,
            daemon.peak_mib(),
            (daemon.bytes_written() - written) / polls,
        )


def smartctl_cpu_seconds(calls: int = 50) -> float:
    """Measure the CPU time of one call of the real smartctl, on a replayed drive."""
    log = replay_log(Drive("SIM1", "/dev/sda"))
    before = _children_cpu_seconds()
    for _ in range(calls):
        real_smartctl(log)
    return (_children_cpu_seconds() - before) / calls


def smartd_mib(folder: Path) -> float:
    """Measure smartd's memory, with its drive database loaded and one device that is not there."""
    (folder / "smartd.conf").write_text(f"{folder}/absent -d sat -d removable\n")
    command = [
        locate("smartd"),
        "--debug",
        "--quit=never",
        f"--configfile={folder}/smartd.conf",
        "-s",
        "-",
        "-A",
        "-",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as smartd:
        time.sleep(2)
        peak = proc_field(Path(f"/proc/{smartd.pid}/status"), "VmHWM")
        smartd.terminate()
    return peak / 1024


def cpu_as_a_service(rig: Rig, polls: int = 15) -> Figure:
    """Measure the daemon's and the reader's CPU time for one drive, against a smartctl call's.

    The polls are far enough apart for each to start a reader, and smartctl is timed between them.
    """
    rounds = []
    with rig.daemon(with_reader=True, poll_interval=APART) as daemon:
        for _ in range(polls + 1):
            daemon.await_polls(1)
            yardstick = smartctl_cpu_seconds(20)
            daemon.await_rest()
            rounds.append((daemon.cpu_seconds(), daemon.reader.cpu_seconds, yardstick))
        if daemon.reader.starts != len(rounds):
            raise RuntimeError("not every poll started a reader")
    own, readers = (
        statistics.median(after[column] - before[column] for before, after in zip(rounds, rounds[1:]))
        / rig.drive_count
        for column in (0, 1)
    )
    yardstick = statistics.median(each[2] for each in rounds)
    detail = f"daemon {own * 1000:.2f} ms, reader {readers * 1000:.2f}, smartctl {yardstick * 1000:.1f}"
    return Figure("CPU for one drive, in real smartctl calls", (own + readers) / yardstick, detail, most=0.3)


def footprint(rig: Rig) -> Iterator[Figure]:
    """Measure the CPU time, the state's size and the bytes written, for one drive."""
    yield cpu_as_a_service(rig)
    cycle = measure_cycle(rig, 20)
    yield Figure("state, MB a drive", rig.state_bytes() / rig.drive_count / 1e6, most=1)
    yield Figure(
        "written, MB a drive a day", cycle.bytes_written * 24 / rig.drive_count / 1e6, "at hourly polls"
    )


def with_histograms(rig: Rig) -> Figure:
    """Measure the daemon's peak memory while it imports a large bit-error histogram."""
    dies = {str(die): [10**9 >> bits // 8 for bits in range(256)] for die in range(128)}
    (folder := rig.folder / "histograms").mkdir()
    (folder / "new.json").write_text(json.dumps({"serial": "SIM00002", "pe_cycles": 800, "dies": dies}))
    with rig.daemon(poll_interval=BACK_TO_BACK, bit_errors={"folder": str(folder)}) as daemon:
        daemon.await_polls(20)
        return Figure("peak resident MiB, 24 drives and a histogram", daemon.peak_mib(), "of 128 dies")


def with_upstream(rig: Rig) -> Iterator[Figure]:
    """Measure the outbox's reach, the memory and the idle activity of a daemon that reports to a server."""
    with sink(rig.folder) as upstream:
        with rig.daemon(poll_interval=BACK_TO_BACK, upstream={**upstream, "ca_file": "absent.pem"}) as daemon:
            daemon.await_polls(60)
        with closing(database.open_for_writing(rig.state_dir)) as state:
            backlog = outbox.backlog(state, outbox.UPSTREAM)
        each = backlog.bytes / backlog.waiting
        days = Upstream().outbox_megabytes * 1e6 / each / 24 / 90
        yield Figure("days of 90 drives in the outbox", days, f"{each:.0f} bytes a reading", least=14)

        with rig.daemon(with_reader=True, poll_interval=APART, upstream=upstream) as daemon:
            resident, peak = between_polls_and_at_peak(daemon, polls=10)
        with closing(database.open_for_writing(rig.state_dir)) as state:
            if outbox.backlog(state, outbox.UPSTREAM).waiting:
                raise RuntimeError("the backlog was not sent")
        detail = f"{resident / smartd_mib(rig.folder):.1f} times smartd; all processes"
        yield Figure("resident MiB between polls, 24 drives and an upstream", resident, detail, most=30)
        yield Figure("the same at its peak", peak, f"TLS, {backlog.waiting:,} events behind")

        with rig.daemon(upstream=upstream) as daemon:
            daemon.await_polls(1)
            daemon.await_rest()
            wake_ups, written = daemon.wake_ups(), daemon.bytes_written()
            time.sleep(IDLE_SECONDS)
            yield Figure(f"wake-ups in {IDLE_SECONDS} s idle", daemon.wake_ups() - wake_ups, most=0)
            yield Figure(f"bytes written in {IDLE_SECONDS} s idle", daemon.bytes_written() - written, most=0)


def check_in_cost(rig: Rig, count: int = 10) -> Iterator[Figure]:
    """Measure the CPU time of the daemon and its sender for one check-in over TLS, and what they write."""
    with sink(rig.folder) as upstream, rig.daemon(upstream={**upstream, "check_in": APART}) as daemon:
        daemon.await_polls(1)
        daemon.await_rest()
        while REQUESTS.acquire(blocking=False):
            pass
        cpu, written = daemon.cpu_seconds() + daemon.children_cpu_seconds(), daemon.bytes_written()
        for _ in range(count):
            REQUESTS.acquire()
        daemon.await_rest()
        seconds = (daemon.cpu_seconds() + daemon.children_cpu_seconds() - cpu) / count
        share = seconds / (Upstream().check_in or math.inf)
        yield Figure("CPU seconds for a check-in", seconds, f"{share:.2%} of a core by default")
        yield Figure("bytes written for a check-in", (daemon.bytes_written() - written) / count)


def between_polls_and_at_peak(daemon: Daemon, polls: int) -> tuple[float, float]:
    """Measure the resident MiB of all the daemon's processes: the most between polls, and the peak."""
    resting, peak, is_done = [], 0.0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not is_done.wait(0.005):
            peak = max(peak, daemon.resident_mib())

    threading.Thread(target=watch, daemon=True).start()
    for _ in range(polls):
        daemon.await_polls(1)
        daemon.await_rest()
        resting.append(daemon.resident_mib())
    is_done.set()
    return max(resting), peak


def status_time(rig: Rig, runs: int = 30) -> Figure:
    """Measure the CPU time of `driveagentctl status` against that of starting Python."""
    commands = (rig.ctl_command("status"), [str(rig.commands / "python"), "-c", "pass"])
    rounds = [[_cpu_seconds(command) for command in commands] for _ in range(runs)]
    status, bare = (statistics.median(times) for times in zip(*rounds))
    detail = f"{status * 1000:.0f} ms of CPU against {bare * 1000:.1f} ms"
    return Figure("status, 90 drives in arrays, in `python -c pass`", status / bare, detail, most=8)


def _cpu_seconds(command: list[str]) -> float:
    """Run a command, and return its CPU time, which a busy machine disturbs less than its duration."""
    before = _children_cpu_seconds()
    if subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode > 2:
        raise RuntimeError(f"{command} failed")
    return _children_cpu_seconds() - before


def _children_cpu_seconds() -> float:
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))


def growth(small: Rig, large: Rig) -> Iterator[Figure]:
    """Compare the CPU time and memory of a large host's poll with a small host's."""
    few, many = measure_cycle(small, 10), measure_cycle(large, 3)
    detail = f"{many.cpu_seconds:.2f} s against {few.cpu_seconds:.2f} s"
    yield Figure("900 drives against 90: CPU time", many.cpu_seconds / few.cpu_seconds, detail, most=11)
    detail = f"{many.peak_mib:.1f} MiB against {few.peak_mib:.1f} MiB"
    yield Figure("900 drives against 90: memory", many.peak_mib / few.peak_mib, detail, most=2)


def figures(commands: Path, scratch: Path) -> Iterator[Figure]:
    """Set up each simulated host, and yield its measurements."""
    server = Rig(scratch / "24", commands, 24)
    yield from footprint(server)
    yield from with_upstream(server)
    yield from check_in_cost(server)
    yield with_histograms(server)
    yield status_time(Rig(scratch / "arrays", commands, 90, in_arrays(disks(90), ARRAYS)))
    yield from growth(Rig(scratch / "90", commands, 90), Rig(scratch / "900", commands, 900))


if __name__ == "__main__":
    # /tmp may be in memory, where nothing counts as written.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as temporary:
        sys.exit(show(figures(Path(sys.argv[1]).absolute(), Path(temporary))))
