"""Why a report holds no health data, and what fixes that."""

from __future__ import annotations

import re
from typing import NamedTuple

from driveagent.collector.reading import NOT_OPENED, Identity, ReadState
from driveagent.collector.reports.sense_codes import Sense, not_ready_sense
from driveagent.collector.reports.text_only_values import printed_lines
from driveagent.support.json_fields import Document, find, flag, integer, rows, text

# What we ask `-n standby` to exit with. Its default, 2, also means that the device did not open.
STANDBY_EXIT = 3


class Cause(NamedTuple):
    """Why a drive gave no health data: a code to compare, the state that it gets, and a message."""

    code: str
    state: ReadState
    text: str | None


ASLEEP = Cause("asleep", "asleep", None)
# smartctl's words are the same for a spare at rest and for a dead motor. The poller tells them apart.
NOT_READY = Cause(
    "not_ready", "asleep", "stopped and not ready, as a spare at rest is, or a drive whose motor is dead"
)
STOPPED = Cause("stopped", "asleep", "stopped and not in use, as a spare at rest is")
STOPPED_IN_USE = Cause(
    "stopped_in_use",
    "unreadable",
    "the drive is in use but not ready, so its motor may be dead; try `sg_start DEVICE`",
)
WILL_NOT_START = Cause(
    "will_not_start",
    "unreadable",
    "the drive is not ready, though nobody stopped it, so its motor or its heads may be dead",
)
FORMATTING = Cause("formatting", "asleep", "not ready while it is being formatted, erased or tested")
FORMAT_INTERRUPTED = Cause(
    "format_interrupted",
    "unreadable",
    "a format or an erase was interrupted or has failed; the drive is of no use until one has run to its end",
)
READY_CHECK_FAILED = Cause(
    "ready_check_failed",
    "unreadable",
    "the drive names itself, but fails TEST UNIT READY; `smartctl -x DEVICE` says how",
)
SPINNING_UP = Cause(
    "spinning_up", "unreadable", "the drive is still spinning up; if that lasts, its motor is failing"
)
POWER_CHECK_FAILED = Cause(
    "power_check_failed",
    "unreadable",
    "the drive did not answer the power check, which smartctl calls SLEEP; read it without `-n standby`",
)
OFFLINE = Cause("offline", "unreadable", "the kernel has taken the drive offline; its log says why")
NO_MEDIUM = Cause("no_medium", "unsupported", "there is no medium in it, as in an empty card reader")
NOT_A_DRIVE = Cause("not_a_drive", "unsupported", "this is an enclosure or a controller, and not a drive")
RAID_VOLUME = Cause("raid_volume", "unsupported", "a RAID volume, whose drives are listed on their own")
VIRTUAL = Cause(
    "virtual",
    "unsupported",
    "a virtual disk has no SMART data; its drives can be watched only on their own host",
)
VIRTUAL_VOLUME = VIRTUAL._replace(
    text="a RAID volume has no SMART data; list its member drives with their `type` under `devices:`"
)
NO_SMART = Cause(
    "no_smart",
    "unsupported",
    "the device gives no SMART data; if drives sit behind it, list them with their `type` under `devices:`",
)
NO_PERMISSION = Cause(
    "no_permission",
    "unreadable",
    "permission denied; run as root, or with access to the device and "
    "CAP_SYS_RAWIO (SATA, SAS) and CAP_SYS_ADMIN (NVMe)",
)
NO_DEVICE = Cause(
    "no_device", "unreadable", "there is no such device; check the path, and that the drive is connected"
)
UNKNOWN_TYPE = Cause(
    "unknown_type",
    "unreadable",
    "smartctl cannot tell the device's type; check the path, or set its `type` under `devices:`",
)
NO_ANSWER = Cause(
    "no_answer",
    "unreadable",
    "the drive did not identify itself; check its cable and power, and its `type` under `devices:`",
)
WRONG_TYPE = Cause(
    "wrong_type",
    "unreadable",
    "a SATA drive was read as SCSI, which hides its attributes; use the type `sat`, or none",
)
LOST_SMART = Cause(
    "lost_smart",
    "unreadable",
    "the drive gave SMART data before, and gives none now; check it with `smartctl -x DEVICE`",
)
SWITCHED_OFF = Cause(
    "switched_off", "unreadable", "SMART is switched off; switch it on with `smartctl -s on DEVICE`"
)
NO_DATA = Cause(
    "no_data",
    "unreadable",
    "the report holds no health data; `smartctl -x DEVICE` reads it, "
    "once `smartctl -s on DEVICE` has switched SMART on",
)
CUT_SHORT = Cause(
    "cut_short",
    "unreadable",
    "the text is cut short, or its lines are broken, so counters are missing; "
    "save all of it with `smartctl -x DEVICE > FILE`",
)
UNKNOWN_BRIDGE = Cause(
    "unknown_bridge",
    "unsupported",
    "smartctl does not know this USB bridge, so the drive is not watched; "
    "set its `type` under `devices:` (`sat` suits most SATA drives), or exclude it",
)
NEEDS_MEMBERS = Cause(
    "needs_members",
    "unsupported",
    "the drives behind this RAID volume are not watched; list them with their `type` under `devices:`",
)

