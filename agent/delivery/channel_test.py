"""Sends a test message to one channel, past the outbox and any mute."""

from __future__ import annotations

import os
import time
import zlib
from typing import NamedTuple

from driveagent.agent.alerts.notifications import notification
from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import as_delivery_error, channels
from driveagent.agent.state.alert import Alert
from driveagent.model.verdict import Reason


class Trial(NamedTuple):
    """The outcome of one test message."""

    name: str
    error: str | None
    # By the channel's program. It may hold secrets.
    printed: str = ""


def try_channel(config: Config, channel: Channel) -> Trial:
    """Send a test message to a channel, and return how that went."""
    now = time.time()
    reason = Reason("test", "this is only a test of the notifications", "warning")
    alert = Alert(os.urandom(6).hex(), "host:test", "test message", "warning", (reason,), now)
    try:
        message = notification(config, "test", alert, None, None, now)
        printed = channels.send(config, channel, message, channels.recipients_of(channel))
    except Exception as error:
        failure = as_delivery_error(error)
        return Trial(channel.name, str(failure), failure.printed)
    return Trial(channel.name, None, printed)


def fingerprint(channel: Channel) -> int:
    """Return a checksum of a channel's settings, to compare the daemon's with the file's."""
    resolved = (os.path.realpath(value) if isinstance(value, os.PathLike) else value for value in channel)
    return zlib.crc32(ascii(tuple(resolved)).encode())
