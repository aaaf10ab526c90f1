"""Posts the notification as JSON."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery.channel_http import post, url_of
from driveagent.support.json_fields import Document

# To give up on an answer is to risk a second copy, so the answer gets this many times the `timeout`.
PATIENCE = 10


def send(_config: Config, channel: Channel, notification: Document, _recipients: Sequence[str]) -> None:
    """Post a notification to the channel's URL, with any markup in its text escaped."""
    # Slack and its kind show `text`, and would take a drive's "<!channel>" for markup.
    text = notification["text"].replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    patience = channel.timeout * (1 if notification["change"] == "test" else PATIENCE)
    post(channel, url_of(channel), {**notification, "text": text}, patience)
