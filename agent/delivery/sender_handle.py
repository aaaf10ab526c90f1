"""The daemon's end of one sender: starts the process, and reads its result."""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Mapping
from typing import NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.json_form import encoded
from driveagent.support.spawn import child_environment, exit_status, spawn

# Under this number a sender gets the connection from `notify-test`.
TRIAL_DESCRIPTOR = 3
# With the daemon's own path, so that it runs the same code however that was installed.
_PROGRAM = (
    "import os, sys; sys.path[:] = os.environ.pop('DRIVEAGENT_PATH').split(':'); "
    "from driveagent.agent.delivery.sender_process import main; main()"
)


class SenderResult(NamedTuple):
    """What a sender reports to the daemon when it ends."""

    # Why the receiver takes nothing at all.
    error: str | None = None
    retry_after: float = 0
    # What makes the StorageError that stopped it. Only the daemon mends the state.
    storage_fault: tuple[str, str, bool, str | None] | None = None
    # Why single messages are still queued, and the seconds until the first of them is due.
    message_error: str | None = None
    due_in: float | None = None


class Sender(NamedTuple):
    """A running sender process."""

    pid: int
    output: int
    printed: bytearray
    # The storage's count when it started.
    recoveries: int
    is_check_in: bool


def spawn_sender(
    receiver: str, config: Config, now: float, is_check_in: bool, descriptors: Mapping[int, int]
) -> tuple[int, int]:
    """Start a sender with its job on standard input. Return its pid and the pipe of its output."""
    job = {
        "receiver": receiver,
        "config": encoded(config),
        "daemon": os.getpid(),
        "is_check_in": is_check_in,
        "clock_lead": now - time.time(),
    }
    flags = ["-E"] * sys.flags.ignore_environment + ["-s"] * sys.flags.no_user_site
    # The last word is for `ps`.
    command = [sys.executable, *flags, "-c", _PROGRAM, receiver or "notify-test"]
    variables = {**child_environment(), "DRIVEAGENT_PATH": ":".join(sys.path)}
    pid, (output, unused) = spawn(command, variables, json.dumps(job), {2: 2, **descriptors})
    os.close(unused)
    return pid, output


def result_of(sender: Sender) -> SenderResult | None:
    """Read a sender's output, and return its result. None while it runs."""
    try:
        while chunk := os.read(sender.output, 4096):
            sender.printed.extend(chunk)
    except BlockingIOError:
        return None
    # Only its end closes the pipe.
    status = exit_status(sender.pid, 0) or 0
    try:
        return SenderResult(*json.loads(sender.printed))
    except (ValueError, TypeError):
        return SenderResult(
            f"its sender was ended by signal {-status}" if status < 0 else f"its sender exited with {status}"
        )
