"""One pass over the host: scan, read each drive once, and remember what the next pass should know."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path

from driveagent.collector.identity import same_name
from driveagent.collector.reading import SCAN_FAILED, Device, Poll, Reading
from driveagent.collector.reports import causes
from driveagent.collector.settings import PollSettings
from driveagent.collector.smartctl.commands import ReadResult, Retry, read_command, read_result, retry_for
from driveagent.collector.smartctl.device_cache import (
    CachedDevice,
    DeviceCache,
    dump_cache,
    learn,
    recall,
)
from driveagent.collector.smartctl.devices import Target, select_targets
from driveagent.collector.smartctl.multipath import group_paths, merge
from driveagent.collector.smartctl.raid_members import find_hp_members, is_hp_volume, is_volume
from driveagent.collector.smartctl.scan import Scan, scan, still_stands
from driveagent.collector.topology.block_devices import is_in_use
from driveagent.collector.topology.sysfs import KernelView, kernel_view, scsi_host
from driveagent.support.process import Outcome, Runner, locate

# A drive's second path is read once in so many polls, in case it now leads to another drive.
SECOND_PATH_RECHECK_POLLS = 24
# The scan's name among the labels of running commands.
_SCAN = "--scan"


class Pass:
    """The state of one poll. All of its mappings are by label."""

    scan: Scan

    def __init__(
        self,
        runner: Runner,
        sysfs: Path,
        settings: PollSettings,
        memory: DeviceCache,
        wake: Collection[str] | None,
        keep_going: Callable[[], bool],
    ) -> None:
        """`wake` has the labels to read even in standby. With None, not even the config wakes a drive."""
        self._runner, self._settings, self._keep_going = runner, settings, keep_going
        self._wake, self._may_wake = wake or (), wake is not None
        self._sysfs, self._program = sysfs, locate(settings.smartctl)
        self._before, self._survivors = memory
        self._targets: dict[str, Target] = {}
        self._views: dict[str, KernelView] = {}
        self._known: dict[str, CachedDevice] = {}
        self._answers: dict[str, ReadResult] = {}
        # The paths whose drives are there, and get no reading.
        self.left: set[str] = set()

    def run(self, earlier: Scan | None, unconcerned: Collection[Sequence[str]] = ()) -> Poll:
        """Scans, unless the earlier scan is still valid, and reads every drive but the unconcerned ones."""
        if earlier and still_stands(earlier, self._program, self._sysfs):
            self.scan = earlier
        else:
            self.scan = scan(self._program, self._sysfs, self._run_scan)
        self._add_targets(select_targets(self.scan.devices, self._settings.devices, self._sysfs))

        self.left = {label for paths in unconcerned if all(map(self._is_as_before, paths)) for label in paths}
        resting = {label: twin for label, twin in self._skipped_paths().items() if label not in self.left}
        self._read(label for label in self._targets if label not in resting and label not in self.left)
        self._read(label for paths in unconcerned if self._has_new_path(paths) for label in paths)
        reshuffled = any(map(self._is_another_drive, self._answers))
        self._read(label for label, twin in resting.items() if reshuffled or self._has_failed(twin))
        resting = {label: twin for label, twin in resting.items() if label not in self._answers}
        self._read_hp_members()
        self._leave_what_needs_waking()

        readings, paths = self._readings_and_cache(resting)
        if error := self.scan.error:
            readings = tuple(map(_blamed_on_smartctl, readings))
        # A path that has gone is forgotten, unless the scan failed or a probe is still stuck on it.
        kept = {
            label: path
            for label, path in self._before.items()
            if error or label in self._survivors or label in self.left
        }
        return Poll(readings, error, dump_cache(DeviceCache({**kept, **paths}, self._survivors)))

    def confirms_scan(self) -> bool:
        """Whether the scan may be reused: all drives answered, and one's identity matches the kernel's."""
        return not any(map(self._has_failed, self._answers)) and any(
            same_name(answer.reading.identity, self._views[label].identity)
            for label, answer in self._answers.items()
        )

    def is_total_failure(self) -> bool:
        """Whether every read failed without hanging, which may mean that smartctl itself is broken."""
        return all(self._has_failed(label) and not self._known[label].hung for label in self._answers)

    def _add_targets(self, targets: Mapping[str, Target]) -> None:
        """Registers the targets, each with the kernel's view of it and its cache entry."""
        for label, target in targets.items():
            self._targets[label], self._views[label] = target, kernel_view(self._sysfs, target.device)
            self._known[label] = recall(label, self._views[label], self._before)

    def _is_as_before(self, label: str) -> bool:
        """Whether the kernel shows the same drive at this path as in the last poll."""
        if label not in self._targets and ":cciss," in label:
            label = label.partition(":cciss,")[0]  # HP's members are found only through their volume.
        known, before = self._known.get(label), self._before.get(label)
        return known is not None and before is not None and known.fingerprint == before.fingerprint

    def _has_new_path(self, paths: Sequence[str]) -> bool:
        """Whether a drive that was left unread has answered at another path."""
        identity = self._known[paths[0]].identity if paths[0] in self.left & self._known.keys() else None
        return identity is not None and any(
            same_name(identity, answer.reading.identity) for answer in self._answers.values()
        )

    def _leave_what_needs_waking(self) -> None:
        """Brings `left` up to date. A drive that only answers when woken counts as not read."""
        self.left -= self._answers.keys()
        for label in () if self._may_wake else list(self._answers):
            if self._cause_code(label) == causes.POWER_CHECK_FAILED.code:
                del self._answers[label]
                self.left.add(label)

    def _read_hp_members(self) -> None:
        """Finds and reads the drives behind each HP controller, unless the config lists them."""
        volumes = {
            scsi_host(self._sysfs, label): label
            for label in reversed(list(self._answers))
            if is_hp_volume(self._completed_reading(label))
        }
        for target in self._targets.values():
            if (target.device.member or "").startswith("cciss"):
                volumes.pop(scsi_host(self._sysfs, target.device.path), None)
        known = [label for label, path in self._before.items() if path.identity]
        for volume in volumes.values():
            earlier = set(self._targets)
            members = find_hp_members(volume, known, self._read_members)
            for label in self._targets.keys() - earlier - set(members):
                for by_label in (self._targets, self._views, self._known, self._answers):
                    del by_label[label]

    def _read_members(self, devices: Sequence[Device]) -> dict[str, Reading]:
        """Reads the RAID members that the config does not exclude, and returns the readings by label."""
        selected = select_targets(devices, self._settings.devices, self._sysfs)
        targets = {device.label: selected[device.label] for device in devices if device.label in selected}
        self._add_targets(targets)
        self._read(targets)
        return {label: self._answers[label].reading for label in targets}

    def _run_scan(self, command: list[str]) -> Outcome:
        [(_, outcome)] = self._run_commands({_SCAN: command})
        return outcome

    def _run_commands(self, commands: dict[str, list[str]]) -> Iterable[tuple[str, Outcome]]:
        """Runs the commands in parallel, and yields each label with its outcome.

        A drive whose earlier smartctl is still stuck counts as hung, and gets no new one.
        """
        for label in list(commands):
            if survivor := next(filter(None, map(self._survivors.get, self._all_paths(label))), None):
                del commands[label]
                yield label, Outcome("hung", survivor=survivor)
        settings = self._settings
        for label, outcome in self._runner.run_all(
            commands, settings.timeout, settings.parallel, self._keep_going
        ):
            if outcome.survivor:
                self._survivors[label] = outcome.survivor
            yield label, outcome

    def _all_paths(self, label: str) -> list[str]:
        """The labels of all paths to this drive, on which to look for a stuck smartctl."""
        if not self._survivors or label not in self._known:
            return [label]
        known = self._known[label]
        return [label] + [
            other
            for other, before in self._before.items()
            if (before.twin_of or other) == (known.twin_of or label)
            or (known.fingerprint and before.fingerprint == known.fingerprint)
        ]

    def _skipped_paths(self) -> dict[str, str]:
        """Maps each second path that this poll can skip to its first. Empty if the host's drives changed."""
        if self._known != {
            label: path
            for label, path in self._before.items()
            if ":cciss," not in label or label in self._known
        }:
            return {}
        return {
            label: known.twin_of
            for label, known in self._known.items()
            if known.twin_of in self._known and known.twin_of and known.rested < SECOND_PATH_RECHECK_POLLS
            if label not in self._wake and not self._targets[label].wake
        }

    def _read(self, labels: Iterable[str]) -> None:
        """Reads these drives, and tries another device type for those where the first one failed."""
        # Drives that hung in the last poll go last, so that they do not delay the others.
        ordered = sorted(labels, key=lambda label: self._known[label].hung)
        if error := self.scan.error:
            # A smartctl that cannot list the drives is asked only for those that the config names.
            for label in filter(lambda label: not self._targets[label].configured, ordered):
                self._answers[label] = ReadResult(Reading(label, "unreadable", cause=error))
            ordered = [label for label in ordered if label not in self._answers]
        self._call_with_retry(ordered)
        bridged = [label for label in ordered if self._is_sata_behind_unknown_bridge(label)]
        for label in bridged:
            self._known[label] = self._known[label]._replace(type="sat")
        self._call_with_retry(bridged)
        misfits = [label for label in ordered if self._type_misfits(label)]
        for label in misfits:
            self._known[label] = self._known[label]._replace(type=None)
        self._call_with_retry(misfits)

    def _call_with_retry(self, labels: list[str]) -> None:
        """Calls smartctl for each drive, and once more where the answer was unclear."""
        self._call_once(dict.fromkeys(labels, Retry()))
        retries = {label: retry for label in labels if (retry := retry_for(self._answers[label]))}
        self._call_once({label: way for label, way in retries.items() if self._may_wake or not way.wake})

    def _call_once(self, ways: Mapping[str, Retry]) -> None:
        """Calls smartctl once for each drive with the given options, and records the results."""
        for label, outcome in self._run_commands(
            {label: self._command(label, way) for label, way in ways.items()}
        ):
            self._answers[label] = read_result(self._program, label, outcome)
            self._known[label] = self._known[label]._replace(hung=outcome.ending == "hung")

    def _command(self, label: str, way: Retry) -> list[str]:
        """The smartctl command for one drive, with its configured or cached type."""
        target, known = self._targets[label], self._known[label]
        device = Device(target.device.path, target.device.type or known.type)
        is_wanted = way.wake or target.wake or label in self._wake or known.twin_of in self._wake
        wake = is_wanted and self._may_wake
        as_text = way.as_text or self.scan.as_text
        return read_command(self._program, device, wake, known.refused_logs, as_text, way.with_sense)

    def _type_misfits(self, label: str) -> bool:
        """Whether the cached device type may be why the drive did not answer, as after a swap of SATA for
        SAS.
        """
        learnt = self._known[label].type and not self._targets[label].device.type
        is_sata = self._views[label].identity.protocol == "ata"
        return bool(learnt) and not is_sata and self._cause_code(label) == causes.NO_ANSWER.code

    def _is_sata_behind_unknown_bridge(self, label: str) -> bool:
        """Whether smartctl does not know the USB bridge, and the kernel says that the drive is SATA.

        Guessing is unsafe, as an ATA command can upset a bridge that holds an NVMe drive.
        """
        is_sata = self._views[label].identity.protocol == "ata"
        return is_sata and self._cause_code(label) == causes.UNKNOWN_BRIDGE.code

    def _cause_code(self, label: str) -> str | None:
        return self._answers[label].reading.cause_code

    def _has_second_path(self, label: str) -> bool:
        return bool(self._known[label].twin_of) or any(
            known.twin_of == label for known in self._known.values()
        )

    def _has_failed(self, label: str) -> bool:
        """Whether this path was unreadable, or has not been read in this poll."""
        return label not in self._answers or self._answers[label].reading.state == "unreadable"

    def _is_another_drive(self, label: str) -> bool:
        """Whether the drive at this path differs from the one that was last read there."""
        now, before = self._answers[label].reading.identity, self._known[label].identity
        return bool(now.serial and before and (now.serial, now.wwn) != (before.serial, before.wwn))

    def _readings_and_cache(
        self, resting: dict[str, str]
    ) -> tuple[tuple[Reading, ...], dict[str, CachedDevice]]:
        """One reading for each drive, with its paths merged, and the updated cache entry of each path."""
        paths = dict(self._known)
        readings = [
            self._completed_reading(label)
            for label in self._targets
            if label in self._answers and not self._is_unplugged(label)
        ]
        readings = self._with_volumes_explained(readings)
        merged = {}
        for group in group_paths(readings, self._known):
            labels = [reading.source for reading in group]
            rested = [label for label, twin in resting.items() if twin in labels]
            for label in labels:
                learnt = learn(self._known[label], self._answers[label], self._views[label])
                paths[label] = learnt._replace(twin_of=None if label == labels[0] else labels[0], rested=0)
            for label in rested:
                paths[label] = paths[label]._replace(twin_of=labels[0], rested=paths[label].rested + 1)
            reading = merge(group, rested)
            removable = reading.removable or any(self._targets[label].removable for label in rested)
            merged[reading.source] = reading._replace(removable=removable)
        return tuple(merged[label] for label in self._targets if label in merged), paths

    def _with_volumes_explained(self, readings: Sequence[Reading]) -> list[Reading]:
        """Gives each RAID volume a cause that says whether the drives behind it are monitored."""
        members = [
            self._targets[each.source].device for each in readings if self._targets[each.source].device.member
        ]
        hosts = {scsi_host(self._sysfs, member.path) for member in members}

        def explained(volume: Reading) -> Reading:
            """The volume's reading, with that cause."""
            # MegaRAID's and most others' members are at a path that names no controller.
            is_watched = scsi_host(self._sysfs, volume.source) in hosts or (
                None in hosts and not is_hp_volume(volume)
            )
            cause = causes.RAID_VOLUME if is_watched else causes.NEEDS_MEMBERS
            return _with_cause(volume, cause)

        return [explained(reading) if is_volume(reading) else reading for reading in readings]

    def _is_unplugged(self, label: str) -> bool:
        """Whether a device from the config has been unplugged.

        One that was never seen is an error instead, unless it is `removable`.
        """
        target, cause = self._targets[label], self._answers[label].reading.cause_code
        expected = target.removable or self._known[label].identity is not None
        return expected and not target.scanned and cause in (causes.NO_DEVICE.code, causes.UNKNOWN_TYPE.code)

    def _cause_from_kernel(self, reading: Reading) -> causes.Cause | None:
        """A more exact cause for a failed read, from what the kernel knows of the device, or None."""
        view, device = self._views[reading.source], self._targets[reading.source].device
        if reading.cause_code == causes.UNKNOWN_BRIDGE.code and view.removable_medium:
            return causes.NO_SMART
        if reading.cause_code != causes.NOT_READY.code or not view.fingerprint:
            return None
        in_use = is_in_use(self._sysfs, Path(device.path).name)
        return causes.STOPPED_IN_USE if in_use else causes.STOPPED

    def _completed_reading(self, label: str) -> Reading:
        """A path's reading, completed with the identity, cause and flags from the cache and the kernel."""
        answer, view, last = self._answers[label], self._views[label], self._known[label].identity
        reading = answer.reading
        if reading.state != "active" and not (reading.identity.serial or reading.identity.model):
            # Assume the last drive is still here only if the kernel, or a second path, confirms it.
            sure = view.fingerprint or self._has_second_path(label)
            reading = reading._replace(identity=last if last and sure else view.identity)
        elif reading.state == "unsupported" and last and same_name(last, reading.identity):
            # A drive that once gave SMART data may be dying, and `unsupported` would hide that.
            reading = _with_cause(reading._replace(identity=last), causes.LOST_SMART)
        if cause := self._cause_from_kernel(reading):
            reading = _with_cause(reading, cause)
        if reading.state == "active" and "selftest" in self._known[label].refused_logs:
            reading = reading._replace(notes=(*reading.notes, "the drive refuses to give its self-test log"))
        over_usb = (answer.type or "").startswith(("usb", "snt"))
        return reading._replace(removable=self._targets[label].removable or view.removable or over_usb)


def _with_cause(reading: Reading, cause: causes.Cause) -> Reading:
    return reading._replace(state=cause.state, cause=cause.text, cause_code=cause.code)


def _blamed_on_smartctl(reading: Reading) -> Reading:
    """A reading of a poll whose scan failed. Where there is no report, smartctl is the cause."""
    has_no_report = reading.state == "unreadable" and reading.cause_code is None
    return reading._replace(cause_code=SCAN_FAILED) if has_no_report else reading
