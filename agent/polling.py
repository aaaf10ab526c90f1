"""One poll of the real host: ask the drives, run the cycle, commit once, and say what happened."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import NamedTuple

from driveagent.agent import logs, store
from driveagent.agent.clock import Clock
from driveagent.agent.config import Config
from driveagent.agent.cycle import run_cycle
from driveagent.agent.database import FILE_NAME, Database, explained, get_fact, set_fact, transaction
from driveagent.agent.policy import Policy
from driveagent.agent.summary import tally
from driveagent.collector.poller import Poller

# Data is stale once two polls are overdue.
STALE_AFTER_INTERVALS = 2.5

log = logging.getLogger("driveagent")


class Host(NamedTuple):
    state: Database
    poller: Poller
    clock: Clock
    # Asked often during a poll. False abandons it.
    keep_going: Callable[[], bool]
    is_daemon: bool


def poll_and_commit(host: Host, config: Config, policy: Policy) -> str:
    """Returns a sentence on what it found."""
    state, started = host.state, host.clock.elapsed()
    with explained(config.state_dir / FILE_NAME):
        memory = get_fact(state, "poller", {})
        poll = host.poller.poll(config.polling, memory, _overslept(host, config), host.keep_going)
        if poll is None:
            return "stopped in the middle of a poll"
        now, took = host.clock.now(), host.clock.elapsed() - started
        overdue = now + took + STALE_AFTER_INTERVALS * config.poll_interval
        problems = tuple(filter(None, (poll.scan_error, *policy.problems)))
        with transaction(state):
            outcome = run_cycle(state, poll, policy, now)
            set_fact(state, "poller", dict(poll.memory))
            store.save_last_poll(state, store.LastPoll(now, overdue, host.is_daemon, problems))

    if poll.scan_error:
        log.error("%s", poll.scan_error)
    for drive in outcome.drives:
        if drive.failed_polls == 1 and not poll.scan_error:
            log.warning("cannot read %s: %s", drive.name, drive.cause)
    for change in outcome.changes:
        logs.tell(change)
    sentence = tally(outcome.drives)
    log.info("polled: %s", sentence)
    return sentence


def _overslept(host: Host, config: Config) -> list[str]:
    """The sleeping drives to read anyway, as a dead drive can look asleep."""
    if (limit := config.smartctl.wake_after) is None:
        return []
    now = host.clock.now()
    return [
        drive.source
        for drive in store.visible_drives(host.state)
        if drive.state in ("asleep", "unreadable") and now - (drive.last_read or drive.first_seen) >= limit
    ]
