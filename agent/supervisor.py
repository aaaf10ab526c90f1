"""Readiness and watchdog notices. Outside systemd they do nothing."""

from __future__ import annotations

import contextlib
import os
import socket


def notify(*assignments: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    # A lost notice must not stop a poll.
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, address)


def watchdog_interval() -> float | None:
    """How often to show a sign of life: twice in each of systemd's periods."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 2e6 if is_ours and microseconds.isdigit() and int(microseconds) else None
