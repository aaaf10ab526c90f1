"""Counts each drive's errors in the kernel's messages, read from the journal through systemd-python."""

from __future__ import annotations

import errno
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from driveagent.collector.sources.interface import Context, KnownDrive, SourceResult, Status
from driveagent.collector.sources.kernel_counts import DriveNames, Message, Tally
from driveagent.collector.sources.kernel_messages import COUNTS
from driveagent.collector.topology.block_devices import KernelNames
from driveagent.collector.topology.files import line
from driveagent.support.errors import DriveagentError
from driveagent.support.json_fields import text
from driveagent.support.stuck_processes import boot_id

# In one poll. The rest of a flood is skipped.
MOST_MESSAGES = 50_000
# Between polls, which only have to notice that there are errors.
MOST_LATEST_MESSAGES = 500
FIRST_LOOK_BACK_SECONDS = 7 * 86400
_FOLDERS = ("var/log/journal", "run/log/journal")
_SLACK_SECONDS = 3600
_NO_ACCESS = "the daemon may not read the journal; add its user to the group systemd-journal"


class JournalPosition(NamedTuple):
    """The last message that was read."""

    cursor: str
    boot: str
    uptime: float


def gather_kernel_log(
    context: Context,
    subjects: Sequence[KnownDrive],
    names: Mapping[str, KernelNames],
    memory: Mapping[str, Any],
) -> SourceResult:
    """Reads the kernel's messages since the last poll, and adds their errors to each drive's counts."""
    if not names and not memory:
        return SourceResult(statuses=[Status("note", "the kernel shows none of the drives by name")])
    since = min(memory.get("time", context.now - FIRST_LOOK_BACK_SECONDS), context.now)
    open_journal = _opener(context.root, since)
    now = DriveNames(boot_id(context.root), _owners(names))
    tally = Tally(DriveNames(memory.get("boot", ""), memory.get("names", {})), now)
    start = JournalPosition(*memory["place"]) if memory else None
    try:
        position, is_whole = context.tasks.call(
            "kernel", lambda: _tally_messages(open_journal, start, since, tally), context.timeout
        )
    except PermissionError:
        return _result_from_counts(memory, Status("note", _NO_ACCESS))
    except OSError as error:
        # Keep the counts, so that no alert resolves. The next poll reads on from the same position.
        return _result_from_counts(memory, Status("problem", f"cannot read the journal: {error.strerror}"))

    known = memory.get("drives", {})
    drives = {
        each.id: dict(known.get(each.id, {})) for each in subjects if each.id in names or each.id in known
    }
    for drive, errors in tally.by_drive(is_whole):
        if (record := drives.get(drive)) is None or (message := errors.latest) is None:
            continue
        record["counts"] = dict(Counter(record.get("counts", {})) + errors.counts)
        if message.time >= record.get("latest", {}).get("time", 0):
            record["latest"] = {"time": message.time, "message": text(" ".join(message.text.split()))}
    status = Status("ok", f"followed for {len(names)} of the drives")
    if not is_whole:
        status = Status("note", f"a flood: only the first {MOST_MESSAGES:,} messages of the last poll count")
    return _result_from_counts(
        {"time": context.now, "place": position, "boot": now.boot, "names": now.drives, "drives": drives},
        status,
    )


def latest_messages(root: Path, after: JournalPosition | None) -> tuple[JournalPosition | None, list[str]]:
    """The position of the last message of the kernel or of ZFS's event daemon, and those since `after`.

    Without `after`, that is only the last one.
    """
    position = after
    messages: list[str] = []
    with _opener(root, time.time())() as reader:
        reader.add_match(_TRANSPORT="kernel")
        reader.add_disjunction()
        reader.add_match(SYSLOG_IDENTIFIER="zed")
        reader.seek_tail()
        while len(messages) < (MOST_LATEST_MESSAGES if after else 1) and (entry := reader.get_previous()):
            found = _position(entry)
            if after and found.boot == after.boot and found.uptime <= after.uptime:
                break
            position = position if messages else found
            messages.append(_message_text(entry))
    return position, messages


