"""Mail, chat and push services, through the Apprise command, which runs once for each URL.

Unlike its library, the command can be installed in any way, and be killed when it hangs.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from functools import cache

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import DeliveryError, RecipientsError, RefusedError
from driveagent.agent.delivery.programs import run_program
from driveagent.agent.delivery.secrets import read_secrets
from driveagent.support.json_fields import Document
from driveagent.support.process import ChildInput

_TYPES = {"resolved": "success", "test": "info"}


def recipients_of(channel: Channel) -> list[str]:
    return list(_urls(channel))


def send(_config: Config, channel: Channel, notification: Document, recipients: Sequence[str]) -> str:
    """Run `apprise` with the notification for each of these URLs, and return what it printed."""
    urls, printed, failures = _urls(channel), [], {}
    for recipient in recipients:
        try:
            printed.append(_notify(channel, notification, list(urls.values()), urls.get(recipient)))
        except DeliveryError as error:
            failures[recipient] = error
    if failures:
        raise RecipientsError(failures)
    return "\n".join(filter(None, printed))


def _notify(channel: Channel, notification: Document, urls: Sequence[str], url: str | None) -> str:
    """Run `apprise` for one of the channel's URLs, and return what it printed."""
    if url is None:
        raise DeliveryError(f"{channel.url_file} was changed during the sending")
    kind = _TYPES.get(
        notification["change"], "failure" if notification["alert"]["level"] == "critical" else "warning"
    )
    command = [
        "apprise",
        f"--title={notification['title']}",
        f"--notification-type={kind}",
        "--input-format=text",
    ]
    body = notification["text"].removeprefix(f"{notification['title']}\n\n")
    # All users can read a command's arguments, so the URL goes by its environment.
    given = ChildInput({"APPRISE_URLS": _with_timeouts(url, channel.timeout)}, body)
    status, printed = run_program(command, channel.timeout, given)
    if status:
        which = f"URL {urls.index(url) + 1} of {channel.url_file}"
        raise RefusedError(
            f"Apprise could not deliver to {which}; try it with `apprise -vv`", printed=printed
        )
    return printed


def _with_timeouts(url: str, seconds: float) -> str:
    """Have Apprise wait for as long as we do. After its own 4 s, a slow service would get a second copy."""
    # A service's own web address takes none of Apprise's parameters.
    if re.match("https?://", url) or re.search("[?&][cr]to=", url):
        return url
    return f"{url}{'&' if '?' in url else '?'}cto={seconds:g}&rto={seconds:g}"


def _urls(channel: Channel) -> dict[str, str]:
    """Read the channel's URLs, each under a name that is safe to store."""
    lines = read_secrets(channel.url_file) if channel.url_file else []
    return {_digest(url): url for line in lines for url in re.split(r"[\s,]+(?=\w+://)", line)}


@cache
def _digest(url: str) -> str:
    """Hash a URL slowly, as it may hold a password, and all users can read the state."""
    return hashlib.pbkdf2_hmac("sha256", url.encode(), b"driveagent", 50_000, 4).hex()
