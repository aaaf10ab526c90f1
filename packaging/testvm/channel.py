"""A line of JSON for each request and reply, as QEMU's monitor and its guest agent both speak."""

from __future__ import annotations

import json
import socket
from pathlib import Path
from typing import Any

REPLY_SECONDS = 120


class ChannelError(Exception):
    pass


class Channel:
    def __init__(self, path: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(str(path))
        self._received = b""
        self._number = 0

    def close(self) -> None:
        self._socket.close()

    def ask(self, command: str, arguments: dict[str, Any], seconds: float = REPLY_SECONDS) -> Any:
        self._number += 1
        self._socket.settimeout(seconds)
        request = {"execute": command, "arguments": arguments, "id": self._number}
        self._socket.sendall(f"{json.dumps(request)}\n".encode())
        # Greetings, events and late replies to earlier requests come this way too.
        while (reply := json.loads(self._line())).get("id") != self._number:
            pass
        if "error" in reply:
            raise ChannelError(f"{command}: {reply['error']['desc']}")
        return reply["return"]

    def _line(self) -> bytes:
        while b"\n" not in self._received:
            if not (chunk := self._socket.recv(1 << 16)):
                raise ChannelError("QEMU has ended")
            self._received += chunk
        line, self._received = self._received.split(b"\n", 1)
        return line
