"""Sends what waits for one receiver. Each kind's module is imported only when it is first used."""

from __future__ import annotations

import json
import logging
from functools import partial
from importlib import import_module

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import RefusedError
from driveagent.agent.state import outbox
from driveagent.agent.state.database import Storage
from driveagent.support.clock import Clock
from driveagent.support.json_fields import Document

log = logging.getLogger("driveagent")


def deliver(storage: Storage, config: Config, receiver: str, clock: Clock) -> None:
    """Send all that is due for one receiver. Raises DeliveryError on a failure."""
    if channel := next((each for each in config.notify if each.name == receiver), None):
        if channel.type == "heartbeat":
            send_notification(config, channel, {})
        else:
            _deliver_notifications(storage, config, channel, clock)
    else:
        from driveagent.agent.delivery.upstream import deliver_events  # loads requests

        deliver_events(storage, config, clock)


def send_notification(config: Config, channel: Channel, notification: Document) -> str:
    """Send one notification through its channel's module. Return what the channel's program printed."""
    module = import_module(f"driveagent.agent.delivery.channels.{channel.type}")
    return module.send(config, channel, notification) or ""


def _deliver_notifications(storage: Storage, config: Config, channel: Channel, clock: Clock) -> None:
    """Send a channel's queued messages in order, and set aside any that it refuses."""
    while items := storage.transact(partial(outbox.take, channel=channel.name, now=clock.now(), most=1)):
        [(seq, _, body)] = items
        try:
            send_notification(config, channel, json.loads(body))
        except RefusedError as error:
            log.warning("%s: %s; the message is set aside for a day", channel.name, error)
            storage.transact(partial(outbox.set_aside, seqs=[seq], now=clock.now()))
        else:
            storage.transact(partial(outbox.remove, seqs=[seq]))
