"""A sender: the daemon's child that delivers to one receiver, or answers one `notify-test`, and ends.

Its job comes as JSON on standard input, and its result goes as JSON to standard output.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import socket
import sys
from pathlib import Path

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.json_form import decoded
from driveagent.agent.delivery import as_delivery_error, channels
from driveagent.agent.delivery.channel_sender import deliver_notifications
from driveagent.agent.delivery.channel_test_socket import answer_trial
from driveagent.agent.delivery.sender_handle import TRIAL_DESCRIPTOR, SenderResult
from driveagent.agent.state.database import SharedStorage, StorageError
from driveagent.support import journal_log
from driveagent.support.clock import Clock
from driveagent.support.privileges import drop_device_capabilities, end_with_parent

log = logging.getLogger("driveagent")


class _DaemonsClock(Clock):
    """The daemon's time, which differs from the real one where the daemon is simulated."""

    def __init__(self, lead: float) -> None:
        self._lead = lead

    def now(self) -> float:
        return super().now() + self._lead


def main() -> None:
    """Read the job, drop the device capabilities, do the job, print its result and exit."""
    job = json.load(sys.stdin)
    # A sender that outlived its daemon would send beside the next one's.
    end_with_parent(job["daemon"])
    with contextlib.suppress(OSError):
        # Where many at once exhaust the service's memory, one of them goes, and not the daemon.
        Path("/proc/self/oom_score_adj").write_text("500")
    config = decoded(job["config"])
    journal_log.start()
    journal_log.set_level(config.log_level)
    drop_device_capabilities()
    result = (
        _deliver(config, job["receiver"], job["clock_lead"], job["is_check_in"])
        if job["receiver"]
        else _answer_notify_test(config)
    )
    print(json.dumps(result), flush=True)
    # A call that was given up may still hold a lock that Python wants for ending.
    os._exit(0)


def _deliver(config: Config, receiver: str, clock_lead: float, is_check_in: bool) -> SenderResult:
    """Send all that is due for one receiver, and turn any failure into the result."""
    storage, clock = SharedStorage(config.state_dir), _DaemonsClock(clock_lead)
    channel = next((each for each in config.notify if each.name == receiver), None)
    try:
        if channel is None:
            from driveagent.agent.delivery.upstream import deliver_events  # loads requests

            deliver_events(storage, config, clock, is_check_in)
        elif channel.type == "heartbeat":
            channels.send(config, channel, {}, ())
        else:
            leftover = deliver_notifications(storage, config, channel, clock)
            return SenderResult(message_error=leftover.error, due_in=leftover.due_in)
    except StorageError as error:
        return SenderResult(str(error), storage_fault=error.parts)
    except Exception as error:
        failure = as_delivery_error(error)
        return SenderResult(str(failure)[:1000], failure.retry_after)
    return SenderResult()


def _answer_notify_test(config: Config) -> SenderResult:
    """Serve the connection from `notify-test` that the daemon has handed over."""
    os.set_inheritable(TRIAL_DESCRIPTOR, False)
    try:
        with socket.socket(fileno=TRIAL_DESCRIPTOR) as connection:
            answer_trial(connection, config)
    except (OSError, ValueError, RecursionError) as error:
        log.debug("a request for a test message failed: %r", error)
    return SenderResult()
