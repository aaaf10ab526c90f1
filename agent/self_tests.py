"""Starts self-tests: one on request, or those that the config schedules, a few at a time."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.state.arrays import load_groups
from driveagent.agent.state.database import Fact, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.json_records import by_key, reviver
from driveagent.agent.state.recovery import StateStorage
from driveagent.agent.swap.look import look_at_arrays
from driveagent.agent.topology.survey import Known
from driveagent.collector.reading import Poll
from driveagent.collector.smartctl.devices import device_at, is_permitted
from driveagent.collector.smartctl.self_test_schedule import due_after, hours_since_test, take_turns
from driveagent.collector.smartctl.self_test_start import LENGTHS, Start, read_start, start_command
from driveagent.collector.sources.interface import Context
from driveagent.collector.topology.arrays.group import Group
from driveagent.collector.topology.arrays.membership import BROKEN, array_title
from driveagent.collector.topology.block_devices import holds_another_drive
from driveagent.model.verdict import is_alarming
from driveagent.support.clock import HOUR
from driveagent.support.json_fields import NOTHING, Document
from driveagent.support.process import locate

log = logging.getLogger("driveagent")


class DriveTests(NamedTuple):
    """When the schedule last started each length of self-test on one drive, or the drive refused it."""

    short: float | None = None
    long: float | None = None
    # The time of the last attempt by length, also of one that found the drive asleep or busy.
    tried: Mapping[str, float] = NOTHING
    # Why the last attempt failed.
    trouble: str | None = None


class Schedule(NamedTuple):
    """What the scheduler remembers of the self-tests that it has started."""

    # By drive id.
    drives: Mapping[str, DriveTests] = NOTHING
    # When a test last started on any drive, by length.
    last_starts: Mapping[str, float] = NOTHING


def _encode(schedule: Schedule) -> Document:
    """Turn the schedule into JSON data, without the fields that are not set."""
    drives = {
        drive: {name: value for name, value in tests._asdict().items() if value}
        for drive, tests in schedule.drives.items()
    }
    return {"drives": drives, "last_starts": dict(schedule.last_starts)}


SCHEDULE = Fact("self_tests", reviver(Schedule, drives=by_key(reviver(DriveTests))), Schedule(), _encode)


def start_test(
    context: Context,
    config: Config,
    known: Known,
    poller_memory: Mapping[str, Any],
    drive: Drive,
    length: str,
) -> Start:
    """Start a short or a long self-test on one drive now, even if it is asleep, or say why not.

    Before a long test the arrays are read again, as the last poll may be an hour old.
    """
    sysfs = context.root / "sys"
    device = device_at(drive.source, config.devices, poller_memory, sysfs)
    if drive.absent_scans:
        return Start("failed", "it was not there at the last poll; attach it, and poll again")
    if length not in LENGTHS:
        return Start("failed", "a self-test is either short or long")
    # The path and the type come from the state, and with some types smartctl writes to the disk.
    if not is_permitted(device, config.devices, sysfs):
        return Start("failed", f"{drive.source} is an unusual device or type; add it under `devices:`")
    if holds_another_drive(sysfs, device, drive.identity):
        return Start("failed", "another drive has that path now; run `systemctl reload driveagent`")
    if length == "long" and (trouble := _array_trouble(drive, look_at_arrays(context, config, known).groups)):
        return Start("busy", f"{trouble}; wait until it is whole again, or run a short test")
    command = start_command(locate(config.smartctl.path), device, length, wake=True)
    [(_, answer)] = context.tasks.run_all({drive.id: command}, config.smartctl.timeout)
    return read_start(answer)


def start_due_tests(
    storage: StateStorage,
    context: Context,
    config: Config,
    drives: Sequence[Drive],
    poll: Poll,
) -> None:
    """Start the self-tests that are due, and record them. `drives` starts with one drive for each reading."""
    window = config.self_tests.window
    if window and not window.contains(context.now):
        return
    raws = {drive.id: each.raw for drive, each in zip(drives, poll.readings) if drive.state == "active"}
    stored, groups = storage.transact(lambda state: (get_fact(state, SCHEDULE), load_groups(state)))
    scheduled = {drive.id: drive for drive in drives if drive.identity.kind in config.self_tests.kinds}
    records = {drive: stored.drives.get(drive, DriveTests()) for drive in scheduled}
    last_starts = dict(stored.last_starts)
    # A test is hard work, which a drive that is about to be replaced should keep for the rebuild.
    free = {
        key: drive for key, drive in scheduled.items() if key in raws and not is_alarming(drive.verdict.level)
    }

    for length in LENGTHS:
        if (period := getattr(config.self_tests, length)) is None or not free:
            continue
        due = [
            key
            for key, drive in free.items()
            if _is_due(context, drive, raws[key], records[key], length, due_after(period, window))
            and not (length == "long" and _array_trouble(drive, groups))
        ]
        due.sort(key=lambda key: records[key].tried.get(length, 0))
        idle = abs(context.now - last_starts.get(length, 0))
        commands = {}
        for key in take_turns(due, len(scheduled), period, idle, config.poll_interval, window):
            device = device_at(free.pop(key).source, config.devices, poll.memory, context.root / "sys")
            commands[key] = start_command(locate(config.smartctl.path), device, length, wake=False)
        for key, answer in context.tasks.run_all(commands, config.smartctl.timeout):
            start, record = read_start(answer), records[key]
            changes: Document = {"tried": {**record.tried, length: context.now}}
            if start.outcome == "started":
                log.info("started a %s self-test on %s", length, scheduled[key].title)
                last_starts[length] = context.now
                changes.update({length: context.now, "trouble": None})
            elif start.outcome == "failed":
                log.warning(
                    "cannot start a %s self-test on %s: %s", length, scheduled[key].title, start.message
                )
                # It waits a whole period, as each refusal adds to an NVMe drive's error log.
                changes.update({length: context.now, "trouble": f"{scheduled[key].source}: {start.message}"})
            records[key] = record._replace(**changes)
    storage.transact(lambda state: set_fact(state, SCHEDULE, Schedule(records, last_starts)))


def _array_trouble(drive: Drive, groups: Sequence[Group]) -> str | None:
    """A clause on an array of this drive that is degraded or rebuilding, and so needs all of its strength."""
    own = {group.array for group in groups if any(drive.id in member.drives for member in group.members)}
    for group in groups:
        if group.array in own and (group.state in ("degraded", "rebuilding", *BROKEN) or group.is_syncing):
            state = "being synced" if group.state == "online" else group.state
            return f"the {array_title(group.type, group.name)} is {state}"
    return None


def _is_due(
    context: Context, drive: Drive, raw: Mapping[str, Any], record: DriveTests, length: str, period: float
) -> bool:
    """Whether a period has passed since the last test of this length, by the drive's log and ours."""
    hours = hours_since_test(raw.get("self_tests", ()), length, drive.signals.get("power_on_hours"))
    if hours is not None and hours * HOUR < period:
        return False
    return all(context.is_due(getattr(record, each), period) for each in (length, "long"))
