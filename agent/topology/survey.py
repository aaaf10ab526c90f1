"""One look at the host's bays and arrays. Each source that fails or hangs costs only its own findings."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from driveagent.agent.config.defaults import Config
from driveagent.agent.state.drive import Drive
from driveagent.agent.topology import bays
from driveagent.agent.topology.arrays import SIGNATURES, ArrayReader
from driveagent.agent.topology.contents import ArrayFindings, contents_by_drive
from driveagent.agent.topology.members import Joiner, unread, with_failures_below
from driveagent.agent.topology.placement import Survey
from driveagent.collector.reading import Device
from driveagent.collector.smartctl.devices import labelled_device
from driveagent.collector.sources.interface import Context, SourceResult, Status
from driveagent.collector.topology.arrays.group import Group
from driveagent.collector.topology.bays.location import Location, labelled
from driveagent.collector.topology.block_devices import (
    KernelNames,
    holds_another_drive,
    kernel_names,
    paths_with_serial,
)
from driveagent.collector.topology.block_stack import BlockStack
from driveagent.collector.topology.contents import Contents
from driveagent.collector.topology.files import exists
from driveagent.collector.topology.sysfs import drive_paths, kernel_view
from driveagent.model.wording import plural
from driveagent.support.errors import DriveagentError
from driveagent.support.json_fields import NOTHING
from driveagent.support.process import InterruptedRunError

Found = TypeVar("Found")

_KERNEL_NAME = re.compile(r"sd[a-z]+|nvme\d+(n\d+)?")

log = logging.getLogger("driveagent")


class Known(NamedTuple):
    """What a survey starts from: the stored drives, and what the last survey found."""

    drives: Sequence[Drive]
    groups: Sequence[Group]
    contents: Mapping[str, Contents]
    # The memory of the sources `bays` and `arrays`.
    memory: Mapping[str, Mapping[str, Any]]
    # By drive id, where the caller has them already.
    names: Mapping[str, KernelNames] = NOTHING
    # The ids of drives that may have fallen asleep since they were last read.
    unread: Container[str] = ()


def survey_host(
    context: Context, config: Config, known: Known, chosen: Collection[str] = ()
) -> tuple[Survey, dict[str, SourceResult]]:
    """The host's arrays, contents and bays, with the statuses and the memory of `bays` and `arrays`.

    `chosen` are the ids of drives that are about to be pulled, which may be woken to be read.
    """
    stack = BlockStack(context.root)
    disks = kernel_disks(stack, known.drives, known.names)
    joiner = Joiner(stack, known.drives, disks)
    results = dict.fromkeys(("bays", "arrays"), SourceResult(statuses=[Status("note", "switched off")]))
    found = ArrayFindings(failures=["`sources.arrays` is switched off"], is_on=False)
    if config.sources.arrays:
        found, results["arrays"] = _arrays(context, config, stack, known, disks, joiner, chosen)
    gone = {drive.id for drive in known.drives if joiner.is_absent(drive.id)}
    gone |= {each.id for each in known.drives if each.id in chosen and _has_left(stack, each, disks)}
    present = [drive for drive in known.drives if drive.id in disks and drive.id not in gone]
    contents = {key: known.contents.get(key, Contents())._replace(is_gone=True) for key in gone}
    contents.update(contents_by_drive(stack, present, disks, found, known.contents))
    survey = Survey(found.groups, contents, disks, doubts=found.doubts)
    if config.sources.arrays:
        survey = survey._replace(visible={key for key in disks if stack.disks.intersection(disks[key])})
    if config.sources.bays:
        locations, results["bays"] = survey_bays(context, config, stack, known, disks)
        survey = survey._replace(locations=locations)
    return survey, results


def kernel_disks(
    stack: BlockStack, drives: Sequence[Drive], names: Mapping[str, KernelNames] = NOTHING
) -> dict[str, Sequence[str]]:
    """The kernel's names of each drive that is there, by its id. A RAID controller's member has none."""
    listed = [drive for drive in drives if drive.is_leaving or not drive.hidden]
    disks = {
        each.id: _at_its_paths(stack, each, names.get(each.id)) for each in listed if not each.absent_scans
    }
    # A drive that was plugged in again since the last poll has another name.
    for drive in listed:
        if not disks.get(drive.id) and not labelled_device(drive.source).member:
            paths = paths_with_serial(stack.sysfs_path, drive.identity)
            found = kernel_names(stack.sysfs_path, paths, drive.identity)
            if found and found.disks and not any(found.disks[0] in each for each in disks.values()):
                disks[drive.id] = found.disks
    return disks


def _at_its_paths(stack: BlockStack, drive: Drive, names: KernelNames | None) -> Sequence[str]:
    """The kernel's names at the paths where smartctl found a drive, unless another drive is there now."""
    labels = (drive.source, *drive.other_sources)
    paths = [each for each in labels if each.count("/") == 2 and ":" not in each]
    if (found := names or kernel_names(stack.sysfs_path, paths, drive.identity)) and found.disks:
        return found.disks
    # Some controllers answer at a volume's path for one of its members.
    if any(labelled_device(each).member for each in labels):
        return []
    paths = [
        each for each in paths if not holds_another_drive(stack.sysfs_path, Device(each), drive.identity)
    ]
    ends = (each.rpartition("/")[2] for each in paths)
    found_names = (f"{end}n1" if end.startswith("nvme") and end[4:].isdigit() else end for end in ends)
    return [name for name in found_names if name in stack.disks]


