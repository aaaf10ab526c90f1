"""Builds smartctl's command lines, and interprets its output."""

from __future__ import annotations

import re
import zlib
from collections.abc import Collection
from importlib.util import find_spec
from typing import NamedTuple

from driveagent.collector.reading import Device, Reading
from driveagent.collector.reports import causes, read_failures
from driveagent.collector.reports.exit_status import refusals
from driveagent.collector.reports.json_report import load_document
from driveagent.collector.reports.parse import load_report, read_report
from driveagent.collector.reports.text.lines import INSTALL_PYSMART
from driveagent.support.errors import DriveagentError, InputError
from driveagent.support.json_fields import Document, find, rows, text
from driveagent.support.process import OUTPUT_LIMIT_BYTES, Outcome, Runner, locate

OLDEST_VERSION = (6, 0)
JSON_VERSION = (7, 0)
_VERSION_TIMEOUT_SECONDS = 10
_MOST_PRINTED = 1 << 18
_VERSION = re.compile(r"smartctl (?:pre-)?(\d{1,3})\.(\d{1,3})")
_INSTALL = "install smartmontools 7.0 or later, or set `smartctl.path`"

# The logs that we can do without, and how smartctl words a refusal of each. It falls back from ATA's
# extended logs by itself, so their refusals do not count.
_OPTIONAL_LOGS = {
    "error": r"(smart error|error information) log.* failed",
    "selftest": r"read (smart )?self-test log failed",
    "devstat": r"device statistics.* failed",
}
_SCAN_LINE = re.compile(r"^([^#\s-]\S{0,299}) -d (\S{1,100})", re.MULTILINE)
# Where it finds no disk, smartctl 6 looks in devfs, and complains that there is none.
_SCAN_ERROR = re.compile(r"^# scan_smart_devices: (?!.*/dev/discs/)", re.MULTILINE)
_PASSING_TROUBLE = re.compile(r"timed? ?out|busy|interrupted|input/output error")


class ReadResult(NamedTuple):
    """The reading from one smartctl call, and what the call showed about how to read the drive."""

    reading: Reading
    # The type that smartctl settled on.
    type: str | None = None
    refused_logs: tuple[str, ...] = ()
    # smartctl failed in making its JSON, as 7.3 does for a SAS drive with pending defects.
    needs_text: bool = False
    # A SCSI drive is not ready, and only its sense code can say why.
    needs_sense: bool = False


class Retry(NamedTuple):
    """The options for a second smartctl call, when the first one left the cause of a failure unclear."""

    wake: bool = False
    as_text: bool = False
    with_sense: bool = False


def scan_command(program: str) -> list[str]:
    # Unlike --scan-open, this opens no disk and so wakes none.
    return [program, "--scan", "--json"]


def lacks_json(scan: Outcome) -> bool:
    """Whether the scan's output shows a smartctl from before 7.0, which has no JSON."""
    said = scan.output + scan.errors
    is_old = (_version_in(said) or JSON_VERSION) < JSON_VERSION or "UNRECOGNIZED OPTION" in said
    return scan.ending == "exited" and is_old


def text_scan_commands(program: str) -> tuple[list[str], list[str]]:
    """The two scans for smartctl 6, which lists NVMe drives only when asked for them."""
    return [program, "--scan"], [program, "--scan", "-d", "nvme"]


def read_command(
    program: str,
    device: Device,
    wake: bool,
    refused_logs: Collection[str],
    as_text: bool = False,
    with_sense: bool = False,
) -> list[str]:
    """The command that reads one drive, without the logs that it has refused before."""
    command = [program] if as_text else [program, "--json=o"]
    if refused_logs:
        # Each refusal adds an entry to an NVMe drive's error log.
        command += ["-i", "-H", "-A"]
        command += [word for log in _OPTIONAL_LOGS if log not in refused_logs for word in ("-l", log)]
    else:
        command.append("-x")
    if with_sense:
        command += ["-r", "scsiioctl"]
    if not wake:
        # Most of 6.x takes no exit status here. Its message says enough.
        command += ["-n", "standby" if as_text else f"standby,{read_failures.STANDBY_EXIT}"]
    if device.type:
        command += ["-d", device.type]
    return [*command, device.path]


