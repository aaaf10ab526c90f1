"""The receivers that a config names. Each kind's module is imported only when it is first used."""

from __future__ import annotations

import json
import logging
from functools import partial
from importlib import import_module

from driveagent.agent import outbox
from driveagent.agent.clock import Clock
from driveagent.agent.config import Channel, Config
from driveagent.agent.delivery import RefusedError
from driveagent.agent.delivery.courier import Deliver
from driveagent.agent.documents import Document
from driveagent.agent.keeper import Keeper

log = logging.getLogger("driveagent")


def receivers(keeper: Keeper, config: Config, clock: Clock) -> dict[str, Deliver]:
    found: dict[str, Deliver] = {
        channel.name: partial(_deliver_notices, keeper, config, channel, clock) for channel in config.notify
    }
    if config.upstream.url:
        from driveagent.agent.delivery.upstream import deliver_events

        found[outbox.UPSTREAM] = partial(deliver_events, keeper, config, clock)
    return found


def send_notice(config: Config, channel: Channel, notice: Document) -> None:
    import_module(f"driveagent.agent.delivery.{channel.type}").send(config, channel, notice)


def _deliver_notices(keeper: Keeper, config: Config, channel: Channel, clock: Clock) -> None:
    while items := keeper.transact(partial(outbox.take, channel=channel.name, now=clock.now(), most=1)):
        [(seq, _, body)] = items
        try:
            send_notice(config, channel, json.loads(body))
        except RefusedError as error:
            log.warning("%s: %s; the message is set aside for a day", channel.name, error)
            keeper.transact(partial(outbox.set_aside, seqs=[seq], now=clock.now()))
        else:
            keeper.transact(partial(outbox.remove, seqs=[seq]))
