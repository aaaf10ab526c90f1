"""The types of notification channel: a module each, named as in the config and imported when it is used.

Each has a `send`. One whose messages have several recipients also has a `recipients_of`.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module

from driveagent.agent.config.defaults import Channel, Config
from driveagent.support.json_fields import Document


def recipients_of(channel: Channel) -> Sequence[str]:
    """Name the recipients whose deliveries are tracked apart. Most types have one, which needs no name."""
    module = import_module(f"{__name__}.{channel.type}")
    return module.recipients_of(channel) if hasattr(module, "recipients_of") else ("",)


def send(config: Config, channel: Channel, notification: Document, recipients: Sequence[str]) -> str:
    """Send one notification to these recipients. Return what the channel's program printed."""
    return import_module(f"{__name__}.{channel.type}").send(config, channel, notification, recipients) or ""
