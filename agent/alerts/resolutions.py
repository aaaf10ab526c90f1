"""Why an alert has resolved, in words."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from driveagent.agent.alerts.conditions import names
from driveagent.agent.state.alert import Alert
from driveagent.agent.state.drive import Drive
from driveagent.collector.signals import ERROR_COUNTS
from driveagent.model.findings import ending, finding, topics
from driveagent.model.verdict import Reason
from driveagent.model.wording import label, quantity


def unlisted(drive: Drive | None) -> str:
    """Why an alert has resolved whose drive left the list at a poll, and not by a command."""
    if drive and (swap := drive.replacement):
        how = "replaced, and labelled" if swap.is_planned else "removed from the list"
        return f"the drive was {how} as {swap.outcome}" + (f" ({swap.note})" if swap.note else "")
    return (
        "the config now excludes the drive" if drive else "the device is read now, or is no longer attached"
    )


def takeover(drives: Sequence[Drive], reasons: Sequence[Reason]) -> str:
    """Why an alert has ended whose drives are now in other alerts, which have these reasons."""
    return f"the trouble goes on in other alerts, for {topics(reasons)}: {names(drives)}"


def resolution(alert: Alert, drive: Drive | None, ignored: Collection[str]) -> str:
    """Why an alert has resolved whose reasons are gone, with a clause for each reason."""
    causes = (
        f"the config now ignores the {finding(reason.code).topic}"
        if reason.code in ignored
        else _cause(reason, drive)
        for reason in alert.reasons
    )
    return "; ".join(dict.fromkeys(causes))


def _cause(reason: Reason, drive: Drive | None) -> str:
    """The clause that says how one reason has ended."""
    code, signals = reason.code, drive.signals if drive else {}
    if drive is None or reason.predicted:
        return ending(reason)
    if drive.state == "missing" and drive.removable:
        return "the drive was unplugged"
    if code in ERROR_COUNTS and code in signals:
        state = "are back to 0" if signals[code] == 0 else f"have settled at {quantity(code, signals[code])}"
        return f"{label(code)} {state}"
    if code == "heat" and "temperature_celsius" in signals:
        return f"{ending(reason)}, at {signals['temperature_celsius']:g} °C"
    if code == "firmware_defect":
        return f"the firmware is now {drive.identity.firmware}"
    return ending(reason)
