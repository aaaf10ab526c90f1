"""`driveagentctl doctor`: what is wrong with the set-up, and the fix. One failed check stops no other."""

from __future__ import annotations

import os
import shutil
import stat
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.config.defaults import Config
from driveagent.agent.config.files import DEFAULT_PATH, find_config
from driveagent.agent.config.overrides import is_for
from driveagent.agent.config.policy import load_policy
from driveagent.agent.config.trusted import load_trusted_config
from driveagent.agent.config.unused_thresholds import unused_thresholds
from driveagent.agent.delivery.preflight import preflight
from driveagent.agent.self_tests import SCHEDULE
from driveagent.agent.state import lock, outbox, store
from driveagent.agent.state.database import get_fact, reading_state
from driveagent.agent.state.directory import FILE_NAME, active_folder
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.facts import POLLER_MEMORY, READER_COMPLAINTS
from driveagent.agent.state.source_states import SOURCE_STATES
from driveagent.agent.tracking import track
from driveagent.agent.views.host_status import HostStatus, read_host_status, storage_problems
from driveagent.collector.smartctl.commands import smartctl_version
from driveagent.collector.smartctl.poller import Poller
from driveagent.collector.topology.bays.location import is_label_of
from driveagent.model.score_range import out_of_reach
from driveagent.model.wording import plural
from driveagent.support.clock import ago
from driveagent.support.command_line import Result
from driveagent.support.errors import DriveagentError
from driveagent.support.privileges import DEVICE_CAPABILITIES
from driveagent.support.terminal import table
from driveagent.support.text_files import MIB
from driveagent.support.yaml_settings import format_duration

LEAST_FREE_BYTES = 64 * MIB
SECRET_FILES = ("token_file", "key_file", "url_file", "password_file")


class Finding(NamedTuple):
    """One line of the output."""

    check: str
    status: str  # ok, note or problem
    message: str


def run(arguments: Namespace) -> Result:
    """Run every check of the set-up. The exit code is 1 if any finds a problem."""
    findings = list(diagnose(arguments.config))
    lines = table([(finding.check, finding.status, finding.message) for finding in findings])
    has_problem = any(finding.status == "problem" for finding in findings)
    return Result({"checks": [finding._asdict() for finding in findings]}, lines, int(has_problem))


def diagnose(config_file: str | None) -> Iterator[Finding]:
    """Run every check, and yield its findings. A check that fails becomes a problem."""
    try:
        config = load_trusted_config(config_file)
        yield Finding(
            "config", "ok", str(find_config(config_file) or f"no {DEFAULT_PATH}, so the defaults hold")
        )
    except DriveagentError as error:
        config = Config(state_dir=_state_dir(config_file))
        yield Finding("config", "problem", str(error))
        yield Finding("config", "note", "the checks below use the default settings")
    checks = {
        "config": _check_unused_entries,
        "smartctl": _check_smartctl,
        "privileges": _check_privileges,
        "drives": _check_drives,
        "model": _check_models,
        "state": _check_state,
        "daemon": _check_daemon,
        "delivery": _check_delivery,
    }
    for name, check in checks.items():
        try:
            yield from (Finding(name, status, message) for status, message in check(config))
        except DriveagentError as error:
            yield Finding(name, "problem", str(error))
    yield from _check_sources(config)


def _state_dir(config_file: str | None) -> Path:
    """Find the state's folder although the config has a mistake."""
    try:
        return usable_config(Namespace(config=config_file, warnings=[])).state_dir
    except DriveagentError:
        return Config().state_dir


Answers = Iterator[tuple[str, str]]


def _check_unused_entries(config: Config) -> Answers:
    """Note the entries of `devices:`, `bays:` and `drives:` that match nothing on this host."""
    for rule in config.devices:
        if not rule.path.startswith(("/", "*")):
            yield "note", f'devices: "{rule.path}" is no whole path; write it like /dev/sdb'
    if not (config.drives or config.bays) or not (host_status := _host_status(config)):
        return
    for bay in config.bays:
        if not any(drive.location and is_label_of(bay, drive.location) for drive in host_status.drives):
            yield "note", f'bays: "{bay.label}" fits no drive here; `driveagentctl show DRIVE` gives its bay'
    for number, entry in enumerate(config.drives, 1):
        if not any(is_for(entry, drive.identity) for drive in host_status.drives):
            yield "note", f'drives: entry {number} ("{entry.serial or entry.model}") fits no drive here'


