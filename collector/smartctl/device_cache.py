"""What each poll learns about a device path and passes to the next. A damaged entry is dropped."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from driveagent.collector.reading import Identity, parse_protocol
from driveagent.collector.smartctl.commands import ReadResult
from driveagent.collector.topology.sysfs import KernelView
from driveagent.support.json_fields import Document, find, flag, integer, present, section, text
from driveagent.support.stuck_processes import StuckProcess

# A refusal may have been a passing fault, and the log may hold a failed self-test by now.
RETRY_LOGS_POLLS = 168


class CachedDevice(NamedTuple):
    """What earlier polls have learnt about one device path."""

    # Identifies, from sysfs, the drive that this entry belongs to.
    fingerprint: str = ""
    # The drive that was last read here.
    identity: Identity | None = None
    type: str | None = None
    refused_logs: tuple[str, ...] = ()
    # The polls since the drive was last asked for the refused logs.
    polls_without_logs: int = 0
    # The label under which the same drive is read, and the polls since this path itself was.
    twin_of: str | None = None
    rested: int = 0
    hung: bool = False
    # Whether its self-test log had a standing failure when it was last given.
    failed_test: bool = False


class DeviceCache(NamedTuple):
    """What one poll passes to the next: the known paths, and the hung smartctl processes."""

    paths: dict[str, CachedDevice]
    # The smartctl processes that could not be killed, by label. Their drives wait until they end.
    survivors: dict[str, StuckProcess]


def recall(label: str, view: KernelView, before: Mapping[str, CachedDevice]) -> CachedDevice:
    """The cache entry for a path, or a new one if the kernel now shows another drive there."""
    if label in before and view.fingerprint in (before[label].fingerprint, ""):
        return before[label]._replace(fingerprint=view.fingerprint)
    moved = (path for path in before.values() if view.fingerprint and path.fingerprint == view.fingerprint)
    identity = next((path.identity for path in moved if path.identity), None)
    return CachedDevice(view.fingerprint, identity, _kernel_type(view))


def _kernel_type(view: KernelView) -> str | None:
    """`sat` for a disk that the kernel knows to be SATA, and not behind USB.

    smartctl's own detection can spin the disk up, and hides why it does not answer.
    """
    return "sat" if view.identity.protocol == "ata" and not view.usb else None


def learn(known: CachedDevice, answer: ReadResult, view: KernelView) -> CachedDevice:
    """Updates a path's cache entry with the device type, identity and refused logs from this poll."""
    reading = answer.reading
    if reading.state in ("active", "asleep") and answer.type:
        # Only `sat` is worth keeping. smartctl tells the others without a command to the drive, and they
        # would harm a successor: `scsi` hides a SATA disk's attributes, and a wrong bridge's may upset it.
        known = known._replace(type="sat" if answer.type == "sat" and not view.usb else None)
    if reading.state != "active":
        has_failed = reading.state == "unreadable" and not known.hung
        return known._replace(type=_kernel_type(view)) if has_failed else known
    # Other firmware may have the logs that this one refused.
    is_same = known.identity == reading.identity
    polls = known.polls_without_logs + 1 if known.refused_logs and is_same else 0
    refused = {*(known.refused_logs if 0 < polls < RETRY_LOGS_POLLS else ()), *answer.refused_logs}
    failed_test = bool(reading.health.failed_self_test) or (
        is_same and known.failed_test and reading.is_partial
    )
    if failed_test:
        # Keep asking for a log that showed a failure. If it were skipped, it would look clean.
        refused.discard("selftest")
    return known._replace(
        identity=reading.identity,
        refused_logs=tuple(sorted(refused)),
        polls_without_logs=polls if refused else 0,
        failed_test=failed_test,
    )


def load_cache(stored: Mapping[str, Any]) -> DeviceCache:
    """Decodes the cache from its stored JSON, without the hung processes that have since ended."""
    document = dict(stored)
    survivors = {
        label: StuckProcess(integer(entry, "pid") or 0, text(entry, "start") or "")
        for label, entry in section(document, "survivors").items()
    }
    paths = {label: _load_path(entry) for label, entry in section(document, "paths").items()}
    return DeviceCache(
        paths, {label: survivor for label, survivor in survivors.items() if survivor.is_alive()}
    )


def dump_cache(memory: DeviceCache) -> Document:
    """Encodes the cache for storing as JSON."""
    return {
        "paths": {label: _dump_path(path) for label, path in memory.paths.items()},
        "survivors": {label: survivor._asdict() for label, survivor in memory.survivors.items()},
    }


def _load_path(entry: Any) -> CachedDevice:
    """Decodes one path's cache entry from its stored JSON."""
    refused = find(entry, "refused_logs")
    return CachedDevice(
        fingerprint=text(entry, "fingerprint") or "",
        identity=_load_identity(section(entry, "identity")),
        # No other is learnt. Root must take no type from the state, as some write to the disk.
        type="sat" if text(entry, "type") == "sat" else None,
        refused_logs=tuple(filter(None, map(text, refused))) if isinstance(refused, list) else (),
        polls_without_logs=integer(entry, "polls_without_logs") or 0,
        twin_of=text(entry, "twin_of"),
        rested=integer(entry, "rested") or 0,
        hung=bool(flag(entry, "hung")),
        failed_test=bool(flag(entry, "failed_test")),
    )


def _load_identity(entry: Document) -> Identity | None:
    if not entry:
        return None
    model, serial, wwn, firmware, kind, protocol = (text(entry.get(name)) for name in Identity._fields[:6])
    return Identity(
        model,
        serial,
        wwn,
        firmware,
        kind or "unknown",
        parse_protocol(protocol),
        integer(entry, "capacity_bytes"),
    )


def _dump_path(path: CachedDevice) -> Document:
    """Encodes one path's cache entry for JSON, without its empty fields."""
    identity = path.identity and present(path.identity._asdict())
    fields = {**path._asdict(), "identity": identity, "refused_logs": list(path.refused_logs)}
    return {name: value for name, value in fields.items() if value}