def retry_for(result: ReadResult) -> Retry | None:
    """The options with which to read the drive again, or None if the result is final."""
    if result.needs_text:
        return Retry(as_text=True)
    # A disk in standby answers the power check. One that fails it shows what is wrong only without it.
    if result.reading.cause_code == causes.POWER_CHECK_FAILED.code:
        return Retry(wake=True)
    return Retry(with_sense=True) if result.needs_sense else None


def farm_command(program: str, device: Device) -> list[str]:
    """The command that reads the FARM log. It is separate, as smartctl up to 7.5 crashes on some logs."""
    typed = ["-d", device.type] if device.type else []
    return [
        program,
        "--json",
        "-l",
        "farm",
        "-n",
        f"standby,{read_failures.STANDBY_EXIT}",
        *typed,
        device.path,
    ]


def scanned_devices(program: str, outcome: Outcome) -> list[Device]:
    """The devices in the output of `--scan --json`. Raises DriveagentError if the scan failed."""
    _require_ended_scan(program, outcome)
    try:
        document = load_document(outcome.output, program)
    except InputError:
        document = {}
    listed = document.get("devices", [] if "smartctl" in document else None)
    if outcome.status or not isinstance(listed, list):
        said = "; ".join(read_failures.messages(document)) or _exit_summary(outcome)
        raise DriveagentError(f"{program} could not list the drives ({said}); try `{program} --scan --json`")
    named = ((text(row, "name"), text(row, "type")) for row in rows(document, "devices"))
    return [_device_from_scan(path, kind) for path, kind in named if path and not path.startswith("-")]


def text_scanned_devices(program: str, refusal: Outcome, disks: Outcome, nvme: Outcome) -> list[Device]:
    """The devices in the output of smartctl 6's two scans.

    Raises DriveagentError if they failed. `refusal` is its answer to `--json`, which gives its version.
    """
    _require_usable(program, _version_in(refusal.output))
    _require_ended_scan(program, disks)
    _require_ended_scan(program, nvme)
    lines = [line for line in disks.output.splitlines() if line.strip() and not line.startswith("#")]
    is_junk = lines and not _SCAN_LINE.search(disks.output)
    if disks.status or is_junk or _SCAN_ERROR.search(disks.output):
        said = _exit_summary(disks)
        raise DriveagentError(f"{program} could not list the drives ({said}); try `{program} --scan`")
    # Before 6.5, `-d nvme` is refused, and that lists nothing.
    found = _SCAN_LINE.findall(f"{disks.output}\n{nvme.output}")
    return list(
        dict.fromkeys(_device_from_scan(path, kind) for path, kind in found if f"{path}{kind}".isprintable())
    )


def _require_ended_scan(program: str, outcome: Outcome) -> None:
    """Raises DriveagentError if the scan did not start, hung or crashed."""
    if outcome.ending != "exited":
        raise DriveagentError(
            _describe_abnormal_end(program, outcome, "check the kernel's log for a stalled controller")
        )


def _device_from_scan(path: str, scanned_type: str | None) -> Device:
    # The scan calls SATA disks `scsi`, and passing that back would hide their attributes.
    return Device(path, None if scanned_type == "scsi" else scanned_type)


