"""The descriptors that wake the daemon: the kernel's device events, /proc/mdstat and the journal.

A wake-up says only that something may have changed. What has changed is then read from the host, so that an
event that was lost does no harm.
"""

from __future__ import annotations

import contextlib
import ctypes
import logging
import os
import select
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from driveagent.collector.sources.kernel_log import journal_folders

Feed = Literal["devices", "md", "journal"]

_NETLINK_KOBJECT_UEVENT = 15
# The kernel's own events, and udev's once its rules have run.
_UEVENT_GROUPS = 1 | 2
_IN_MODIFY = 2
_MOST_READS = 1000

log = logging.getLogger("driveagent")


class Listener:
    """An epoll over the feeds that this host has. A feed that has fired is silent until it is rearmed."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._descriptors: dict[Feed, int] = {}
        self.events = select.epoll()

    def connect(self) -> None:
        """Open the feeds that are not open yet. /proc/mdstat, for one, appears only with md's module."""
        openers: dict[Feed, Callable[[], int]] = {
            "devices": self._open_uevents,
            "md": lambda: os.open(self._root / "proc/mdstat", os.O_RDONLY | os.O_NONBLOCK),
            "journal": _open_inotify,
        }
        for feed in openers.keys() - self._descriptors.keys():
            try:
                with contextlib.ExitStack() as undo:
                    undo.callback(os.close, descriptor := openers[feed]())
                    self.events.register(descriptor, _mask(feed))
                    undo.pop_all()
                self._descriptors[feed] = descriptor
            except OSError as error:
                log.debug("no events from %s: %s", feed, error.strerror)
        # journald moves from /run to /var while the host boots.
        for folder in journal_folders(self._root) if "journal" in self._descriptors else ():
            ctypes.CDLL(None).inotify_add_watch(self._descriptors["journal"], bytes(folder), _IN_MODIFY)

    def fired(self) -> list[Feed]:
        """The feeds that have fired since the last call."""
        ready = {descriptor for descriptor, _ in self.events.poll(0)}
        return [feed for feed, descriptor in self._descriptors.items() if descriptor in ready]

    def rearm(self, feed: Feed) -> None:
        """Discard what a feed has queued, and listen to it again."""
        descriptor = self._descriptors[feed]
        # Both an empty queue and one that has overflowed end in an error.
        with contextlib.suppress(OSError):
            if feed == "md":
                os.lseek(descriptor, 0, os.SEEK_SET)
            for _ in range(_MOST_READS):
                if not os.read(descriptor, 8192):
                    break
        self.events.modify(descriptor, _mask(feed))

    def close(self) -> None:
        self.events.close()
        for descriptor in self._descriptors.values():
            os.close(descriptor)

    def _open_uevents(self) -> int:
        if self._root != Path("/"):
            raise OSError(0, "this machine's kernel says nothing of a simulated host")
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        with socket.socket(socket.AF_NETLINK, kind, _NETLINK_KOBJECT_UEVENT) as uevents:
            uevents.bind((0, _UEVENT_GROUPS))
            return uevents.detach()


def _mask(feed: Feed) -> int:
    # /proc/mdstat can always be read, and signals a change as urgent data.
    return (select.EPOLLPRI if feed == "md" else select.EPOLLIN) | select.EPOLLONESHOT


def _open_inotify() -> int:
    """An inotify descriptor. libsystemd's own would keep every journal file mapped between polls."""
    descriptor: int = ctypes.CDLL(None, use_errno=True).inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    if descriptor < 0:
        raise OSError(number := ctypes.get_errno(), os.strerror(number))
    return descriptor
