"""Starts a sender for each receiver that has something due, and takes its result. Nothing here waits.

A slow or dead receiver therefore delays neither a poll nor another receiver, and what sending loads is gone
between polls.
"""

from __future__ import annotations

import contextlib
import logging
import os
import random
import select
import socket
import time
from collections.abc import Callable, Mapping
from functools import partial

from driveagent.agent.config.defaults import Config
from driveagent.agent.delivery.sender_handle import (
    TRIAL_DESCRIPTOR,
    Sender,
    SenderResult,
    result_of,
    spawn_sender,
)
from driveagent.agent.state import attempts, outbox, store
from driveagent.agent.state.database import StorageError
from driveagent.agent.state.recovery import StateStorage
from driveagent.support.clock import Clock
from driveagent.support.errors import DriveagentError
from driveagent.support.spawn import exit_status, kill_group

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 600.0
LONGEST_RETRY_AFTER = 6 * 3600.0
# A check-in comes up to this share early, so that the hosts of a fleet drift apart.
CHECK_IN_JITTER = 0.1
# In place of a receiver's name, which is never empty.
_TRIAL = ""

log = logging.getLogger("driveagent")


def pause_after(failures: int, retry_after: float) -> float:
    """Return the seconds to wait before the next try, which double with each failure.

    They are partly random, so that a fleet does not storm a server that has just come back.
    """
    ceiling = min(FIRST_PAUSE * 2.0 ** min(failures - 1, 30), LONGEST_PAUSE)
    return min(retry_after, LONGEST_RETRY_AFTER) + random.uniform(ceiling / 2, ceiling)


