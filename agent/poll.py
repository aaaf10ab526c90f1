"""One poll of the real host: ask the drives, run the cycle, commit once, and say what happened."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from driveagent.agent import logs, sources
from driveagent.agent.alerts.notifications import queue_notifications
from driveagent.agent.config.defaults import Config
from driveagent.agent.config.policy import Policy
from driveagent.agent.config.unused_thresholds import unused_thresholds
from driveagent.agent.cycle import CycleResult, run_cycle
from driveagent.agent.events import Event, poll_events, queue_events
from driveagent.agent.source_merge import with_bit_errors
from driveagent.agent.state import outbox, smartctl_outputs, store
from driveagent.agent.state.database import Database, get_fact, release_free_pages, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.facts import BUNDLE_VERSIONS, METRICS_PROBLEM, POLLER_MEMORY
from driveagent.agent.state.recovery import StateStorage
from driveagent.agent.state.windows import note_new_drives
from driveagent.agent.topology.leds import LIT_LEDS, update_leds
from driveagent.agent.tracking import ExtraPoll
from driveagent.agent.views.summary import tally
from driveagent.collector.reader_client import Reader
from driveagent.collector.reading import Poll
from driveagent.collector.smartctl.poller import Poller
from driveagent.collector.sources.interface import Context
from driveagent.collector.task_runner import TaskRunner
from driveagent.support.atomic_files import write_durably
from driveagent.support.clock import Clock
from driveagent.support.process import InterruptedRunError

# Data is stale once two polls are overdue.
STALE_AFTER_INTERVALS = 2.5

log = logging.getLogger("driveagent")


class Host(NamedTuple):
    """What the daemon polls with."""

    storage: StateStorage
    poller: Poller
    tasks: TaskRunner
    clock: Clock
    # Asked often during a poll. False abandons it.
    keep_going: Callable[[], bool]
    is_daemon: bool
    reader: Reader | None = None

    def context(self, config: Config) -> Context:
        """What the sources need in order to look at the host now."""
        root, clock = self.poller.sysfs.parent, self.clock
        return Context(root, self.tasks, config.sources.timeout, clock.now(), clock.elapsed())


class PollReport(NamedTuple):
    """What came of a poll."""

    # Such as "10 ok".
    tally: str
    # Why smartctl could not list the drives.
    error: str | None = None
    # The ids of the drives that an extra poll found newly absent or unreadable.
    unsettled: Collection[str] = ()


def poll_and_commit(host: Host, config: Config, policy: Policy) -> PollReport:
    """Run a scheduled poll, store it, and start the self-tests that are due.

    Raises InterruptedRunError if the daemon is told to stop before it is stored.
    """
    storage, started = host.storage, host.clock.elapsed()
    storage.leave_fallback()
    memory = storage.transact(lambda state: get_fact(state, POLLER_MEMORY))
    wake = storage.transact(partial(_asleep_too_long, config=config, now=host.clock.now()))
    if (poll := host.poller.poll(config.polling, memory, wake, host.keep_going)) is None:
        raise InterruptedRunError
    outcome = judge_and_store(host, config, policy, poll, None, started)
    if config.self_tests.short or config.self_tests.long:
        from driveagent.agent.self_tests import start_due_tests

        with contextlib.suppress(InterruptedRunError):
            start_due_tests(storage, host.context(config), config, outcome.drives, poll)
    return PollReport(tally(outcome.drives), poll.scan_error)


def judge_and_store(
    host: Host, config: Config, policy: Policy, poll: Poll, extra: ExtraPoll | None, started: float
) -> CycleResult:
    """Ask the other sources, commit the poll, and bring the log, the LEDs and the metrics up to date."""
    storage, context = host.storage, host.context(config)
    results = sources.gather(storage, context, poll, config, extra)
    now, took = host.clock.now(), host.clock.elapsed() - started
    problems = tuple(filter(None, (poll.scan_error, *policy.problems)))
    notes = unused_thresholds(config, policy, (reading.identity for reading in poll.readings))
    last_poll = store.LastPoll(
        now, now + took + STALE_AFTER_INTERVALS * config.poll_interval, host.is_daemon, problems, notes
    )
    outcome = storage.transact(lambda state: _commit(state, poll, extra, results, last_poll, config, policy))

    logs.log_poll(poll, outcome, is_extra=extra is not None)
    has_swaps = any(drive.replacement for drive in outcome.known)
    if has_swaps or storage.transact(lambda state: get_fact(state, LIT_LEDS)):
        with contextlib.suppress(InterruptedRunError):
            update_leds(storage, context, config.sources, results.survey.disks)
    if config.metrics.textfile:
        _write_metrics(storage, config, config.metrics.textfile, now)
    return outcome


def _commit(
    state: Database,
    poll: Poll,
    extra: ExtraPoll | None,
    results: sources.SourceResults,
    last_poll: store.LastPoll,
    config: Config,
    policy: Policy,
) -> CycleResult:
    """Run the cycle on a poll, and queue its events and notifications, all in the caller's transaction."""
    now = last_poll.time
    poll, bit_errors = sources.merge(state, poll, results, config)
    outcome = run_cycle(state, poll, policy, now, results.survey, extra)
    raws = {
        drive.id: with_bit_errors(reading.raw, bit_errors.get(drive.id))
        for drive, reading in zip(outcome.drives, poll.readings)
        if drive.state == "active"
    }
    printed = {drive.id: each.output for drive, each in zip(outcome.drives, poll.readings) if each.output}
    smartctl_outputs.save_last(state, printed, now)
    smartctl_outputs.keep_for_alert(
        state, (alert.subject for kind, alert in outcome.changes if kind == "opened")
    )
    if config.upstream.url:
        note_new_drives(state, outcome.known, outcome.drives)
        set_fact(state, BUNDLE_VERSIONS, {kind: bundle.version for kind, bundle in policy.bundles.items()})
    listed_before = (drive for drive in outcome.known if not drive.hidden)
    events = poll_events(listed_before, outcome.drives, raws, outcome.changes, outcome.replaced)
    if is_partial := extra is not None and bool(extra.left):
        before = {drive.id: drive for drive in outcome.known}
        events = (each for each in events if not _repeats(each, before))
    queue_events(state, config, events, now)
    queue_notifications(state, config, [*outcome.known, *outcome.drives, *outcome.replaced], now)
    if dropped := outbox.thin(state, round(config.upstream.outbox_megabytes * 1e6)):
        log.warning("the outbox is full; dropped %d old readings, and no alert", dropped)
    set_fact(state, POLLER_MEMORY, poll.memory)
    if not is_partial:
        store.save_last_poll(state, last_poll)
    release_free_pages(state)
    return outcome