def read_result(program: str, label: str, outcome: Outcome) -> ReadResult:
    """Turns the outcome of a smartctl call into a reading. A failed call gives an `unreadable` one."""
    if outcome.ending != "exited":
        cause = _describe_abnormal_end(program, outcome, "check the drive, its cable and the kernel's log")
        return ReadResult(Reading(label, "unreadable", cause=cause))
    try:
        report = load_report(outcome.output, label)
        reading = read_report(report, label, outcome.status)
    except InputError:
        if outcome.status == read_failures.STANDBY_EXIT:
            return ReadResult(Reading(label, "asleep"))
        cause = f"{program} gave no report ({_exit_summary(outcome)}); try `smartctl -x DEVICE`"
        needs_text = "Smartctl: Exception: json" in outcome.output
        return ReadResult(Reading(label, "unreadable", cause=cause), needs_text=needs_text)
    said = [message.lower() for message in refusals(report)] if reading.is_partial else []
    lasting = [message for message in said if not _PASSING_TROUBLE.search(message)]
    refused = [log for log, words in _OPTIONAL_LOGS.items() if any(re.search(words, one) for one in lasting)]
    if reading.state == "active":
        reading = reading._replace(output=_compressed_text(report, outcome.output))
    is_unready = reading.cause_code in (causes.NOT_READY.code, causes.READY_CHECK_FAILED.code)
    needs_sense = is_unready or (not reading.signals and read_failures.hardware_error(report) is not None)
    return ReadResult(reading, text(report, "device", "type"), tuple(refused), needs_sense=needs_sense)


def _compressed_text(report: Document, output: str) -> bytes:
    """smartctl's text output, compressed. It is kept for warranty claims."""
    lines = find(report, "smartctl", "output")
    printed = "\n".join(map(str, lines)) if lines and isinstance(lines, list) else output
    return zlib.compress(printed[:_MOST_PRINTED].encode(errors="replace"), 1)


def smartctl_version(path: str) -> tuple[int, int]:
    """Runs `smartctl --version`. Raises DriveagentError if smartctl is absent or unusable."""
    outcome = Runner().run([locate(path), "--version"], _VERSION_TIMEOUT_SECONDS)
    if outcome.ending != "exited":
        raise DriveagentError(_describe_abnormal_end(path, outcome, _INSTALL))
    version = _version_in(outcome.output)
    if version is None:
        raise DriveagentError(f"{path} does not seem to be smartctl ({_exit_summary(outcome)}); {_INSTALL}")
    _require_usable(path, version)
    return version


def _version_in(output: str) -> tuple[int, int] | None:
    """smartctl's major and minor version, from the banner in its output."""
    match = _VERSION.search(output)
    return (int(match[1]), int(match[2])) if match else None


def _require_usable(program: str, version: tuple[int, int] | None) -> None:
    """Raises DriveagentError if smartctl is too old, or needs pySMART and that is absent."""
    if version and version < OLDEST_VERSION:
        raise DriveagentError(f"{program} is version {version[0]}.{version[1]}, which is too old; {_INSTALL}")
    if (version or OLDEST_VERSION) < JSON_VERSION and not find_spec("pySMART"):
        raise DriveagentError(f"{program} has no JSON, and its text needs pySMART; {INSTALL_PYSMART}")


def _describe_abnormal_end(program: str, outcome: Outcome, fix: str) -> str:
    """The message for a smartctl call that did not start, hung, crashed or printed too much."""
    if outcome.ending == "unstarted":
        return f"cannot run {program}: {outcome.errors}; {_INSTALL}"
    if outcome.ending == "refused":
        return f"cannot run {program}: {outcome.errors}"
    if outcome.ending == "flooded":
        return f"{program} printed more than {OUTPUT_LIMIT_BYTES >> 20} MiB and was stopped; {_INSTALL}"
    if outcome.ending == "crashed":
        return f"{program} was ended by signal {outcome.status}; a newer smartmontools may fix that"
    if outcome.survivor:
        return f"smartctl hung and cannot be killed (process {outcome.survivor.pid}); {fix}"
    return f"smartctl hung and timed out; {fix}, or raise `smartctl.timeout`"


def _exit_summary(outcome: Outcome) -> str:
    """The exit status and the last line of output, for an error message."""
    words = text((outcome.errors.strip() or outcome.output.strip()).rpartition("\n")[2][:100])
    return f"exit status {outcome.status}: {words}" if words else f"exit status {outcome.status}, no output"
