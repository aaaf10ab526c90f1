"""The host's status in Prometheus's text format, for node_exporter's textfile collector."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from driveagent.agent.documents import location_document
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.mutes import muted_until
from driveagent.agent.views.host_status import HostStatus
from driveagent.collector.signals import SIGNALS
from driveagent.model.news import ARRAY
from driveagent.support import __version__

LEVEL_NUMBERS = {"unknown": -1, "ok": 0, "watch": 1, "warning": 2, "critical": 3}
STATES = ("active", "asleep", "unreadable", "unsupported", "missing")
# Prometheus wants base units: a signal's suffix, the metric's, and the factor between them.
BASE_UNITS = (("_hours", "_seconds", 3600), ("_percent", "_ratio", 0.01), ("_ms", "_seconds", 0.001))

HELP = {
    "info": "The agent's version.",
    "last_poll_timestamp_seconds": "When the drives were last polled.",
    "stale_timestamp_seconds": "When this data counts as stale.",
    "problems": "How many things are wrong with the agent itself.",
    "host_alert": "An open alert on the host rather than on one drive.",
    "delivery_failing": "Whether the last attempt to reach a receiver failed.",
    "outbox_messages": "Messages that wait for a receiver.",
    "outbox_set_aside_messages": "Messages that a receiver rejected.",
    "outbox_dropped_total": "Telemetry dropped because the outbox was full.",
    "drive_info": "What a drive is, and where.",
    "drive_name_info": "The name that the config gives a drive.",
    "drive_location_info": "The bay that a drive is in, or last was in.",
    "drive_array_info": "An array that a drive is in, with its state and the drive's.",
    "drive_array_redundancy": "How many more members the drive's group can lose, where that is known.",
    "drive_being_replaced": "Whether an operator has said that the drive will be pulled.",
    "drive_level": "-1 unknown, 0 ok, 1 watch, 2 warning, 3 critical.",
    "drive_state": "1 for the state that the drive is in.",
    "drive_risk_ratio": "The probability of failure within 30 days, where the model is validated.",
    "drive_alerting": "Whether the drive has an open alert that is neither acknowledged nor muted.",
    "drive_last_read_timestamp_seconds": "When the drive was last read.",
    "drive_wear_out_timestamp_seconds": "When the wear will reach 100% at its recent pace.",
}

MetricSample = tuple[str, Mapping[str, "str | None"], "float | None"]


def _metric_of(signal: str) -> tuple[str, float]:
    """Return a signal's metric name, and the factor that turns its value into the base unit."""
    for suffix, base, factor in BASE_UNITS:
        if signal.endswith(suffix):
            return f"drive_{signal.removesuffix(suffix)}{base}", factor
    return f"drive_{signal}", 1


_SIGNAL_METRICS = {signal: _metric_of(signal) for signal in SIGNALS}
_SIGNAL_HELP = {
    name: f"The drive's {SIGNALS[signal].label}." for signal, (name, _) in _SIGNAL_METRICS.items()
}


def render(host_status: HostStatus) -> str:
    """Format the host's status as Prometheus text."""
    families = defaultdict(list)
    for name, labels, value in _samples(host_status):
        if value is not None:
            pairs = ",".join(f'{key}="{_escape(text)}"' for key, text in labels.items() if text)
            families[name].append(f"driveagent_{name}{f'{{{pairs}}}' if pairs else ''} {float(value):.15g}\n")
    return "".join(
        f"# HELP driveagent_{name} {HELP.get(name) or _SIGNAL_HELP[name]}\n"
        f"# TYPE driveagent_{name} {'counter' if name.endswith('_total') else 'gauge'}\n{''.join(lines)}"
        for name, lines in families.items()
    )


def _samples(host_status: HostStatus) -> Iterator[MetricSample]:
    """Yield the name, labels and value of every metric of the host and its drives."""
    yield "info", {"version": __version__}, 1
    yield "last_poll_timestamp_seconds", {}, host_status.last_poll.time
    yield "stale_timestamp_seconds", {}, host_status.last_poll.overdue
    yield "problems", {}, len(host_status.problems)
    yield "outbox_dropped_total", {}, host_status.dropped
    for alert in host_status.host_alerts:
        array = alert.subject.removeprefix(ARRAY) if alert.subject.startswith(ARRAY) else None
        yield "host_alert", {"code": alert.reasons[0].code, "level": alert.level, "array": array}, 1
    for receiver in host_status.receivers:
        labels = {"receiver": receiver.name}
        yield "delivery_failing", labels, receiver.delivery.error is not None
        yield "outbox_messages", labels, receiver.backlog.waiting
        yield "outbox_set_aside_messages", labels, receiver.backlog.set_aside
    for drive in host_status.drives:
        yield from _drive_samples(drive, host_status)


def _drive_samples(drive: Drive, host_status: HostStatus) -> Iterator[MetricSample]:
    """Yield the name, labels and value of every metric of one drive."""
    identity, verdict, alert = drive.identity, drive.verdict, host_status.alerts.get(drive.id)
    # The id keeps apart drives whose serial numbers are equal or absent.
    key = {"serial": identity.serial, "id": drive.id}
    about = {
        "device": drive.source,
        "model": identity.model,
        "kind": identity.kind,
        "firmware": identity.firmware,
    }
    yield "drive_info", {**key, **about}, 1
    if drive.name:
        yield "drive_name_info", {**key, "name": drive.name}, 1
    if location := location_document(drive.location):
        yield "drive_location_info", {**key, **location}, 1
    # Several vdevs of one pool can share a name, and Prometheus refuses a sample that is given twice.
    for each in {each[:3]: each for each in drive.arrays or ()}.values():
        array = {**key, "type": each.type, "array": each.name, "group": each.group}
        states = {"role": each.role, "state": each.state, "member_state": each.member_state}
        yield "drive_array_info", {**array, **states}, 1
        yield "drive_array_redundancy", array, each.redundancy
    yield "drive_being_replaced", key, drive.is_leaving
    yield "drive_level", key, LEVEL_NUMBERS[verdict.level]
    yield from (("drive_state", {**key, "state": state}, state == drive.state) for state in STATES)
    yield "drive_risk_ratio", key, verdict.risk
    yield (
        "drive_alerting",
        key,
        bool(alert and not alert.acknowledgement and not muted_until(host_status.mutes, drive.id)),
    )
    yield "drive_last_read_timestamp_seconds", key, drive.last_read
    yield "drive_wear_out_timestamp_seconds", key, verdict.wear_out
    for signal, (name, factor) in _SIGNAL_METRICS.items():
        if signal in drive.signals:
            yield name, key, drive.signals[signal] * factor


def _escape(text: str) -> str:
    """Escape a label's value for Prometheus's text format."""
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
