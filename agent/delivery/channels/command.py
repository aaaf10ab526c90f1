"""Runs a command as smartd's `-M exec` would, so that existing scripts work. No shell is involved."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import DeliveryError, UnconfirmedError
from driveagent.agent.delivery.programs import run_program
from driveagent.agent.state.database import to_json
from driveagent.collector.smartctl.devices import labelled_device
from driveagent.support.clock import DAY, moment_of
from driveagent.support.json_fields import Document
from driveagent.support.process import ChildInput
from driveagent.support.terminal import printable

# smartd's nearest name for a reason's code. Any other is `Health`.
FAIL_TYPES = {
    "pending_sectors": "CurrentPendingSector",
    "offline_uncorrectable": "OfflineUncorrectableSector",
    "reported_uncorrectable": "ErrorCount",
    "media_errors": "ErrorCount",
    "self_test_failed": "SelfTest",
    "attribute_failing": "Usage",
    "wear": "Usage",
    "heat": "Temperature",
    "unwatched": "FailedOpenDevice",
    "missing": "FailedOpenDevice",
    "drives_lost": "FailedOpenDevice",
    "unreadable": "FailedReadSmartData",
    "smartctl": "FailedReadSmartData",
    "test": "EmailTest",
}


def send(_config: Config, channel: Channel, notification: Document, _recipients: Sequence[str]) -> str:
    """Run the channel's command with the notification, and return what it printed."""
    variables = _variables(channel, notification)
    command, body = list(channel.command), ""
    if channel.address:
        command += ["-s", variables["SMARTD_SUBJECT"], *channel.address.split()]
        body = variables["SMARTD_FULLMESSAGE"]
    try:
        return _run(command, channel.timeout, ChildInput(variables, body))
    except DeliveryError as error:
        if channel.address and "INVOCATION_ID" in os.environ:
            raise type(error)(
                f"{error}; the unit's sandbox stops local mailers: use `type: smtp`, as in notifications.md",
                printed=error.printed,
            ) from None
        raise


def _run(command: list[str], timeout: float, given: ChildInput) -> str:
    """Run a command, and return what it printed. Raises DeliveryError unless it exits with 0."""
    status, printed = run_program(command, timeout, given)
    if status:
        # It may have paged somebody all the same.
        raise UnconfirmedError(
            f"{command[0]} exited with {status}; see `driveagentctl notify-test`", printed=printed
        )
    return printed


def _variables(channel: Channel, notification: Document) -> dict[str, str]:
    """Build the SMARTD_* and DRIVEAGENT_* environment variables for a notification."""
    alert, drive = notification["alert"], notification["drive"] or {}
    device = labelled_device(drive.get("source", ""))
    opened = int(moment_of(alert["opened"]))
    # A script that acts on a failure's type must not act again when the failure ends.
    fail_type = (
        "Resolved"
        if notification["change"] == "resolved"
        else FAIL_TYPES.get(alert["reasons"][0]["code"], "Health")
    )
    info = f"{drive['model']}, S/N:{drive['serial']}, FW:{drive['firmware']}" if drive else ""
    lines = {
        "SMARTD_MAILER": channel.command[0],
        "SMARTD_DEVICE": device.path,
        "SMARTD_DEVICETYPE": device.type or "auto",
        "SMARTD_DEVICESTRING": drive.get("source", ""),
        "SMARTD_DEVICEINFO": info,
        "SMARTD_FAILTYPE": fail_type,
        "SMARTD_SUBJECT": f"driveagent: {notification['title']}",
        # What 0.1.0 queued has only a text, of one line.
        "SMARTD_MESSAGE": notification.get("summary", notification["text"]),
        "SMARTD_TFIRST": time.strftime("%a %b %e %H:%M:%S %Y %Z", time.localtime(opened)),
        "SMARTD_TFIRSTEPOCH": str(opened),
        "SMARTD_PREVCNT": str(notification["earlier_messages"]),
        "SMARTD_NEXTDAYS": str(max(1, round(channel.remind / DAY))) if channel.remind else "",
        **({"SMARTD_ADDRESS": channel.address} if channel.address else {}),
        "DRIVEAGENT_CHANGE": notification["change"],
        "DRIVEAGENT_LEVEL": alert["level"],
        "DRIVEAGENT_SERIAL": drive.get("serial") or "",
        "DRIVEAGENT_JSON": to_json(notification),
        # Our messages are UTF-8.
        "LC_ALL": "C.UTF-8",
    }
    return {
        **{name: printable(value) for name, value in lines.items()},
        "SMARTD_FULLMESSAGE": "".join(f"{printable(line)}\n" for line in notification["text"].split("\n")),
    }
