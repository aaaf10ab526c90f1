"""Starts self-tests through smartctl."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from driveagent.collector.reading import Device
from driveagent.collector.task_runner import ProgramOutput
from driveagent.support.json_fields import text

# The long test comes first, because it also counts as a short one.
LENGTHS = ("long", "short")


class Start(NamedTuple):
    """Whether a self-test has started. `message` says how long it takes, or why it did not start."""

    outcome: Literal["started", "busy", "asleep", "failed"]
    message: str


def start_command(program: str, device: Device, length: str, wake: bool) -> list[str]:
    """The smartctl command that starts a short or long self-test."""
    standby = [] if wake else ["-n", "standby"]
    return [program, *standby, *(["-d", device.type] if device.type else []), "-t", length, device.path]


def read_start(answer: ProgramOutput) -> Start:
    """Tells from smartctl's output whether the self-test started.

    The exit status is 0 even where smartctl ignores -t, as it does for NVMe before 7.4.
    """
    output = answer.output.decode(errors="replace")
    if re.search(r"(testing|test) has begun", output, re.IGNORECASE):
        minutes = re.search(r"wait (\d+) minutes", output)
        return Start("started", f"it takes about {minutes[1]} min" if minutes else "")
    if "without aborting current test" in output:
        return Start("busy", "a self-test is running already")
    if "is in SLEEP mode" in output:
        return Start("failed", "the drive did not answer the power check")
    if re.search(r"Device is in .* mode", output):
        return Start("asleep", "the disk is asleep")
    if answer.ending != "exited":
        return Start("failed", answer.trouble or "")
    said = re.search(r"^.*(failed|not supported|unsupported).*$", output, re.IGNORECASE | re.MULTILINE)
    if said:
        return Start("failed", text(said[0]) or "")
    return Start("failed", answer.trouble or "smartctl did not start it; NVMe needs smartctl 7.4 or later")
