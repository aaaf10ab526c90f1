"""The socket on which the daemon takes `notify-test`'s request, so that the test meets the real sandbox.

Each message is a line of JSON. The request is a channel's name, or null for all. The daemon answers with
the channels that it has, and then with the result of each trial.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from driveagent.agent.config.defaults import Config
from driveagent.agent.delivery import DeliveryError
from driveagent.agent.delivery.channel_test import fingerprint, try_channel
from driveagent.agent.state.directory import as_owner, find_fallback

FILE_NAME = "daemon.sock"
LONGEST_REQUEST = 4096
REQUEST_SECONDS = 5
# For the daemon to end a reload, or another user's test.
PATIENCE_SECONDS = 60
# Linux's struct ucred: pid, uid, gid.
_CREDENTIALS = struct.Struct("iII")

log = logging.getLogger("driveagent")


@contextlib.contextmanager
def listening_for_trials(folder: Path) -> Iterator[socket.socket | None]:
    """Listen for `notify-test` on a socket in the state's folder. Yield None if that fails."""
    listener = None
    try:
        with as_owner(folder):
            listener = _listen(folder)
    except OSError as error:
        log.warning("%s: cannot listen there: %s; notify-test cannot use the daemon", folder, error.strerror)
    try:
        yield listener
    finally:
        with contextlib.suppress(OSError), as_owner(folder):
            (folder / FILE_NAME).unlink()


def ask_daemon(state_dir: Path, name: str | None) -> tuple[dict[str, int], list[dict[str, Any]]] | None:
    """Have the daemon send test messages.

    Return its channels' fingerprints and each message's outcome. Return None if no daemon listens.
    """
    if (connection := _connect(state_dir)) is None:
        return None
    try:
        with connection, connection.makefile("rb") as replies:
            _send_line(connection, name)
            offer = json.loads(replies.readline())
            # Each step of a trial has its own time limit.
            connection.settimeout(None)
            trials = [json.loads(replies.readline()) for each in offer["channels"] if name in (None, each)]
            return offer["channels"], trials
    except (OSError, ValueError):
        raise DeliveryError("driveagentd did not finish the test; see `journalctl -u driveagent`") from None


@contextlib.contextmanager
def _address(folder: Path) -> Iterator[str]:
    """Yield a short path to the socket, through a descriptor, as such a path may have only 107 bytes."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{FILE_NAME}"
    finally:
        os.close(descriptor)


def _listen(folder: Path) -> socket.socket:
    """Create the socket, for its owner and group alone."""
    (folder / FILE_NAME).unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    # For the owner and the group. A chmod afterwards would follow a link that the group had put there.
    umask = os.umask(0o117)
    try:
        with _address(folder) as address:
            listener.bind(address)
    finally:
        os.umask(umask)
    listener.listen()
    listener.setblocking(False)
    return listener


def _connect(state_dir: Path) -> socket.socket | None:
    """Connect to the daemon's socket, or return None if no daemon listens."""
    for folder in filter(None, (state_dir, find_fallback(state_dir))):
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(PATIENCE_SECONDS)
        try:
            # The descriptor of a link leads to no socket.
            with as_owner(folder):
                descriptor = os.open(folder / FILE_NAME, os.O_PATH | os.O_NOFOLLOW)
            try:
                connection.connect(f"/proc/self/fd/{descriptor}")
            finally:
                os.close(descriptor)
            return connection
        except OSError as error:
            connection.close()
            if isinstance(error, PermissionError):
                raise DeliveryError(
                    "you may not ask driveagentd for a test; run this as root, or join the group driveagent"
                ) from None
    return None


def answer_trial(connection: socket.socket, config: Config) -> None:
    """Read one request of `notify-test`, send the test messages, and reply. This runs in a sender."""
    connection.settimeout(REQUEST_SECONDS)
    with connection.makefile("rb") as request:
        name = json.loads(request.readline(LONGEST_REQUEST))
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    _, user, _ = _CREDENTIALS.unpack(credentials)
    wanted = [channel for channel in config.notify if name in (None, channel.name)]
    fingerprints = {channel.name: fingerprint(channel) for channel in config.notify}
    _send_line(connection, {"channels": fingerprints})
    for channel in wanted:
        trial = try_channel(config, channel)
        log.info("%s: a test message for user %d: %s", channel.name, user, trial.error or "sent")
        # The group may not read the secrets that a program might print.
        _send_line(connection, (trial if user in (0, os.geteuid()) else trial._replace(printed=""))._asdict())


def _send_line(connection: socket.socket, message: object) -> None:
    """Send a message as one line of JSON."""
    connection.sendall(f"{json.dumps(message)}\n".encode())
