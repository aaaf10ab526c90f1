"""What the daemon attends to both during a poll and between two: Unix signals, the watchdog and senders."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import time

from driveagent.agent.delivery.senders import Senders
from driveagent.support import systemd_notify
from driveagent.support.clock import Clock

RELOAD_SECONDS = 30


class ControlFlags:
    """Whether a Unix signal has asked for a stop or a reload, and a pipe that wakes the loop for it."""

    def __init__(self) -> None:
        self.stop = False
        # When a reload was asked for that is still to be done.
        self.reload: float | None = None
        self.wakeup, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(writer)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.reload = self.reload or time.monotonic()
        else:
            self.stop = True


class Upkeep:
    """Feeds the watchdog and looks after the senders."""

    def __init__(self, flags: ControlFlags, senders: Senders) -> None:
        self._flags, self._senders, self._watchdog = flags, senders, systemd_notify.Watchdog()

    def keep_going(self) -> bool:
        """Look after the senders and the watchdog. Return False once the daemon is to stop."""
        # `systemctl reload` returns before the reload is done, and a test message often follows at once.
        asked = self._flags.reload
        self._senders.tend(take_trials=asked is None or time.monotonic() - asked > RELOAD_SECONDS)
        return self.feed_watchdog()

    def feed_watchdog(self) -> bool:
        """Feed the watchdog. Return False once the daemon is to stop."""
        self._watchdog.feed()
        return not self._flags.stop

    def sleep(self, clock: Clock, seconds: float, events: select.epoll) -> None:
        """Sleep for so long at most. A signal, a sender, the watchdog or one of `events` ends it early."""
        with select.epoll() as either:
            for each in (self._flags.wakeup, self._senders.events.fileno(), events.fileno()):
                either.register(each, select.EPOLLIN)
            longest = min(seconds, self._watchdog.interval or seconds, self._senders.seconds_until_due())
            clock.wait(longest, either.fileno())
        with contextlib.suppress(BlockingIOError):
            os.read(self._flags.wakeup, 512)
