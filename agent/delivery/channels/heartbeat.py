"""Tells a dead man's switch that the host still polls its drives."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import channel_http
from driveagent.support.json_fields import Document


def send(_config: Config, channel: Channel, _notification: Document, _recipients: Sequence[str]) -> None:
    """Request the channel's URL, with GET and nothing about the host."""
    channel_http.get(channel)