def _check_smartctl(config: Config) -> Answers:
    """Check that smartctl runs, and give its version."""
    major, minor = smartctl_version(config.smartctl.path)
    if major < 7:
        yield "ok", f"version {major}.{minor} has no JSON, so pySMART reads its text; 7.0 or later is lighter"
    else:
        yield "ok", f"version {major}.{minor}"


def _check_privileges(config: Config) -> Answers:
    """Check the capabilities of the running daemon, or else of this user, who would start it."""
    pid = lock.holder(config.state_dir)
    try:
        fields = dict(
            line.split(":", 1) for line in Path(f"/proc/{pid or 'self'}/status").read_text().splitlines()
        )
    except OSError:
        yield "note", "this user cannot see the daemon's privileges; run doctor as root"
        return
    # What smartctl inherits: root passes on all that is permitted, and others only the ambient set.
    held = int(fields["CapPrm" if fields["Uid"].split()[1] == "0" else "CapAmb"], 16)
    lacking = " and ".join(name for name, bit in DEVICE_CAPABILITIES.items() if not held >> bit & 1)
    who = "the daemon" if pid else "this user"
    if pid and (complaints := _readers_complaints(config)) is not None:
        yield from (("note", f"the reader {complaint}") for complaint in complaints)
        if held:
            yield (
                "note",
                "the daemon holds capabilities that only the reader needs; remove them from its drop-ins",
            )
        else:
            yield "ok", "the daemon has none, and driveagent-reader sends the commands to the drives"
    elif lacking:
        yield "note", f"{who} lacks {lacking}, which smartctl needs; run driveagentd as root or from its unit"
    else:
        yield "ok", f"{who} may send commands to drives"


def _readers_complaints(config: Config) -> Sequence[str] | None:
    """Return what the reader found wrong with the config, or None if the daemon has no reader."""
    with reading_state(config.state_dir) as state:
        return get_fact(state, READER_COMPLAINTS)


def _check_drives(config: Config) -> Answers:
    """Report the drives that cannot be read, and count the rest.

    This uses the running daemon's last poll, as its privileges differ from ours. With no daemon, it polls.
    """
    drives: Sequence[Drive]
    if lock.holder(config.state_dir) is not None:
        with reading_state(config.state_dir) as state:
            drives, last_poll = store.visible_drives(state), store.load_last_poll(state)
        yield from (("problem", problem) for problem in (last_poll.problems if last_poll else ()))
    elif poll := Poller().poll(config.polling, _poller_memory(config)):
        drives = [each.drive for each in track([], poll, config.devices, time.time())]
        if poll.scan_error:
            yield "problem", poll.scan_error
            return
    causes = defaultdict(list)
    for drive in drives:
        if drive.cause:
            is_problem = drive.state == "unreadable" or drive.is_unwatched
            causes["problem" if is_problem else "note", drive.cause].append(drive.source)
    for (status, cause), sources in causes.items():
        yield status, f"{', '.join(sources)}: {cause}"
    if watched := sum(drive.state in ("active", "asleep") for drive in drives):
        yield "ok", f"{plural(watched, 'drive')} can be read"
    elif not causes:
        yield (
            "note",
            "smartctl finds no drives, as in most virtual machines; add any it overlooks under `devices:`",
        )


def _poller_memory(config: Config) -> dict[str, object]:
    """Load what the poller has learnt: the devices' types, and the calls that still hang."""
    try:
        with reading_state(config.state_dir) as state:
            return dict(get_fact(state, POLLER_MEMORY))
    except DriveagentError:
        return {}


def _check_models(config: Config) -> Answers:
    """Check that each configured bundle loads, can reach its thresholds, and suits its kind of drive."""
    policy = load_policy(config)
    unreachable = [
        f"models.{kind}: {cause}; lower that under decision.{kind}, or use another model"
        for kind, bundle in policy.bundles.items()
        for cause in out_of_reach(bundle, bundle.thresholds).values()
    ]
    yield from (("problem", problem) for problem in (*policy.problems, *unreachable))
    yield from (("note", note) for note in unused_thresholds(config, policy))
    for kind, bundle in policy.bundles.items():
        if bundle.kind and (bundle.kind == "hdd") != (kind == "hdd"):
            yield "note", f"models.{kind} names a bundle that was trained on {bundle.kind} drives"
    if not policy.problems and not unreachable:
        names = {kind: bundle.version for kind, bundle in policy.bundles.items()}
        yield "ok", ", ".join(f"{kind}: {names.get(kind, 'rules alone')}" for kind in config.models._fields)


