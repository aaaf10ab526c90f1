"""A program in the guest that notes each message with its time, for driveagent, mdadm and smartd alike."""

from __future__ import annotations

from testvm.machine import Machine, wait_for

PROGRAM = "/usr/local/bin/page"
# The service may write here.
_FOLDER = "/run/driveagent"
_SCRIPT = f"""#!/bin/sh
echo "$(cut -d ' ' -f 1 /proc/uptime)" "$@" $SMARTD_SUBJECT $SMARTD_FULLMESSAGE >>{_FOLDER}/pages-$(id -un)
"""
# Well before the next hourly poll.
PATIENCE_SECONDS = 180


class Pager:
    """The messages of one user's programs: the service's, or root's."""

    def __init__(self, machine: Machine, user: str = "driveagent") -> None:
        self._machine, self._file = machine, f"{_FOLDER}/pages-{user}"
        self.channel = {"type": "command", "command": PROGRAM}
        machine.write(PROGRAM, _SCRIPT)
        machine.run(f"chmod 755 {PROGRAM}; rm -f {self._file}")

    def now(self) -> float:
        return float(self._machine.run("cat /proc/uptime").split()[0])

    def pages(self, word: str = "", since: float = 0) -> list[tuple[float, str]]:
        """Each message with this word, and how many seconds after `since` it came."""
        lines = (
            line.partition(" ") for line in self._machine.attempt(f"cat {self._file}").output.splitlines()
        )
        return [
            (float(time) - since, text) for time, _, text in lines if word in text and float(time) >= since
        ]

    def first(self, word: str, since: float) -> tuple[float, str]:
        """Wait for the first message with this word. The guest does the waiting, which costs it least."""
        self._machine.run(
            f"until grep --quiet --no-messages --fixed-strings {word!r} {self._file}; do sleep 2; done",
            seconds=PATIENCE_SECONDS,
        )
        return wait_for(lambda: self.pages(word, since))[0]
