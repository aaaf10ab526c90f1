"""driveagentd: the loop of scheduled polls, with extra polls and the server's orders between them."""

from __future__ import annotations

import argparse
import contextlib
import json
import logging
import os
import random
import time
from collections.abc import Iterator, Sequence
from functools import partial

from driveagent.agent.config.child_loader import LOAD_SECONDS
from driveagent.agent.config.files import find_config
from driveagent.agent.delivery.channel_test_socket import listening_for_trials
from driveagent.agent.delivery.senders import Senders
from driveagent.agent.extra_poll import poll_for_changes
from driveagent.agent.orders import carry_out_orders
from driveagent.agent.poll import Host, poll_and_commit
from driveagent.agent.running_config import RunningConfig
from driveagent.agent.state import lock
from driveagent.agent.state.database import schema_version, set_fact
from driveagent.agent.state.facts import READER_COMPLAINTS
from driveagent.agent.state.last_config import save_last_config
from driveagent.agent.state.recovery import StateStorage
from driveagent.agent.upkeep import ControlFlags, Upkeep
from driveagent.agent.watch import Watch
from driveagent.collector.reader_client import SOCKET_VARIABLE, Reader
from driveagent.collector.smartctl.poller import Poller
from driveagent.collector.smartctl.self_test_schedule import wait_for_poll
from driveagent.collector.task_runner import TaskRunner
from driveagent.support import __version__, journal_log, systemd_notify
from driveagent.support.clock import Clock
from driveagent.support.errors import DriveagentError, StateError
from driveagent.support.process import InterruptedRunError

# Hosts that booted together should not poll and report together for ever.
JITTER = 0.05
GRACE_SECONDS = 3

log = logging.getLogger("driveagent")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="driveagentd",
        description="Read this host's drives, predict their failures and raise alerts.",
        epilog="SIGHUP reloads the config and polls at once. `driveagentctl status` shows the result.",
    )
    parser.add_argument(
        "--config", metavar="FILE", help="default: $DRIVEAGENT_CONFIG, else /etc/driveagent/config.yaml"
    )
    parser.add_argument("--once", action="store_true", help="poll once and exit")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    return parser


def main(argv: Sequence[str] | None = None, clock: Clock | None = None, poller: Poller | None = None) -> int:
    """Run the daemon, and return its exit code. The simulator passes its own clock and poller."""
    arguments = build_parser().parse_args(argv)
    once = arguments.once
    flags, clock, poller = ControlFlags(), clock or Clock(), poller or Poller()
    journal_log.start()
    try:
        running = RunningConfig(arguments.config, may_fall_back=not once)
        state_dir = running.config.state_dir
        with (
            lock.exclusive(state_dir) as folder,
            contextlib.nullcontext() if once else listening_for_trials(folder) as trials,
            contextlib.closing(StateStorage(state_dir)) as storage,
            contextlib.closing(Senders(storage, running.config, clock, trials)) as senders,
        ):
            # Refuses a newer release's state before systemd hears that we are ready.
            storage.transact(schema_version)
            running.keep_copy()
            upkeep = Upkeep(flags, senders)
            address = os.environ.get(SOCKET_VARIABLE)
            if reader := Reader(address, upkeep.keep_going) if address else None:
                poller.start_by(reader.start)
            tasks = TaskRunner(upkeep.keep_going, reader.start if reader else None)
            host = Host(storage, poller, tasks, clock, upkeep.keep_going, not once, reader)
            if once:
                _poll_once(host, upkeep, senders, running)
                return 1 if running.policy.problems else 0
            with contextlib.closing(Watch(poller.sysfs.parent, tasks, clock)) as watch:
                _serve(host, flags, upkeep, senders, running, watch)
    except DriveagentError as error:
        log.error("%s", error)
        return 1
    return 0


def _poll_once(host: Host, upkeep: Upkeep, senders: Senders, running: RunningConfig) -> None:
    """Poll, send what is due, and answer the orders in the server's reply."""
    with contextlib.suppress(InterruptedRunError):
        _poll(host, senders, running)
    senders.wake()
    senders.finish(upkeep.feed_watchdog)
    _answer_orders(host, senders, running)
    senders.finish(upkeep.feed_watchdog)


