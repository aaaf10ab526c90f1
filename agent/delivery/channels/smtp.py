"""Mail, by SMTP. The `mail` command needs a setgid helper, which the service's sandbox stops."""

from __future__ import annotations

import contextlib
import os
import re
import socket
from collections.abc import Iterator, Sequence
from email.utils import formataddr
from functools import cache

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.config.urls import is_loopback_host
from driveagent.agent.delivery import (
    DeferredError,
    DeliveryError,
    RecipientsError,
    RefusedError,
    UnconfirmedError,
)
from driveagent.agent.delivery.deadline import call_with_timeout
from driveagent.agent.delivery.mail_message import compose
from driveagent.agent.delivery.mail_session import Session
from driveagent.support.clock import MINUTE
from driveagent.support.json_fields import Document

# RFC 5321, 4.5.3.2.6. The server has the mail by then, so giving up sooner makes copies.
FINAL_REPLY_SECONDS = 10 * MINUTE
# Somebody waits for the result of a test.
TEST_SECONDS = 30
LOOKUP_SECONDS = 10
START_MAIL_INPUT = 354


def recipients_of(channel: Channel) -> Sequence[str]:
    return channel.to


def send(config: Config, channel: Channel, notification: Document, recipients: Sequence[str]) -> None:
    """Mail a notification to these of the channel's recipients."""
    final_seconds: float = FINAL_REPLY_SECONDS
    if notification["change"] == "test":
        final_seconds = min(channel.timeout, TEST_SECONDS)
        channel = channel._replace(timeout=final_seconds)
    host_name = full_host_name(config.host_name)
    name, _, sender = (channel.from_ or "driveagent").rstrip(">").rpartition("<")
    sender = _qualified(sender, host_name)
    domain = "localhost" if is_loopback_host(channel.host) else host_name
    addresses = {each: _qualified(each, domain) for each in channel.to}
    mail = compose(notification, channel.name, formataddr((name.strip('" '), sender)), [*addresses.values()])

    session, failures = Session(channel, host_name), {}
    with session.opened():
        session.require(session.mail(sender), f"the sender {sender}", "check `from` and the login")
        with session.failing_as(DeferredError):
            for recipient in recipients:
                what = f"the recipient {addresses[recipient]}"
                if fault := session.fault(
                    session.rcpt(addresses[recipient]), what, "check `to` and the login"
                ):
                    failures[recipient] = fault
        accepted = [each for each in recipients if each not in failures]
        if accepted and (fault := _send_data(session, mail, final_seconds)):
            # One recipient's mailbox may be the cause, so each is soon tried alone.
            is_shared = isinstance(fault, RefusedError) and len(accepted) > 1
            failures.update(dict.fromkeys(accepted, DeferredError(str(fault)) if is_shared else fault))
    if failures:
        raise RecipientsError(failures)


@cache
def full_host_name(configured: str) -> str:
    """Return this host's name with its domain, which mail servers insist on. Without one, its short name."""
    name = os.uname().nodename
    full = (
        each for each in _host_names(name, configured) if "." in each and not each.startswith("localhost")
    )
    return re.sub(r"[^A-Za-z0-9.-]", "-", next(full, name))


def _host_names(name: str, configured: str) -> Iterator[str]:
    """Yield the names of this host: the kernel's, the one of `hostname -f`, an alias, and the config's."""
    yield name
    with contextlib.suppress(OSError, UnicodeError, DeliveryError):
        yield from call_with_timeout(
            LOOKUP_SECONDS,
            lambda: (socket.getaddrinfo(name, None, flags=socket.AI_CANONNAME)[0][3], socket.getfqdn(name)),
        )
    yield configured


def _send_data(session: Session, mail: bytes, final_seconds: float) -> DeliveryError | None:
    """Send the mail itself. Return the error if the server does not confirm it."""
    try:
        with session.failing_as(DeferredError):
            reply = session.docmd("DATA")
        if reply[0] == START_MAIL_INPUT:
            with session.failing_as(UnconfirmedError):
                session.send(re.sub(rb"(?m)^\.", b"..", mail) + b".\r\n")
                session.patience = final_seconds
                reply = session.getreply()
    except DeliveryError as error:
        return error
    return session.fault(reply, "the message", "see the mail server's log")


def _qualified(mailbox: str, domain: str) -> str:
    """Add the domain to a mail address that has none."""
    return mailbox if "@" in mailbox else f"{mailbox}@{domain}"
