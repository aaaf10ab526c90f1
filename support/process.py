"""Runs other programs with time limits. A child that hangs, even unkillably, holds up nothing."""

from __future__ import annotations

import contextlib
import os
import selectors
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from driveagent.support.json_fields import NOTHING
from driveagent.support.spawn import child_environment, exit_status, fork, kill_group, spawn
from driveagent.support.stuck_processes import StuckProcess, survivor_in

# A child that prints more than this is killed.
OUTPUT_LIMIT_BYTES = 4 << 20
# After this long a child gives up its place, so that however many hang, the others still start.
SLOW_SECONDS = 1.0
# A killed child that is still there after this long is stuck in the kernel.
KILL_GRACE_SECONDS = 1.0
# In place of a status: the helper that ran the program has ended. The program is run once more.
LOST = 256
_TICK_SECONDS = 0.25
_CHUNK_BYTES = 1 << 16
# An ordinary user's PATH lacks these on Debian.
SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")


Ending = Literal["exited", "crashed", "hung", "flooded", "unstarted", "refused"]


class Outcome(NamedTuple):
    """How a program ended, and what it printed."""

    ending: Ending
    # The exit status, or the signal of a crash.
    status: int = 0
    output: str = ""
    # The standard error, or why the program did not start.
    errors: str = ""
    survivor: StuckProcess | None = None


class ChildInput(NamedTuple):
    """What a child gets beside its arguments."""

    variables: Mapping[str, str] = NOTHING
    standard_input: str = ""


NO_INPUT = ChildInput()
_LOST = Outcome(
    "refused", errors="the reader ended twice while it ran; see `journalctl -u driveagent-reader`"
)


class InterruptedRunError(Exception):
    """`keep_going` returned False, and the children have been killed."""


class StartRefusedError(Exception):
    """A program may not be started, or the reader could not be reached. The message has the fix."""


class Process(Protocol):
    """A running program, with the group of processes that it leads."""

    # Its output and its errors. The caller closes them.
    pipes: Sequence[int]

    def status(self) -> int | None:
        """Return the exit status, minus the signal of a crash, or LOST. None while it runs."""

    def kill(self) -> None: ...

    def survivor(self) -> StuckProcess | None:
        """Find a process of the group that is still alive."""


class LocalProcess:
    """A `Process` that is a child of this one."""

    def __init__(self, pid: int, pipes: Sequence[int]) -> None:
        self._pid, self.pipes = pid, pipes
        self._status: int | None = None

    def status(self) -> int | None:
        if self._status is None:
            self._status = exit_status(self._pid)
        return self._status

    def kill(self) -> None:
        kill_group(self._pid)

    def survivor(self) -> StuckProcess | None:
        """Find a process of the child's group that has outlived the kill."""
        return survivor_in(self._pid)


Start = Callable[[Sequence[str], ChildInput], Process]


def start_here(command: Sequence[str], given: ChildInput) -> Process:
    """Start a program as a child of this process, rather than through the reader.

    Root starts none that the service's user can change.
    """
    if os.geteuid() == 0:
        from driveagent.support import trust  # the service never needs it

        user = trust.distrusted_user()
        if user and (part := trust.changeable_part(command, user, search_path())):
            raise StartRefusedError(f"the service's user can change {part}; give it to root")
    return LocalProcess(*spawn(command, given.variables, given.standard_input))


class Runner:
    """Runs programs with a timeout, and remembers those that outlive their kill."""

    def __init__(self, encoding: str = "utf-8", start: Start = start_here) -> None:
        """`encoding` is that of the children's output."""
        self._encoding, self._start = encoding, start
        self._unreaped: list[_Child] = []

    def run(
        self,
        command: Sequence[str],
        timeout: float,
        keep_going: Callable[[], bool] = lambda: True,
        given: ChildInput = NO_INPUT,
    ) -> Outcome:
        """Run one command to its end, or until the timeout."""
        [(_, outcome)] = self.run_all({"": command}, timeout, 1, keep_going, given)
        return outcome

    def run_all(
        self,
        commands: Mapping[str, Sequence[str]],
        timeout: float,
        parallel: int,
        keep_going: Callable[[], bool],
        given: ChildInput = NO_INPUT,
    ) -> Iterator[tuple[str, Outcome]]:
        """Run commands in parallel, and yield the name and outcome of each as it ends.

        `timeout` counts from each command's own start.
        """
        self._unreaped = [child for child in self._unreaped if not child.reap()]
        if not commands:
            return
        waiting = deque(commands.items())
        given = given._replace(variables={**child_environment(), "LC_ALL": "C", **given.variables})
        running: list[_Child] = []
        repeated = set()
        with selectors.PollSelector() as selector:
            try:
                while waiting or running:
                    if not keep_going():
                        raise InterruptedRunError
                    now = time.monotonic()
                    places = max(parallel, 1) - sum(now - child.started < SLOW_SECONDS for child in running)
                    for _ in range(min(places, len(waiting))):
                        name, command = waiting[0]
                        try:
                            running.append(_Child(name, self._start(command, given), timeout, selector))
                        except StartRefusedError as error:
                            yield name, Outcome("refused", errors=str(error))
                        except (OSError, ValueError) as error:
                            if running:
                                break  # Descriptors or processes may have run out; some will come free.
                            reason = getattr(error, "strerror", None) or str(error)
                            yield name, Outcome("unstarted", errors=reason)
                        waiting.popleft()
                    for key, _ in selector.select(
                        min((child.seconds_to_wait() for child in running), default=0)
                    ):
                        key.data.read(key.fd)
                    for child in running[:]:
                        if outcome := child.advance(self._encoding):
                            running.remove(child)
                            self._keep_unless_reaped(child)
                            if outcome is _LOST and child.name not in repeated:
                                repeated.add(child.name)
                                waiting.append((child.name, commands[child.name]))
                            else:
                                yield child.name, outcome
            finally:
                for child in running:
                    child.kill("hung")
                    self._keep_unless_reaped(child)

    def killed(self) -> dict[str, StuckProcess]:
        """Return the children that were killed but are still alive, by name."""
        found = {child.name: child.process.survivor() for child in self._unreaped if not child.reap()}
        return {name: survivor for name, survivor in found.items() if survivor}

    def _keep_unless_reaped(self, child: _Child) -> None:
        """Remember a child that has not ended, so that a later run can reap it."""
        if not child.reap():
            self._unreaped.append(child)