def _check_state(config: Config) -> Answers:
    """Check that the state's folder has room and takes writes, and that its file is not damaged."""
    yield from (("problem", problem) for problem in storage_problems(config))
    folder = active_folder(config.state_dir)
    file = folder / FILE_NAME
    if not os.path.lexists(file):
        nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
        if nearest.is_dir() and os.access(nearest, os.W_OK):
            yield "note", f"none yet in {folder}; the first poll creates it"
        else:
            yield "problem", f"cannot write to {nearest}; run as root, or set state_dir to a folder of yours"
        return
    if (free := shutil.disk_usage(folder).free) < LEAST_FREE_BYTES:
        yield "problem", f"only {free // MIB} MiB are free for {folder}; make room"
    if os.statvfs(folder).f_flag & os.ST_RDONLY:
        yield "problem", f"{folder} is on a read-only file system; remount it, or set state_dir"
    with reading_state(config.state_dir) as state:
        (answer,) = state.execute("PRAGMA quick_check(1)").fetchone()
    if answer == "ok":
        yield "ok", f"{file}, {file.stat().st_size / MIB:.1f} MiB"
    else:
        yield "problem", f"{file} is damaged; stop driveagentd, move the file aside, and start it again"


def _check_daemon(config: Config) -> Answers:
    """Check that the daemon runs, and has polled lately."""
    pid, now, host_status = lock.holder(config.state_dir), time.time(), _host_status(config)
    last_poll = host_status and host_status.last_poll
    polled = f"last polled {ago(last_poll.time, now)}" if last_poll else "has not polled yet"
    is_stale = last_poll is not None and last_poll.is_stale(now)
    if pid is None:
        is_expected = last_poll is not None and (last_poll.by_daemon or is_stale)
        yield (
            "problem" if is_expected else "note",
            f"not running, and {polled}; run `systemctl start driveagent`",
        )
    elif is_stale:
        yield "problem", f"running, but {polled}; see `journalctl -u driveagent`, and check the clock"
    else:
        yield "ok", f"running as process {pid}, {polled}" if pid else f"running, {polled}"


def _check_delivery(config: Config) -> Answers:
    """Check each receiver's files, program and last delivery, and the metrics file."""
    queues = outbox.queue_names(config)
    if not (queues or config.metrics.textfile):
        yield "note", "alerts go only to the log; set `notify:` or `upstream:` to be told"
    for settings in (config.upstream._asdict(), *(channel._asdict() for channel in config.notify)):
        for key, file in settings.items():
            if not isinstance(file, Path):
                continue
            if not os.path.lexists(file) and os.access(file.parent, os.X_OK):
                yield "problem", f"{key} {file} does not exist"
            elif key in SECRET_FILES and os.access(file, os.F_OK) and file.stat().st_mode & stat.S_IROTH:
                yield "note", f"all users may read {file}; give it mode 0600 and the owner driveagent"
    findings = list(preflight(config))
    yield from ((each.status, each.message) for each in findings)
    faulty = {each.channel for each in findings if each.status == "problem"}
    host_status = _host_status(config)
    for name, delivery, backlog in host_status.receivers if host_status else ():
        if name in queues:
            progress = f"{plural(backlog.waiting + backlog.set_aside, 'message')} waiting"
        else:
            sent = delivery.last_success
            progress = f"last sent {ago(sent, time.time())}" if sent else "none sent yet"
        if delivery.error:
            yield "problem", f"{name}: {delivery.error}; {progress}"
        elif backlog.set_aside:
            yield "problem", f"{name}: {plural(backlog.set_aside, 'message')} rejected; the log says why"
        elif name not in faulty:
            yield "ok", f"{name}: {progress}"
    if host_status and host_status.metrics_problem:
        yield "problem", host_status.metrics_problem


def _host_status(config: Config) -> HostStatus | None:
    """Read the host's status, or return None if the state cannot be read. `_check_state` reports that."""
    try:
        with reading_state(config.state_dir) as state:
            return read_host_status(state, config, time.time())
    except DriveagentError:
        return None


def _check_sources(config: Config) -> Iterator[Finding]:
    """Report how each source beyond SMART fared at the last poll, and the schedule of self-tests."""
    try:
        with reading_state(config.state_dir) as state:
            sources, tested = get_fact(state, SOURCE_STATES), get_fact(state, SCHEDULE)
    except DriveagentError:
        return
    for name, source in sources.items():
        yield from (Finding(name, status, message) for status, message in source.statuses)
    periods = {"short": config.self_tests.short, "long": config.self_tests.long}
    schedule = [f"{length} every {format_duration(period)}" for length, period in periods.items() if period]
    if schedule:
        yield Finding("self_tests", "ok", ", ".join(schedule))
        for record in tested.drives.values():
            if record.trouble:
                yield Finding("self_tests", "note", record.trouble)
