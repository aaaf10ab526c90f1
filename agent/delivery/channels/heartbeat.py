"""Tells a dead man's switch that the host still polls its drives."""

from __future__ import annotations

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import http_client
from driveagent.agent.delivery.channels.webhook import url_of
from driveagent.support.json_fields import Document


def send(_config: Config, channel: Channel, _notification: Document) -> None:
    """Request the channel's URL, with GET and nothing about the host."""
    route = http_client.Route(channel.timeout, channel.token_file, channel.ca_file)
    reply = http_client.get(route, url_of(channel), 4096)
    if not reply.is_success:
        raise reply.error()