def _has_left(stack: BlockStack, drive: Drive, disks: Mapping[str, Sequence[str]]) -> bool:
    """Whether a drive has left since it was polled: the kernel lists its disks, and has none at its paths.

    Nothing is proven where /sys is out of sight, a device node remains, or a nameless disk may be the drive.
    """
    names = [path.removeprefix("/dev/") for path in (drive.source, *drive.other_sources)]
    if disks.get(drive.id) or not stack.disks or not all(map(_KERNEL_NAME.fullmatch, names)):
        return False
    folders = (f"{stack.root}/dev", f"{stack.sysfs}/block", f"{stack.sysfs}/class/nvme")
    if any(exists(f"{folder}/{name}") for folder in folders for name in names):
        return False
    views = (kernel_view(stack.sysfs_path, Device(path)) for path in drive_paths(stack.sysfs_path))
    return all(view.identity.serial for view in views)


def _attempt(read: Callable[[], Found]) -> tuple[Found | None, str | None]:
    """Run one source, and return either its result or why it has none."""
    try:
        return read(), None
    except InterruptedRunError:
        raise
    except DriveagentError as error:
        return None, str(error)
    except OSError as error:
        return None, f"cannot read it: {error.strerror or error}"
    except Exception as error:
        log.debug("a source failed", exc_info=True)
        return None, f"internal error: {error!r}; please report it"


def survey_bays(
    context: Context, config: Config, stack: BlockStack, known: Known, disks: Mapping[str, Sequence[str]]
) -> tuple[dict[str, Location], SourceResult]:
    """Each drive's labelled bay, from the kernel, from storcli, or else from the last poll."""
    drives, memory = [drive for drive in known.drives if not drive.hidden], known.memory.get("bays", {})
    read = partial(bays.kernel_bays, stack, drives, disks)
    found, trouble = _attempt(partial(context.tasks.call, "bays", read, context.timeout))
    found, statuses = found or {}, [Status("problem", trouble)] if trouble else []
    if members := bays.behind_megaraid(stack, drives):
        answer, trouble = _attempt(partial(bays.megaraid_bays, context, config.sources, members, memory))
        last = {
            each.id: each.location for each in members if each.location and each.location.kind == "megaraid"
        }
        slots, memory = answer or (last, memory)
        for drive_id, slot in slots.items():
            found[drive_id] = slot._replace(by_path=found.get(drive_id, Location()).by_path)
        statuses += [Status("note", trouble)] if trouble else []
    locations = {
        drive.id: labelled(location, config.bays)
        for drive in drives
        if (location := found.get(drive.id, drive.location))
    }
    count = sum(bool(location.label) for location in locations.values())
    statuses.append(
        Status("ok", f"the bay of {plural(count, 'drive')} is known")
        if count
        else Status("note", "no bay is known")
    )
    return locations, SourceResult(memory=memory, statuses=statuses)


def _arrays(
    context: Context,
    config: Config,
    stack: BlockStack,
    known: Known,
    disks: Mapping[str, Sequence[str]],
    joiner: Joiner,
    chosen: Collection[str],
) -> tuple[ArrayFindings, SourceResult]:
    """The groups of every kind of array, joined to the drives. A kind that fails keeps its last groups."""
    active = (drive.id for drive in known.drives if drive.state == "active" and drive.id not in known.unread)
    readable = (*active, *chosen)
    awake = {disk for drive in readable for disk in disks.get(drive, ())}
    every = [disk for names in disks.values() for disk in names]
    reader = ArrayReader(context, stack, config.sources, every, awake, known.memory.get("arrays", {}))
    groups, doubts, failures = [], {}, []
    for kind, read in reader.readers(known.groups, with_handles=bool(chosen)).items():
        earlier = [group for group in known.groups if group.type == kind]
        found, trouble = _attempt(read)
        groups += unread(earlier) if found is None else joiner.joined(found, earlier)
        if unknown := [group.name for group in found or () if not group.is_read]:
            trouble = reader.troubles.get(kind) or f"cannot read {', '.join(unknown)}"
        if trouble:
            reader.troubles[kind] = trouble
        if found is None or any(not group.members for group in found):
            failures.append(f"{kind}: {trouble}")
            doubts.update({each: failures[-1] for each in disks if _may_be_member(stack, disks[each], kind)})

    mounted = (each.device for each in stack.mounts if each.type not in ("btrfs", "zfs"))
    busy = {drive for device in mounted for drive in joiner.drives_beneath(device)}
    groups = [each for each in joiner.with_departed(groups, known.groups, busy) if each.members or each.state]
    groups = reader.with_missed_writes(with_failures_below(groups), {drive.id for drive in known.drives})
    statuses = [Status("problem", f"{kind}: {trouble}") for kind, trouble in reader.troubles.items()]
    count = len({group.array for group in groups if group.is_read})
    statuses.append(Status("ok", f"{plural(count, 'array')} found"))
    findings = ArrayFindings(groups, reader.volumes, failures, doubts)
    return findings, SourceResult(memory=reader.memory, statuses=statuses)


def _may_be_member(stack: BlockStack, disks: Sequence[str], kind: str) -> bool:
    """Whether a drive may be in this kind of array: udev found its signature, or has not looked."""
    records = (stack.properties(name) for disk in disks for name in stack.with_partitions(disk))
    return any(
        not each or each.get("ID_FS_TYPE") in (SIGNATURES[kind], "crypto_LUKS", "mpath_member")
        for each in records
    )