_BY_MESSAGE = (
    (r"device is in sleep mode", POWER_CHECK_FAILED),
    (r"device is in .* mode, exit", ASLEEP),
    (r"device is not ready", NOT_READY),
    (r"device becoming ready", SPINNING_UP),
    (r"no medium present", NO_MEDIUM),
    (r"device test unit ready", READY_CHECK_FAILED),
    (r"bad response to iec mode page", NO_SMART),
    (r"permission denied|operation not permitted|error=5\b|admin rights", NO_PERMISSION),
    (r"unknown usb bridge|unsupported usb bridge", UNKNOWN_BRIDGE),
    (r"please try adding '-d|requires option '-d", NEEDS_MEMBERS),
    (r"unable to detect device type", UNKNOWN_TYPE),
    (r"no such device or address", OFFLINE),
    (r"no such (device|file)", NO_DEVICE),
    (r"read device identity failed|inquiry.* failed|probable ata device behind a sat layer", NO_ANSWER),
)
SET_UP_FAULTS = tuple(
    cause.code for cause in (NO_PERMISSION, NO_DEVICE, UNKNOWN_TYPE, WRONG_TYPE, SWITCHED_OFF)
)
# These causes hide real drives that are not monitored.
UNWATCHED = (UNKNOWN_BRIDGE.code, NEEDS_MEMBERS.code)
# By the additional sense code and its qualifier.
_BY_SENSE = {
    # It waits for a command to start, for leave to spin up, or for more power.
    **dict.fromkeys(((0x04, 0x02), (0x04, 0x11), (0x04, 0x1C)), NOT_READY),
    **dict.fromkeys(((0x04, 0x04), (0x04, 0x09), (0x04, 0x1B)), FORMATTING),
    # It names no cause, or asks for manual intervention.
    **dict.fromkeys(((0x04, 0x00), (0x04, 0x03)), WILL_NOT_START),
    # The format is corrupted, the format command failed, or the sanitize command did.
    **dict.fromkeys(((0x31, 0x00), (0x31, 0x01), (0x31, 0x03)), FORMAT_INTERRUPTED),
}
# Disks, and zoned disks.
_DRIVE_TYPES = (None, 0x00, 0x14)

# Some of these answer with a made-up verdict, temperature or attributes.
_VIRTUAL_MODELS = (
    (r"logical volume|raid.*volume|\bperc\b|\bvd$|^(lsi|avago|broadcom) .*mr\d", VIRTUAL_VOLUME),
    (r"^(dell|lsi\w*) .*virtual", VIRTUAL_VOLUME),
    (r"virtual|vbox|vmware|qemu (qemu )?harddisk|lio-org|iscsi", VIRTUAL),
    (r"elastic block store|persistentdisk|^nvme_card|blockvolume", VIRTUAL),
)


def messages(report: Document) -> list[str]:
    """The messages in smartctl's JSON."""
    return list(filter(None, (text(row, "string") for row in rows(report, "smartctl", "messages"))))


def virtual_cause(identity: Identity) -> Cause | None:
    """The cause for a model name that is a virtual disk's or a RAID volume's, or None."""
    model = (identity.model or "").lower()
    return next((cause for pattern, cause in _VIRTUAL_MODELS if re.search(pattern, model)), None)


def is_sata_read_as_scsi(identity: Identity) -> bool:
    return identity.protocol == "scsi" and (identity.model or "").startswith("ATA ")


def explain(report: Document, identity: Identity, exit_status: int) -> Cause:
    """Works out why a report has no signals and no failing verdict."""
    said = messages(report)
    if integer(report, "device_type", "scsi_value") not in _DRIVE_TYPES:
        return NOT_A_DRIVE
    if sense := not_ready_sense(report):
        return _cause_from_sense(sense)
    printed = printed_lines(report, "(?i)failed|device is|ready|no medium|probable ata|bad response")
    for pattern, cause in _BY_MESSAGE:
        if any(re.search(pattern, message.lower()) for message in (*said, *printed)):
            return cause
    if exit_status == STANDBY_EXIT:
        return ASLEEP
    if flag(report, "smart_support", "available") is False:
        return NO_SMART
    if flag(report, "smart_support", "enabled") is False:
        return SWITCHED_OFF
    # Before 7.3, a volume shows only by a verdict or a temperature of 0 with no logs behind them.
    if identity.protocol == "scsi" and (find(report, "smart_status") or find(report, "temperature")):
        return NO_SMART
    if said and exit_status:
        return Cause("other", "unreadable", f"smartctl says: {said[-1]}; try `smartctl -x DEVICE`")
    if not exit_status & NOT_OPENED:
        return NO_DATA
    # smartctl ends so after a SCSI drive has named itself, where that drive then fails TEST UNIT READY.
    return NOT_READY if identity.protocol == "scsi" and identity.model else NO_ANSWER


def _cause_from_sense(sense: Sense) -> Cause:
    """Why a SCSI drive is not ready. A sense code that is not known is quoted, without a guess."""
    text = f"the drive is not ready, and gives {sense}; `smartctl -x DEVICE` or its manual may say more"
    return _BY_SENSE.get((sense.asc, sense.ascq), Cause("unknown_sense", "unreadable", text))


def hardware_error(report: Document) -> str | None:
    """A clause on the fault of its own that a SCSI drive gave as the reason why it is not ready, or None."""
    said = (*messages(report), *printed_lines(report, "Test Unit Ready"))
    if not any(re.search("Test Unit Ready.*medium or hardware error", line) for line in said):
        return None
    sense = not_ready_sense(report)
    # Many drives report an interrupted format as a medium error.
    if sense and _cause_from_sense(sense) is FORMAT_INTERRUPTED:
        return None
    return "it is not ready, for a medium or hardware error" + (f" ({sense})" if sense else "")


def stated_exit_status(report: Document) -> int | None:
    return integer(report, "smartctl", "exit_status")
