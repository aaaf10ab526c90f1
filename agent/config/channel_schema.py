"""What an entry of `notify:` may hold."""

from __future__ import annotations

import re

from driveagent.agent.config import urls
from driveagent.agent.config.defaults import Channel
from driveagent.support.clock import DAY, MINUTE
from driveagent.support.yaml_settings import (
    Setting,
    boolean,
    choice,
    command,
    duration,
    integer,
    items,
    or_word,
    path,
    section,
    text,
)

# The keys of which each type of channel needs one.
_ADDRESSES = {
    "smtp": ("to", "address"),
    "command": ("command",),
    "webhook": ("url", "url_file"),
    "alertmanager": ("url", "url_file"),
    "apprise": ("url_file",),
    "heartbeat": ("url", "url_file"),
}
_MAIL_KEYS = ("to", "from_", "host", "port", "tls", "user", "password_file")
_ALERT_KEYS = ("level", "remind", "send_resolved")
# RFC 5321, 4.5.3.2, for the greeting and for each command.
MAIL_TIMEOUT = 5 * MINUTE
_MAILBOX = r"[A-Za-z0-9.!#$%&'*+/=?^_`{|}~-]+(@[A-Za-z0-9._-]+)?"


def channels(setting: Setting) -> tuple[Channel, ...]:
    """Parse the list of notification channels, and give each a unique name."""
    read = section(
        Channel,
        type=_channel_type,
        name=text,
        level=choice("watch", "warning", "critical"),
        remind=or_word("never", duration(1, 365 * DAY)),
        send_resolved=boolean,
        timeout=duration(0.1, 600),
        command=command,
        address=text,
        url=urls.url,
        url_file=path,
        token_file=path,
        ca_file=path,
        to=_recipients,
        host=_host,
        port=integer(1, 65535),
        tls=choice("starttls", "implicit", "none"),
        user=text,
        password_file=path,
        **{"from": _sender},
    )
    by_name: dict[str, Channel] = {}
    for entry in items(setting):
        channel = read(entry)
        if sum(bool(getattr(channel, key)) for key in _ADDRESSES[channel.type]) != 1:
            keys = " or ".join(f'"{key}"' for key in _ADDRESSES[channel.type])
            raise entry.error(f"a channel of type {channel.type} needs one key {keys}")
        if channel.type == "smtp":
            channel = _complete_mail_channel(entry, channel)
        elif stray := next((key for key in _MAIL_KEYS if getattr(channel, key)), None):
            raise entry.error(f'only a channel of type smtp takes the key "{stray.rstrip("_")}"; remove it')
        if channel.type == "heartbeat" and (idle := _keys(entry).intersection(_ALERT_KEYS)):
            raise entry.error(f'a heartbeat gets no alerts, so it takes no key "{min(idle)}"; remove it')
        # Its name ties a channel to its queue, whatever else is edited.
        if (name := channel.name or channel.type) in by_name or name == "upstream":
            raise entry.error(f'the name "{name}" is taken; give this channel a `name:` of its own')
        by_name[name] = channel._replace(name=name)
    return tuple(by_name.values())


def _keys(entry: Setting) -> set[str]:
    """Return the keys that an entry gives a value."""
    return {key.value for key, node in entry.node.value if not entry.child(node).is_empty}


def _channel_type(setting: Setting) -> str:
    """Parse a channel's type. "mail" and "email" mean smtp."""
    return "smtp" if text(setting).lower() in ("mail", "email") else choice(*_ADDRESSES)(setting)


def _complete_mail_channel(entry: Setting, channel: Channel) -> Channel:
    """Check an smtp channel's keys against each other, and fill in the defaults that are its own."""
    host = channel.host or "localhost"
    is_local = urls.is_loopback_host(host)
    # A local mail server seldom has a certificate that could be checked.
    usual = "none" if is_local and not channel.ca_file else "starttls"
    tls = channel.tls or ("implicit" if channel.port == 465 else usual)
    if channel.url or channel.url_file or channel.token_file or channel.command:
        raise entry.error("a channel of type smtp takes no URL, token or command; name its server as `host:`")
    if bool(channel.user) != bool(channel.password_file):
        raise entry.error('a login needs both keys "user" and "password_file"')
    if channel.user and tls == "none" and not is_local:
        raise entry.error("`tls: none` would send the password in the clear; use starttls or implicit")
    usual_port = 465 if tls == "implicit" else 587 if channel.user and tls == "starttls" else 25
    to = tuple(dict.fromkeys(channel.to or _mailboxes(entry, channel.address or "")))
    port, timeout = channel.port or usual_port, channel.timeout if "timeout" in _keys(entry) else MAIL_TIMEOUT
    return channel._replace(host=host, tls=tls, port=port, to=to, address=None, timeout=timeout)


def _recipients(setting: Setting) -> tuple[str, ...]:
    """Parse `to:`, which is a list of mail addresses or a text with several."""
    return tuple(mailbox for item in items(setting) for mailbox in _mailboxes(item, text(item)))


def _mailboxes(setting: Setting, words: str) -> tuple[str, ...]:
    """Split a text into mail addresses, and check each."""
    mailboxes = tuple(words.replace(",", " ").split())
    if not mailboxes or not all(re.fullmatch(_MAILBOX, mailbox) for mailbox in mailboxes):
        raise setting.error(f'"{words}" is no mail address; write it like ops@example.org')
    return mailboxes


def _sender(setting: Setting) -> str:
    """Parse `from:`, which is a mail address with or without a name."""
    if not re.fullmatch(f"{_MAILBOX}|[^<>]*<{_MAILBOX}>", text(setting)):
        raise setting.must_be("an address such as drives@example.org")
    return text(setting)


def _host(setting: Setting) -> str:
    """Parse a mail server's name or address."""
    if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*(:[0-9a-fA-F.]*){2,}", text(setting)):
        raise setting.error(f"{setting.key} must be a name such as mail.example.org; give a port as `port:`")
    return text(setting).lower()
