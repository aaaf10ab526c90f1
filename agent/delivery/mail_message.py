"""A notification as the bytes of a mail, in seven bits, which every mail server takes."""

from __future__ import annotations

import binascii
import re
import zlib
from collections.abc import Sequence
from email.header import Header
from email.utils import formatdate

from driveagent.agent.state.database import to_json
from driveagent.support.clock import moment_of
from driveagent.support.json_fields import Document
from driveagent.support.terminal import printable

# SMTP allows 998 bytes.
LONGEST_LINE = 900


def compose(notification: Document, channel_name: str, sender: str, recipients: Sequence[str]) -> bytes:
    """Build a mail's headers and body from a notification."""
    encoding, body = _body(notification["text"])
    headers = {
        "From": sender,
        "To": ",\r\n ".join(recipients),
        "Subject": _subject(printable(notification["title"])),
        "Date": formatdate(moment_of(notification["time"]), localtime=True),
        **_thread_headers(notification, channel_name),
        # Keeps out-of-office replies away.
        "Auto-Submitted": "auto-generated",
        "MIME-Version": "1.0",
        "Content-Type": "text/plain; charset=utf-8",
        "Content-Transfer-Encoding": encoding,
    }
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"{head}\r\n".encode() + body.replace(b"\n", b"\r\n")


def _subject(title: str) -> str:
    """Encode a title for the Subject header, where it is not plain ASCII."""
    # A reader would decode a drive's "=?...?=", which can hide a line break.
    if title.isascii() and "=?" not in title and len(title) <= LONGEST_LINE:
        return title
    return Header(title, "utf-8", header_name="Subject").encode(linesep="\r\n")


def _body(text: str) -> tuple[str, bytes]:
    """Return the name of a transfer encoding, and the text in that encoding."""
    lines = [printable(line) for line in text.rstrip("\n").split("\n")]
    body = "".join(f"{line}\n" for line in lines).encode()
    if body.isascii() and max(map(len, lines)) <= LONGEST_LINE:
        return "7bit", body
    return "quoted-printable", binascii.b2a_qp(body)


def _thread_headers(notification: Document, channel_name: str) -> dict[str, str]:
    """Return the headers that put all mails about one alert in one thread.

    The ids follow from the queued notification alone, so that a retry keeps its own.
    """
    alert = f"{_atom(notification['alert']['id'])}.{zlib.crc32(channel_name.encode()):08x}"
    domain = f"{_atom(notification['host'])}.driveagent"
    first = f"<{alert}@{domain}>"
    earlier = notification["earlier_messages"]
    # The first may have arrived unconfirmed, and a mailbox would drop another mail with its id.
    if not (earlier or "replaces" in notification):
        return {"Message-ID": first}
    own = f"<{alert}.{earlier}.{zlib.crc32(to_json(notification).encode()):08x}@{domain}>"
    return {"Message-ID": own, "In-Reply-To": first, "References": first}


def _atom(text: str) -> str:
    """Reduce a text to the characters that a Message-ID may hold."""
    return re.sub(r"[^A-Za-z0-9]", "-", text)[:63]