class _Child:
    """One running program, with its deadline and the output received so far."""

    def __init__(self, name: str, process: Process, timeout: float, selector: selectors.BaseSelector) -> None:
        self.name, self.process, self._selector = name, process, selector
        self.started = time.monotonic()
        self._deadline = self.started + timeout
        self._received = {pipe: bytearray() for pipe in process.pipes}
        self._open = set(process.pipes)
        self._killed_as: Ending | None = None
        self._pause = 0.0005
        for pipe in process.pipes:
            selector.register(pipe, selectors.EVENT_READ, self)

    def seconds_to_wait(self) -> float:
        """Return how long the loop may sleep before it must look at this child.

        With its pipes closed, nothing announces the child's end, so the loop looks often.
        """
        if self._open:
            return max(0, min(_TICK_SECONDS, self._deadline - time.monotonic()))
        self._pause = min(self._pause * 2, _TICK_SECONDS)
        return self._pause

    def read(self, pipe: int) -> None:
        """Read all that one of its pipes holds now. Kill the child if it has printed too much."""
        with contextlib.suppress(BlockingIOError):
            while pipe in self._open:
                chunk = os.read(pipe, _CHUNK_BYTES)
                self._received[pipe] += chunk
                if not chunk:
                    self._close(pipe)
                elif len(self._received[pipe]) > OUTPUT_LIMIT_BYTES:
                    self.kill("flooded")

    def advance(self, encoding: str) -> Outcome | None:
        """Kill the child if it is overdue. Return its outcome once it has one."""
        ended, late = self.reap(), time.monotonic() >= self._deadline
        if self._killed_as:
            # A wrapper script dies at once, while the smartctl under it may not.
            survivor = self.process.survivor()
            return Outcome(self._killed_as, survivor=survivor) if late or (ended and not survivor) else None
        if ended:
            return self._collect(encoding)
        if late:
            self.kill("hung")
        return None

    def kill(self, ending: Ending) -> None:
        """Kill the child's process group, drop its output, and note why."""
        self.process.kill()
        self._killed_as, self._deadline = ending, time.monotonic() + KILL_GRACE_SECONDS
        for pipe, received in self._received.items():
            received.clear()
            self._close(pipe)

    def reap(self) -> bool:
        """Reap the child if it has ended, and return whether it has."""
        return self.process.status() is not None

    def _collect(self, encoding: str) -> Outcome | None:
        """Read the last output of a child that has ended, and make its outcome."""
        for pipe in self._received:
            self.read(pipe)
            self._close(pipe)
        if self._killed_as:
            return None
        if (status := self.process.status() or 0) == LOST:
            return _LOST
        printed, complained = self._received.values()
        output, errors = printed.decode(encoding, "replace"), complained.decode(errors="replace")
        return Outcome("crashed" if status < 0 else "exited", abs(status), output, errors)

    def _close(self, pipe: int) -> None:
        if pipe in self._open:
            self._open.remove(pipe)
            self._selector.unregister(pipe)
            os.close(pipe)


def run_forked(work: Callable[[], str], timeout: float) -> Outcome:
    """Run a function in a forked child, with a timeout. Its result is the outcome's output."""
    return Runner(start=lambda *_: LocalProcess(*fork(work))).run((), timeout)


def search_path() -> list[str]:
    """List the folders in which a program is looked for: those of the PATH, and then the system's."""
    return list(dict.fromkeys(filter(None, (*os.get_exec_path(), *SYSTEM_FOLDERS))))


def locate(program: str) -> str:
    """Find a program on the PATH or in the system's folders. Return its bare name if it is in neither."""
    if "/" in program:
        return program
    paths = (f"{folder}/{program}" for folder in search_path())
    return next((path for path in paths if Path(path).is_file() and os.access(path, os.X_OK)), program)
