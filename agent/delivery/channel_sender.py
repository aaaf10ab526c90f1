"""Sends a channel's queue, so that a message that fails or is slow holds up no other."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import NamedTuple

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import DeliveryError, RecipientsError, as_delivery_error, channels
from driveagent.agent.delivery.channel_queue import ChannelQueue, Parcel
from driveagent.agent.state import store
from driveagent.agent.state.database import Database, Storage
from driveagent.agent.state.directory import as_owner
from driveagent.support.clock import Clock
from driveagent.support.json_fields import Document

# Messages go one after the other, but the next does not wait longer than this.
SLOW_SECONDS = 3
# By type of channel. Programs share the service's memory, where a connection costs little.
MOST_AT_ONCE = {"apprise": 2, "command": 8}
MOST_CONNECTIONS = 32
MOST_ERRORS_SHOWN = 3

log = logging.getLogger("driveagent")

Failures = Mapping[str, DeliveryError]


class Leftover(NamedTuple):
    """Why a channel still has messages, and the seconds until the first of them is due."""

    error: str | None = None
    due_in: float | None = None


def deliver_notifications(storage: Storage, config: Config, channel: Channel, clock: Clock) -> Leftover:
    """Send all that is due on a channel. Raises DeliveryError if the receiver takes no message at all."""
    queue = ChannelQueue(channel, channels.recipients_of(channel))
    most = _most_at_once(config, channel)
    # Such a receiver takes a repeat for a renewal, and needs one at each poll.
    longest_wait = config.poll_interval if channel.keeps_state else math.inf
    under_way: dict[Future[Failures], Parcel] = {}
    failed: list[Parcel] = []
    outage = None
    with ThreadPoolExecutor(most) as pool:
        while True:
            # A retry is left to the next sender, unless a slow message keeps this one alive.
            passed_over = [] if under_way else failed
            take = partial(queue.take, now=clock.now(), under_way=under_way.values(), passed_over=passed_over)
            if not outage and len(under_way) < most and (taken := storage.transact(take)):
                parcel, notification = taken
                under_way[pool.submit(_send, config, channel, notification, parcel.recipients)] = parcel
            if not under_way:
                break
            for ended in wait(under_way, SLOW_SECONDS, FIRST_COMPLETED).done:
                parcel, failures = under_way.pop(ended), ended.result()
                settle = partial(queue.settle, parcel=parcel, failures=failures, longest=longest_wait)
                storage.transact(partial(settle, now=clock.now()))
                for recipient, error in failures.items():
                    failed.append(parcel._replace(recipients=(recipient,)))
                    if error.outcome == "unreached":
                        outage = error
                    elif not parcel.attempt or parcel.attempt.error != str(error):
                        log.warning("%s: %s; keeping the message, and trying again", channel.name, error)
                        storage.transact(partial(_show_failures, queue=queue, now=clock.now()))
    if outage:
        raise outage
    return storage.transact(partial(_leftover, queue=queue, now=clock.now()))


def _most_at_once(config: Config, channel: Channel) -> int:
    """Return how many of a channel's messages may be on their way at once."""
    user = os.geteuid()
    with as_owner(config.state_dir):
        # Root becomes the state's owner for each transaction, and so would a thread that is sending.
        return MOST_AT_ONCE.get(channel.type, MOST_CONNECTIONS) if os.geteuid() == user else 1


def _send(config: Config, channel: Channel, notification: Document, recipients: Sequence[str]) -> Failures:
    """Send a notification, and return the error for each recipient that it failed for."""
    try:
        channels.send(config, channel, notification, recipients)
    except RecipientsError as error:
        return error.failures
    except Exception as error:
        return dict.fromkeys(recipients, as_delivery_error(error))
    return {}


def _leftover(state: Database, queue: ChannelQueue, now: float) -> Leftover:
    """Sum up the messages that are still queued, with the latest of their errors."""
    parcels = queue.parcels(state)
    attempts = sorted(filter(None, (parcel.attempt for parcel in parcels)), key=lambda each: -each.time)
    errors = list(dict.fromkeys(each.error for each in attempts if each.error))
    waits = (parcel.attempt.seconds_left(now) if parcel.attempt else 0 for parcel in parcels)
    return Leftover(". ".join(errors[:MOST_ERRORS_SHOWN]) or None, min(waits, default=None))


def _show_failures(state: Database, queue: ChannelQueue, now: float) -> None:
    """Store the errors for `status` and `doctor` now, as a slow message may keep this sender from ending."""
    store.note_delivery(state, queue.channel.name, _leftover(state, queue, now).error, now)