def _serve(
    host: Host, flags: ControlFlags, upkeep: Upkeep, senders: Senders, running: RunningConfig, watch: Watch
) -> None:
    """Poll, send and wait in a loop, until the daemon is told to stop."""
    log.info("driveagentd %s started", __version__)
    systemd_notify.notify("READY=1")
    while not flags.stop:
        wait = running.config.poll_interval * random.uniform(1 - JITTER, 1 + JITTER)
        wait = wait_for_poll(wait, running.config.self_tests.window, host.clock.now())
        next_poll = host.clock.elapsed() + wait
        with _surviving("this poll was not stored"):
            # Before the poll, so that what changes during it is noticed after it.
            watch.start()
            running.follow_bundles()
            _poll(host, senders, running)
        senders.wake()
        while upkeep.keep_going() and not flags.reload and host.clock.elapsed() < watch.postponed(next_poll):
            _poll_on_events(host, senders, running, watch)
            if senders.has_heard_from_server:
                _answer_orders(host, senders, running)
            else:
                left = watch.postponed(next_poll) - host.clock.elapsed()
                upkeep.sleep(host.clock, max(0, min(left, watch.seconds_until_due())), watch.events)
        if flags.reload and not flags.stop:
            flags.reload = None
            _reload(host, senders, running)
    systemd_notify.notify("STOPPING=1")
    # What is on its way would be sent again after a restart, so give it a moment to arrive.
    deadline = time.monotonic() + GRACE_SECONDS
    senders.finish(lambda: time.monotonic() < deadline)
    log.info("stopped")


def _poll(host: Host, senders: Senders, running: RunningConfig) -> None:
    """Run a scheduled poll. First store the settings, and have the reader load its own."""
    # At each poll, so that a state that was rebuilt has it too. It is written only when it differs.
    host.storage.transact(partial(save_last_config, file=find_config(running.given), config=running.config))
    if host.reader and not host.reader.has_config:
        _have_reader_load_config(host.reader, host.tasks)
    complaints = tuple(host.reader.complaints) if host.reader else None
    host.storage.transact(lambda state: set_fact(state, READER_COMPLAINTS, complaints))
    report = poll_and_commit(host, running.config, running.policy)
    systemd_notify.notify(f"STATUS={report.tally}")
    if not report.error:
        senders.beat()


def _poll_on_events(host: Host, senders: Senders, running: RunningConfig, watch: Watch) -> None:
    """Run an extra poll if events call for one, and have its news sent."""
    with _surviving("an extra poll was not stored"):
        changes, unsettled = watch.due()
        if not (changes or unsettled):
            return
        if report := poll_for_changes(host, running.config, running.policy, changes, unsettled):
            watch.note_poll(report.unsettled)
            systemd_notify.notify(f"STATUS={report.tally}")
            senders.wake()


def _answer_orders(host: Host, senders: Senders, running: RunningConfig) -> None:
    """Carry out the server's orders, and have the answers sent."""
    senders.has_heard_from_server = False
    with _surviving("the server's orders were not answered"):
        if running.config.upstream.url and carry_out_orders(host, running.config, running.policy):
            senders.wake()


@contextlib.contextmanager
def _surviving(loss: str) -> Iterator[None]:
    """Give up one step of the loop if the state cannot be written, or the daemon is told to stop."""
    try:
        yield
    except StateError as error:
        log.error("%s: %s", loss, error)
    except InterruptedRunError:
        pass


def _have_reader_load_config(reader: Reader, tasks: TaskRunner) -> None:
    """Ask the reader to read root's config file, and log its complaints.

    If the reader cannot be reached, the poll reports that.
    """
    with contextlib.suppress(InterruptedRunError):
        [(_, answer)] = tasks.run_all({"config": ["read-config"]}, LOAD_SECONDS)
        if answer.ending == "refused":
            return
        reader.complaints = (
            [f"has not loaded the config: {answer.trouble}"] if answer.trouble else json.loads(answer.output)
        )
        reader.has_config = not answer.trouble
        for complaint in reader.complaints:
            log.warning("the reader %s", complaint)


def _reload(host: Host, senders: Senders, running: RunningConfig) -> None:
    """Load the config again, and pass it on to the senders and the reader."""
    systemd_notify.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    before = running.policy.config_error, running.config
    running.reload()
    is_new = before != (None, running.config)
    if host.reader and not running.policy.config_error and (is_new or host.reader.complaints):
        host.reader.has_config = False
    senders.configure(running.config)
    systemd_notify.notify("READY=1")