class Senders:
    """The daemon's running senders, and the time at which each receiver is tried next."""

    def __init__(
        self, storage: StateStorage, config: Config, clock: Clock, trials: socket.socket | None
    ) -> None:
        self._storage, self._config, self._clock, self._trials = storage, config, clock, trials
        # Can be read when `tend` has work.
        self.events = select.epoll()
        # These are all by receiver. Each has one sender at most, so that no message is on its way twice.
        self._running: dict[str, Sender] = {}
        self._wanted: set[str] = set()
        self._failures: dict[str, int] = {}
        self._paused_until: dict[str, float] = {}
        # When each is due without a poll.
        self._next_turn: dict[str, float] = {}
        # After a start or a reload, the messages that have failed are due again.
        self._ends_waits = True
        self._takes_trials = False
        # The server's sender has ended, and may have stored orders. The daemon clears this.
        self.has_heard_from_server = False

    def configure(self, config: Config) -> None:
        """Take new settings, and end every pause and wait, as the operator may have mended something."""
        for channel in set(self._config.notify) - set(config.notify):
            # It could go on with the old settings for minutes.
            if channel.name in self._running:
                kill_group(self._running[channel.name].pid)
                exit_status(self._forget(channel.name).pid, 0)
        self._config, self._ends_waits = config, True
        self._paused_until.clear()

    def wake(self) -> None:
        """Mark every receiver that has a queue as due for a sender."""
        if self._ends_waits:
            with contextlib.suppress(DriveagentError):
                self._storage.transact(attempts.end_waits)
                self._ends_waits = False
        self._wanted.update(outbox.queue_names(self._config))

    def beat(self) -> None:
        """Send each heartbeat now, unless its last one is still on its way. One that fails is not retried."""
        for channel in self._config.notify:
            if channel.type == "heartbeat" and channel.name not in self._running:
                self._start_if_needed(channel.name)

    def tend(self, take_trials: bool = True) -> None:
        """Collect the results of senders that have ended, and start those that are due."""
        for name, sender in list(self._running.items()):
            if (result := result_of(sender)) is not None:
                self._forget(name)
                if name != _TRIAL:
                    self._record_result(name, result, sender)
                self.has_heard_from_server |= name == outbox.UPSTREAM
        for name, start in self._starts().items():
            if start <= self._clock.elapsed():
                self._next_turn.pop(name, None)
                is_check_in = name == outbox.UPSTREAM and name not in self._wanted
                self._wanted.discard(name)
                self._start_if_needed(name, is_check_in)
        if self._trials:
            self._accept_notify_test(self._trials, take_trials)

    def seconds_until_due(self) -> float:
        """Return the seconds until a sender is next due to start."""
        return max(0, min(self._starts().values(), default=float("inf")) - self._clock.elapsed())

    def finish(self, keep_going: Callable[[], bool]) -> None:
        """Wait until each sender has sent all that it had, or has failed."""
        while True:
            self.tend(take_trials=False)
            self._wanted -= self._paused_until.keys()
            self._next_turn.clear()
            if not (self._running and keep_going()):
                return
            self.events.poll(0.2)

    def close(self) -> None:
        """Kill the senders that are still running."""
        for sender in self._running.values():
            kill_group(sender.pid)
            os.close(sender.output)
        self.events.close()

    def _forget(self, name: str) -> Sender:
        """Stop listening to a receiver's sender, and return it."""
        sender = self._running.pop(name)
        self.events.unregister(sender.output)
        os.close(sender.output)
        return sender

    def _starts(self) -> dict[str, float]:
        """Return when a sender is next to start, for each receiver that awaits one."""
        starts = {**self._next_turn, **{name: self._paused_until.get(name, 0) for name in self._wanted}}
        return {name: start for name, start in starts.items() if name not in self._running}

    def _start_if_needed(self, name: str, is_check_in: bool = False) -> None:
        """Start a sender for a receiver, unless it is a channel with nothing to send."""
        if name not in outbox.receiver_names(self._config):
            return
        try:
            is_sign_of_life = name == outbox.UPSTREAM or name not in outbox.queue_names(self._config)
            if is_sign_of_life or self._storage.transact(partial(outbox.origins, channel=name)):
                self._start(name, {}, is_check_in)
            else:
                self._record_result(name, SenderResult())
        except DriveagentError as error:
            self._record_result(name, SenderResult(str(error)))
        except OSError as error:
            self._record_result(name, SenderResult(f"cannot start a sender: {error.strerror}"))

    def _start(self, name: str, descriptors: Mapping[int, int], is_check_in: bool = False) -> None:
        """Start a sender process, and listen to it."""
        pid, output = spawn_sender(name, self._config, self._clock.now(), is_check_in, descriptors)
        self._running[name] = Sender(pid, output, bytearray(), self._storage.recoveries, is_check_in)
        self.events.register(output, select.EPOLLIN)

    def _record_result(self, name: str, result: SenderResult, sender: Sender | None = None) -> None:
        """Store and log a sender's result, and schedule the receiver's next sender.

        If the sender met a fault in the state, repair that first.
        """
        before, error = None, result.error or result.message_error
        with contextlib.suppress(DriveagentError):
            if result.storage_fault and sender and sender.recoveries == self._storage.recoveries:
                self._storage.recover(StorageError(*result.storage_fault))
                if name not in self._failures:
                    self._failures[name] = 1
                    self._wanted.add(name)
                    return
            # A check-in that went well leaves the disk alone.
            if result.error or not (sender and sender.is_check_in):
                note = partial(store.note_delivery, receiver=name, error=error, now=time.time())
                before = self._storage.transact(note)
        if result.error and name not in outbox.queue_names(self._config):
            if result.error != before:
                log.warning("%s: %s", name, result.error)
        elif result.error:
            self._failures[name] = failures = self._failures.get(name, 0) + 1
            self._paused_until[name] = self._clock.elapsed() + pause_after(failures, result.retry_after)
            self._wanted.add(name)
            if result.error != before:
                log.warning("%s: %s; keeping the data, and trying again", name, result.error)
        else:
            self._failures.pop(name, None)
            self._paused_until.pop(name, None)
            if name == outbox.UPSTREAM and (check_in := self._config.upstream.check_in):
                seconds = check_in * random.uniform(1 - CHECK_IN_JITTER, 1)
                self._next_turn[name] = self._clock.elapsed() + seconds
            if result.due_in is not None:
                self._next_turn[name] = self._clock.elapsed() + result.due_in
            if before and not error:
                log.info("%s: delivering again", name)

    def _accept_notify_test(self, listener: socket.socket, is_wanted: bool) -> None:
        """Hand a waiting `notify-test` connection to a sender, one at a time."""
        if is_wanted and _TRIAL not in self._running:
            with contextlib.suppress(OSError), listener.accept()[0] as connection:
                self._start(_TRIAL, {TRIAL_DESCRIPTOR: connection.fileno()})
        if (takes_trials := is_wanted and _TRIAL not in self._running) and not self._takes_trials:
            self.events.register(listener, select.EPOLLIN)
        elif self._takes_trials and not takes_trials:
            self.events.unregister(listener)
        self._takes_trials = takes_trials
