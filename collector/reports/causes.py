"""The causes for which a drive gives no health data, each with what fixes it."""

from __future__ import annotations

from typing import NamedTuple

from driveagent.collector.reading import ReadState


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

SET_UP_FAULTS = tuple(
    cause.code for cause in (NO_PERMISSION, NO_DEVICE, UNKNOWN_TYPE, WRONG_TYPE, SWITCHED_OFF)
)
# These causes hide real drives that are not monitored.
UNWATCHED = (UNKNOWN_BRIDGE.code, NEEDS_MEMBERS.code)