def _repeats(event: Event, before: Mapping[str, Drive]) -> bool:
    """Whether an event only gives the state of a drive that has not changed."""
    return event.type == "state" and event.drive is not None and event.drive == before.get(event.drive.id)


def _asleep_too_long(state: Database, config: Config, now: float) -> list[str]:
    """The sleeping drives to read anyway, as a dead drive can look asleep."""
    if (limit := config.smartctl.wake_after) is None:
        return []
    return [
        drive.source
        for drive in store.visible_drives(state)
        if drive.state in ("asleep", "unreadable")
        and abs(now - (drive.last_read or drive.first_seen)) >= limit
    ]


def _write_metrics(storage: StateStorage, config: Config, file: Path, now: float) -> None:
    """Write the metrics file for node_exporter, and store why that failed, if it did."""
    from driveagent.agent.views import metrics
    from driveagent.agent.views.host_status import read_host_status

    host_status = storage.transact(partial(read_host_status, config=config, now=now))
    problem = None
    try:
        if host_status:
            write_durably(file, metrics.render(host_status).encode(errors="replace"))
    except OSError as error:
        problem = f"{file}: cannot write the metrics: {error.strerror}; let the daemon write to that folder"
        log.error("%s", problem)
    storage.transact(lambda state: set_fact(state, METRICS_PROBLEM, problem))
