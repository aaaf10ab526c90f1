"""What the host does with each drive, through psutil: mounts, space, I/O rates, latency and memory use."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from driveagent.collector.sources.interface import Context, KnownDrive, SourceResult, Status
from driveagent.collector.sources.latency import Load, follow_slow_period, latency_ratios
from driveagent.collector.topology.block_devices import KernelNames, btrfs_members, disks_beneath
from driveagent.support.errors import DriveagentError
from driveagent.support.json_fields import Document, present, text
from driveagent.support.stuck_processes import boot_id

MOST_MOUNTS = 16


class Counters(NamedTuple):
    """A block device's I/O counters since the boot."""

    reads: int
    writes: int
    read_bytes: int
    written_bytes: int
    waited_ms: int


class Snapshot(NamedTuple):
    """The host's I/O counters, mounts and memory use at one poll."""

    # Both by the name of the block device.
    counters: Mapping[str, Counters]
    mounts: Mapping[str, list[Document]]
    memory_used_percent: float


def gather_workload(
    context: Context,
    subjects: Sequence[KnownDrive],
    names: Mapping[str, KernelNames],
    memory: Mapping[str, Any],
) -> SourceResult:
    """Measures each drive's I/O rates and latency since the last poll, and its mounts and used space."""
    disks = {drive: each.disks for drive, each in names.items() if each.disks}
    if not disks or not (context.root / "proc/diskstats").exists():
        return SourceResult(
            statuses=[Status("note", "the kernel shows none of the drives as a block device")]
        )
    try:
        import psutil  # 1.3 MiB, which a host without block devices is spared
    except ImportError as error:
        raise DriveagentError("psutil is not installed; install python3-psutil") from error
    psutil.PROCFS_PATH = str(context.root / "proc")
    snapshot = context.tasks.call("workload", lambda: _snapshot(psutil, context.root), context.timeout)
    boot, seconds = boot_id(context.root), context.uptime - memory.get("uptime", 0)
    before = memory.get("counters", {}) if memory.get("boot") == boot and seconds > 0 else {}

    counters, loads = {}, {}
    for drive, its_disks in disks.items():
        # Before 2023, kernels count a multipath NVMe drive's I/O only on its paths, such as nvme0c0n1.
        counted = [name for name in names[drive].aliases if name in snapshot.counters] or its_disks
        if rows := [snapshot.counters[name] for name in counted if name in snapshot.counters]:
            counters[drive] = [list(counted), [sum(column) for column in zip(*rows)]]
            if load := _load(before.get(drive), counters[drive], seconds):
                loads[drive] = load
    ratios = latency_ratios(loads, {subject.id: subject.identity.model for subject in subjects})

    signals, raw, spells = {}, {}, {}
    for drive, its_disks in disks.items():
        mounts = {mount["path"]: mount for disk in its_disks for mount in snapshot.mounts.get(disk, ())}
        period = follow_slow_period(memory.get("spells", {}).get(drive), ratios.get(drive), seconds)
        signals[drive] = present(
            {
                **(_rates(loads[drive]) if drive in loads else {}),
                "latency_ratio": period.ratio if period else ratios.get(drive),
                "slow_hours": period.seconds // 360 / 10 if period else None,
                "space_used_percent": _space_used(list(mounts.values())),
                "memory_used_percent": round(snapshot.memory_used_percent),
            }
        )
        raw[drive] = {
            "disks": list(its_disks),
            "mounts": [mounts[path] for path in sorted(mounts)][:MOST_MOUNTS],
        }
        if period:
            spells[drive] = period
    remembered = {"boot": boot, "uptime": context.uptime, "counters": counters, "spells": spells}
    return SourceResult(
        signals, raw, remembered, [Status("ok", f"mounts and I/O of {len(disks)} of the drives")]
    )


def _snapshot(psutil: ModuleType, root: Path) -> Snapshot:
    """Reads the host's I/O counters, mounts and memory use through psutil."""
    counters = {
        name: Counters(
            each.read_count,
            each.write_count,
            each.read_bytes,
            each.write_bytes,
            each.read_time + each.write_time,
        )
        for name, each in psutil.disk_io_counters(perdisk=True, nowrap=False).items()
    }
    mounts, seen = defaultdict(list), set()
    # A device's shortest mount point stands for it. A sandbox binds it in many deeper places.
    for partition in sorted(psutil.disk_partitions(all=True), key=lambda each: len(each.mountpoint)):
        if not partition.device.startswith("/dev/") or partition.device in seen:
            continue
        seen.add(partition.device)
        mount: Document = {
            "path": text(partition.mountpoint),
            "device": text(partition.device),
            "type": text(partition.fstype),
        }
        try:
            usage = psutil.disk_usage(str(root / partition.mountpoint.lstrip("/")))
            mount.update(used_bytes=usage.used, size_bytes=usage.used + usage.free)
        except OSError:
            pass  # It is mounted below a folder that the daemon may not enter.
        name = (root / partition.device.lstrip("/")).resolve().name
        for member in btrfs_members(root / "sys", name) if partition.fstype == "btrfs" else [name]:
            for disk in disks_beneath(root / "sys", member):
                mounts[disk].append(mount)
    return Snapshot(counters, mounts, psutil.virtual_memory().percent)


def _load(before: Sequence[Any] | None, now: Sequence[Any], seconds: float) -> Load | None:
    """A drive's I/O between two polls. None if its counters were reset, as when it is plugged in again."""
    if not before or before[0] != now[0]:
        return None
    change = Counters(*(new - old for old, new in zip(before[1], now[1])))
    return Load(seconds, *change) if min(change) >= 0 else None


def _rates(load: Load) -> dict[str, float | None]:
    """The signals for requests and bytes per second, and for latency."""
    return {
        "io_per_second": round(load.requests / load.seconds, 1),
        "read_bytes_per_second": round(load.read_bytes / load.seconds),
        "written_bytes_per_second": round(load.written_bytes / load.seconds),
        "latency_ms": round(load.latency_ms, 2) if load.requests else None,
    }


def _space_used(mounts: Sequence[Document]) -> int | None:
    """The percentage of these file systems' space that is used."""
    size = sum(mount.get("size_bytes", 0) for mount in mounts)
    return round(100 * sum(mount.get("used_bytes", 0) for mount in mounts) / size) if size else None
