"""Finds why a report holds no health data, from smartctl's messages and the drive's sense code."""

from __future__ import annotations

import re

from driveagent.collector.reading import NOT_OPENED, Identity
from driveagent.collector.reports import causes
from driveagent.collector.reports.causes import Cause
from driveagent.collector.reports.sense_codes import Sense, not_ready_sense
from driveagent.collector.reports.text_only_values import printed_lines
from driveagent.support.json_fields import Document, find, flag, integer, rows, text

# What we ask `-n standby` to exit with. Its default, 2, also means that the device did not open.
STANDBY_EXIT = 3


_BY_MESSAGE = (
    (r"device is in sleep mode", causes.POWER_CHECK_FAILED),
    (r"device is in .* mode, exit", causes.ASLEEP),
    (r"device is not ready", causes.NOT_READY),
    (r"device becoming ready", causes.SPINNING_UP),
    (r"no medium present", causes.NO_MEDIUM),
    (r"device test unit ready", causes.READY_CHECK_FAILED),
    (r"bad response to iec mode page", causes.NO_SMART),
    (r"permission denied|operation not permitted|error=5\b|admin rights", causes.NO_PERMISSION),
    (r"unknown usb bridge|unsupported usb bridge", causes.UNKNOWN_BRIDGE),
    (r"please try adding '-d|requires option '-d", causes.NEEDS_MEMBERS),
    (r"unable to detect device type", causes.UNKNOWN_TYPE),
    (r"no such device or address", causes.OFFLINE),
    (r"no such (device|file)", causes.NO_DEVICE),
    (
        r"read device identity failed|inquiry.* failed|probable ata device behind a sat layer",
        causes.NO_ANSWER,
    ),
)
# By the additional sense code and its qualifier.
_BY_SENSE = {
    # It waits for a command to start, for leave to spin up, or for more power.
    **dict.fromkeys(((0x04, 0x02), (0x04, 0x11), (0x04, 0x1C)), causes.NOT_READY),
    **dict.fromkeys(((0x04, 0x04), (0x04, 0x09), (0x04, 0x1B)), causes.FORMATTING),
    # It names no cause, or asks for manual intervention.
    **dict.fromkeys(((0x04, 0x00), (0x04, 0x03)), causes.WILL_NOT_START),
    # The format is corrupted, the format command failed, or the sanitize command did.
    **dict.fromkeys(((0x31, 0x00), (0x31, 0x01), (0x31, 0x03)), causes.FORMAT_INTERRUPTED),
}
# Disks, and zoned disks.
_DRIVE_TYPES = (None, 0x00, 0x14)

# Some of these answer with a made-up verdict, temperature or attributes.
_VIRTUAL_MODELS = (
    (r"logical volume|raid.*volume|\bperc\b|\bvd$|^(lsi|avago|broadcom) .*mr\d", causes.VIRTUAL_VOLUME),
    (r"^(dell|lsi\w*) .*virtual", causes.VIRTUAL_VOLUME),
    (r"virtual|vbox|vmware|qemu (qemu )?harddisk|lio-org|iscsi", causes.VIRTUAL),
    (r"elastic block store|persistentdisk|^nvme_card|blockvolume", causes.VIRTUAL),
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
        return causes.NOT_A_DRIVE
    if sense := not_ready_sense(report):
        return _cause_from_sense(sense)
    printed = printed_lines(report, "(?i)failed|device is|ready|no medium|probable ata|bad response")
    for pattern, cause in _BY_MESSAGE:
        if any(re.search(pattern, message.lower()) for message in (*said, *printed)):
            return cause
    if exit_status == STANDBY_EXIT:
        return causes.ASLEEP
    if flag(report, "smart_support", "available") is False:
        return causes.NO_SMART
    if flag(report, "smart_support", "enabled") is False:
        return causes.SWITCHED_OFF
    # Before 7.3, a volume shows only by a verdict or a temperature of 0 with no logs behind them.
    if identity.protocol == "scsi" and (find(report, "smart_status") or find(report, "temperature")):
        return causes.NO_SMART
    if said and exit_status:
        return Cause("other", "unreadable", f"smartctl says: {said[-1]}; try `smartctl -x DEVICE`")
    if not exit_status & NOT_OPENED:
        return causes.NO_DATA
    # smartctl ends so after a SCSI drive has named itself, where that drive then fails TEST UNIT READY.
    return causes.NOT_READY if identity.protocol == "scsi" and identity.model else causes.NO_ANSWER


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
    if sense and _cause_from_sense(sense) is causes.FORMAT_INTERRUPTED:
        return None
    return "it is not ready, for a medium or hardware error" + (f" ({sense})" if sense else "")


def stated_exit_status(report: Document) -> int | None:
    return integer(report, "smartctl", "exit_status")
