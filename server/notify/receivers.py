"""Apprise's URLs, and which alerts each of them is for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from hashlib import sha256
from typing import NamedTuple

from apprise import Apprise, AppriseAsset, NotifyBase
from apprise.plugins.email import NotifyEmail

from driveagent.model.verdict import severity
from driveagent.server.config import Notify, Receiver
from driveagent.support.errors import ConfigError
from driveagent.support.text_files import MIB, read_text

# A service that answers after Apprise has given up would get the message again. RFC 5321 asks for 10 minutes.
ANSWER_SECONDS, MAIL_SECONDS = 60, 600
# Where Apprise's plugins keep the recipients of a URL.
_RECIPIENT_LISTS = ("targets", "channels", "topics", "rooms")


class Target(NamedTuple):
    """One recipient of one of Apprise's URLs, and the receiver that it belongs to."""

    apprise: Apprise
    receiver: Receiver

    def wants(self, level: str, tags: Mapping[str, str]) -> bool:
        """Whether the receiver takes an alert of this level on a host with these tags."""
        is_meant = all(tags.get(name) == value for name, value in self.receiver.tags)
        return is_meant and severity(level) >= severity(self.receiver.level)


# By a digest of the URL, which keeps the secret in it out of the database.
Targets = Mapping[str, Target]


def load_targets(notify: Notify) -> Targets:
    """Reads the URLs of every receiver in the config."""
    general = [Receiver("apprise", notify.apprise_file, remind=notify.remind)] if notify.apprise_file else []
    return {
        _digest("" if receiver in general else receiver.name, url, place): Target(Apprise(plugin), receiver)
        for receiver in (*general, *notify.receivers)
        for url in _urls(receiver)
        for place, plugin in enumerate(_for_each_recipient(url))
    }


def _digest(receiver: str, url: str, place: int) -> str:
    """The key for the recipient at this place in a URL. Earlier releases stored the first's for them all."""
    return sha256(f"{receiver}{url}{f' {place}' if place else ''}".encode()).hexdigest()[:16]


def _urls(receiver: Receiver) -> Iterator[str]:
    """Each URL in the receiver's file."""
    for number, line in enumerate(read_text(receiver.apprise_file, MIB).split("\n"), 1):
        if (url := line.strip()) and not url.startswith("#"):
            if not Apprise().add(url):
                raise ConfigError(
                    f"{receiver.apprise_file}:{number}: Apprise does not understand this URL; see its wiki"
                )
            yield url


def _for_each_recipient(url: str) -> Iterator[NotifyBase]:
    """A plugin of Apprise for each recipient in a line of URLs.

    Apprise says only whether all of a URL's recipients have a message, so a retry would repeat it to some.
    """
    asset = AppriseAsset(app_id="driveagent", app_desc="driveagent", async_mode=False)
    for plugin in Apprise(url, asset=asset):
        _allow_slow_answers(plugin)
        if isinstance(plugin, NotifyEmail):
            plugin.targets += [(False, each) for each in sorted(plugin.cc | plugin.bcc)]
            plugin.cc, plugin.bcc = set(), set()
        lists = ((name, getattr(plugin, name, None)) for name in _RECIPIENT_LISTS)
        name, recipients = next(((name, each) for name, each in lists if isinstance(each, list)), ("", []))
        # Where the counts differ, the plugin has further recipients, or sends to all in one request.
        if len(recipients) != len(plugin):
            yield plugin
            continue
        for recipient in recipients:
            setattr(alone := copy(plugin), name, [recipient])
            yield alone


def _allow_slow_answers(plugin: NotifyBase) -> None:
    """Raises the plugin's time limit for an answer, unless its URL sets one."""
    # For mail, Apprise takes the limit for connecting as that of every step.
    is_mail = isinstance(plugin, NotifyEmail)
    name = "socket_connect_timeout" if is_mail else "socket_read_timeout"
    if name not in vars(plugin):
        setattr(plugin, name, MAIL_SECONDS if is_mail else ANSWER_SECONDS)
