"""Counts each drive's errors in the kernel's messages, read from the journal through systemd-python."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from driveagent.collector.blocks import KernelNames
from driveagent.collector.errors import DriveagentError
from driveagent.collector.fields import text
from driveagent.collector.kernel_messages import COUNTS
from driveagent.collector.kernel_tally import Message, Naming, Tally
from driveagent.collector.source import Context, Gathered, Status, Subject, boot_id

# In one poll. The rest of a flood is skipped.
MOST_MESSAGES = 50_000
FIRST_LOOK_BACK_SECONDS = 7 * 86400
_FOLDERS = ("var/log/journal", "run/log/journal")


class Place(NamedTuple):
    """The last message that was read."""

    cursor: str
    boot: str
    uptime: float


def gather_kernel_log(
    context: Context, subjects: Sequence[Subject], names: Mapping[str, KernelNames], memory: Mapping[str, Any]
) -> Gathered:
    if not names and not memory:
        return Gathered(statuses=[Status("note", "the kernel shows none of the drives by name")])
    if not any((context.root / folder).is_dir() for folder in _FOLDERS):
        raise DriveagentError("this host has no systemd journal")
    now = Naming(boot_id(context.root), _owners(names))
    tally = Tally(Naming(memory.get("boot", ""), memory.get("names", {})), now)
    start = Place(*memory["place"]) if memory else None
    try:
        place, is_whole = context.errands.call(
            "kernel", lambda: _read(context, start, tally), context.timeout
        )
    except OSError as error:
        # The counts stand, so that no alert resolves. The next poll reads on from the same place.
        return _gathered(memory, Status("problem", f"cannot read the journal: {error.strerror}"))

    known = memory.get("drives", {})
    drives = {
        each.id: dict(known.get(each.id, {})) for each in subjects if each.id in names or each.id in known
    }
    for drive, tenure in tally.by_drive(is_whole):
        if (record := drives.get(drive)) is None or (message := tenure.latest) is None:
            continue
        record["counts"] = dict(Counter(record.get("counts", {})) + tenure.counts)
        if message.time >= record.get("latest", {}).get("time", 0):
            record["latest"] = {"time": message.time, "message": text(" ".join(message.text.split()))}
    status = Status("ok", f"followed for {len(names)} of the drives")
    if not is_whole:
        status = Status("note", f"a flood: only the first {MOST_MESSAGES:,} messages of the last poll count")
    return _gathered({"place": place, "boot": now.boot, "names": now.drives, "drives": drives}, status)


def _gathered(memory: Mapping[str, Any], status: Status) -> Gathered:
    drives = memory.get("drives", {})
    signals = {
        drive: {f"kernel_{kind}": record.get("counts", {}).get(kind, 0) for kind in COUNTS}
        for drive, record in drives.items()
    }
    latest = {drive: record["latest"] for drive, record in drives.items() if "latest" in record}
    return Gathered(signals, latest, memory, [status])


def _owners(names: Mapping[str, KernelNames]) -> dict[str, str]:
    """Without the names that several drives share, such as a port with a multiplier on it."""
    pairs = [(name, drive) for drive, each in names.items() for name in (*each.disks, *each.aliases)]
    uses = Counter(name for name, _ in pairs)
    return {name: drive for name, drive in pairs if uses[name] == 1}


def _read(context: Context, start: Place | None, tally: Tally) -> tuple[Place, bool]:
    """Adds the messages after `start` to the tally. Returns the new place, and whether none was skipped."""
    with _open(context.root) as reader:
        reader.add_match(_TRANSPORT="kernel")
        reader.seek_tail()
        if not (last := reader.get_previous()):
            if start:
                return start, True  # They have all been rotated away.
            raise DriveagentError(
                "the journal shows no kernel messages; add the daemon's user to the group systemd-journal"
            )
        end = _place(last)
        if start and start.cursor == end.cursor:
            return end, True
        if start:
            reader.seek_cursor(start.cursor)
        else:
            reader.seek_realtime(int(max(0, context.now - FIRST_LOOK_BACK_SECONDS) * 1e6))
        for _ in range(MOST_MESSAGES):
            if not (entry := reader.get_next()):
                return end, True
            place = _place(entry)
            # Where the cursor's entry is gone, the journal seeks by a clock that may have been set back.
            if not start or (place != start and (place.boot != start.boot or place.uptime >= start.uptime)):
                tally.add(Message(place.boot, place.uptime, entry["__REALTIME_TIMESTAMP"], _words(entry)))
            if place.cursor == end.cursor:
                return end, True
        return end, False


def _open(root: Path) -> Any:
    try:
        from systemd import journal  # 1 MiB, which a host without a journal is spared
    except ImportError as error:
        raise DriveagentError(
            "systemd-python is not installed; install python3-systemd, or `driveagent[systemd]` with pip"
        ) from error
    converters = {"__REALTIME_TIMESTAMP": lambda microseconds: microseconds / 1e6}
    if root == Path("/"):
        return journal.Reader(journal.LOCAL_ONLY | journal.SYSTEM_ONLY, converters=converters)
    return journal.Reader(path=str(root / _FOLDERS[0]), converters=converters)


def _place(entry: Mapping[str, Any]) -> Place:
    uptime, boot = entry["__MONOTONIC_TIMESTAMP"]
    return Place(entry["__CURSOR"], boot.hex, uptime.total_seconds())


def _words(entry: Mapping[str, Any]) -> str:
    message = entry.get("MESSAGE", "")
    return message.decode(errors="replace") if isinstance(message, bytes) else str(message)