def journal_folders(root: Path) -> list[Path]:
    """The folders of this host's own journal."""
    machine = line(f"{root}/etc/machine-id")
    return [folder for name in _FOLDERS if machine and (folder := root / name / machine).is_dir()]


def _result_from_counts(memory: Mapping[str, Any], status: Status) -> SourceResult:
    """The source's result, with signals from the error counts in `memory`."""
    drives = memory.get("drives", {})
    signals = {
        drive: {f"kernel_{kind}": record.get("counts", {}).get(kind, 0) for kind in COUNTS}
        for drive, record in drives.items()
    }
    latest = {drive: record["latest"] for drive, record in drives.items() if "latest" in record}
    return SourceResult(signals, latest, memory, [status])


def _owners(names: Mapping[str, KernelNames]) -> dict[str, str]:
    """Maps each kernel name to its drive. Names that drives share, as on a port multiplier, are left out."""
    pairs = [(name, drive) for drive, each in names.items() for name in (*each.disks, *each.aliases)]
    uses = Counter(name for name, _ in pairs)
    return {name: drive for name, drive in pairs if uses[name] == 1}


def _tally_messages(
    open_journal: Callable[[], Any], start: JournalPosition | None, since: float, tally: Tally
) -> tuple[JournalPosition, bool]:
    """Adds the messages after `start` to the tally. Returns the new position, and whether all were read."""
    with open_journal() as reader:
        reader.add_match(_TRANSPORT="kernel")
        reader.seek_tail()
        if not (last := reader.get_previous()):
            if start:
                return start, True  # They have all been rotated away.
            raise DriveagentError("the journal has no kernel messages, as in a container")
        end = _position(last)
        if start and start.cursor == end.cursor:
            return end, True
        if start:
            reader.seek_cursor(start.cursor)
        else:
            reader.seek_realtime(int(max(0, since) * 1e6))
        for _ in range(MOST_MESSAGES):
            if not (entry := reader.get_next()):
                return end, True
            position = _position(entry)
            # Where the cursor's entry is gone, the journal seeks by a clock that may have been set back.
            if not start or (
                position != start and (position.boot != start.boot or position.uptime >= start.uptime)
            ):
                tally.add(
                    Message(
                        position.boot, position.uptime, entry["__REALTIME_TIMESTAMP"], _message_text(entry)
                    )
                )
            if position.cursor == end.cursor:
                return end, True
        return end, False


def _opener(root: Path, since: float) -> Callable[[], Any]:
    """A function that opens the journal files written since `since`. Opening all would take tens of MiB."""
    if not (folders := journal_folders(root)):
        raise DriveagentError("this host has no systemd journal")
    try:
        from systemd import journal  # 1 MiB, which a host without a journal is spared
    except ImportError as error:
        raise DriveagentError(
            "systemd-python is not installed; install python3-systemd, or `driveagent[systemd]` with pip"
        ) from error

    def open_journal() -> Any:
        files = [file for folder in folders for file in folder.iterdir() if file.name.startswith("system")]
        # systemd-python never lets go of a name that it is given, so give it the same string at each poll.
        active = [sys.intern(str(file)) for file in files if file.name == "system.journal"]
        rotated = [
            str(file) for file in files if "@" in file.name and file.stat().st_ctime >= since - _SLACK_SECONDS
        ]
        if not active:
            raise FileNotFoundError(errno.ENOENT, "it has no file system.journal")
        converters = {"__REALTIME_TIMESTAMP": lambda microseconds: microseconds / 1e6}
        try:
            return journal.Reader(files=active + rotated, converters=converters)
        except OSError:  # A crash can leave a file that does not open.
            return journal.Reader(files=active, converters=converters)

    return open_journal


def _position(entry: Mapping[str, Any]) -> JournalPosition:
    """The cursor, boot and uptime of a journal entry."""
    uptime, boot = entry["__MONOTONIC_TIMESTAMP"]
    return JournalPosition(entry["__CURSOR"], boot.hex, uptime.total_seconds())


def _message_text(entry: Mapping[str, Any]) -> str:
    message = entry.get("MESSAGE", "")
    return message.decode(errors="replace") if isinstance(message, bytes) else str(message)
