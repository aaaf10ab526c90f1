"""Why a SCSI drive is not ready, in the sense code that smartctl prints under `-r scsiioctl`."""

from __future__ import annotations

import re
from typing import NamedTuple

from driveagent.collector.reports.text_only_values import printed_lines
from driveagent.support.json_fields import Document

_REFUSAL = "device is NOT READY|device Test Unit Ready"
_HEX = "([0-9a-f]{1,2})"


class Sense(NamedTuple):
    """A sense key, with the additional sense code and its qualifier."""

    key: int
    asc: int
    ascq: int

    def __str__(self) -> str:
        return f"sense key {self.key:#x}, ASC {self.asc:#04x}, ASCQ {self.ascq:#04x}"


def not_ready_sense(report: Document) -> Sense | None:
    """The sense with which a drive failed TEST UNIT READY, if smartctl printed it."""
    lines = "\n".join(printed_lines(report, f"sense_key=|{_REFUSAL}"))
    found = re.search(rf"sense_key={_HEX} asc={_HEX} ascq={_HEX}\n(?:{_REFUSAL})", lines)
    return Sense(*(int(each, 16) for each in found.groups())) if found else None
