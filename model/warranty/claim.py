"""The parts of a warranty report, whatever its format.

A report is a document with `host`, `time` and `drive`, and where there are any:
`readings` (each with `time` and `signals`, oldest first), `alerts`, `labels`, and
`smartctl` (each with `occasion`, which is `alert` or `last`, `time` and `output`).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from driveagent.collector.signals import ERROR_COUNTS, SIGNALS
from driveagent.model.wording import capacity, quantity, without_advice
from driveagent.support.json_fields import Document
from driveagent.support.terminal import printable

_WEAR = ("wear_percent", "spare_percent", "helium_percent")
_MODELS_REMARKS = ("risk", "quiet_spell")
_OCCASIONS = {"alert": "when the alert opened", "last": "at the last reading"}


class Section(NamedTuple):
    """One titled part of a report: a table, or lines of text."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    has_heading: bool = False
    # Lines to show as they are.
    lines: Sequence[str] = ()


def title(report: Document) -> str:
    """The report's heading, with the drive's model and serial number."""
    drive = report["drive"]
    name = " ".join(filter(None, (drive.get("model"), drive.get("serial")))) or drive["id"]
    return printable(f"Drive report: {name}")


def sections(report: Document) -> list[Section]:
    """The report's sections that have content, without any character that a terminal would obey."""
    found = [
        Section("Drive", [(name, value) for name, value in _identity(report) if value]),
        Section("Findings", list(_findings(report))),
        Section("Counters", _counters(report), has_heading=True),
        Section("History of the counters", _history(report), has_heading=True),
        *_outputs(report),
    ]
    return [
        each._replace(
            rows=[[printable(cell) for cell in row] for row in each.rows],
            lines=[printable(line.expandtabs()) for line in each.lines],
        )
        for each in found
        if len(each.rows) > each.has_heading or each.lines
    ]


def _identity(report: Document) -> Iterator[tuple[str, str | None]]:
    """The names and values that identify the drive."""
    drive = report["drive"]
    size, hours = drive.get("capacity_bytes"), (drive.get("signals") or {}).get("power_on_hours")
    yield "Model", drive.get("model")
    yield "Serial number", drive.get("serial")
    yield "WWN", drive.get("wwn")
    yield "Firmware", drive.get("firmware")
    yield "Capacity", f"{capacity(size)} ({size:,} bytes)" if size else None
    yield "Power-on hours", None if hours is None else f"{hours:,.0f}"
    yield "Name", drive.get("name")
    yield "Host", report.get("host")
    yield "Bay", (drive.get("location") or {}).get("label")
    yield "Last read", drive.get("last_read") or "never"
    yield "Report made", report.get("time")


def _findings(report: Document) -> Iterator[tuple[str, str]]:
    """The rows for the drive's last level, its alerts and its removal."""
    drive = report["drive"]
    yield "Last level", "; ".join([drive["level"], *_facts(drive.get("reasons", ()))])
    for alert in report.get("alerts", ()):
        reasons = "; ".join(_facts(alert["reasons"]))
        yield f"Alert of {alert['opened']}", ": ".join(filter(None, (alert["level"], reasons)))
    for label in report.get("labels", ())[-1:]:
        yield f"Removed {label['time']}", ": ".join(filter(None, (label["outcome"], label.get("note"))))


def _facts(reasons: Iterable[Document]) -> list[str]:
    """What the reasons state of the drive. Our advice and our model's remarks are nothing to its maker."""
    return [without_advice(each["text"]) for each in reasons if each["code"] not in _MODELS_REMARKS]


def _cell(name: str, signals: Document) -> str:
    """One signal's value as a table's cell."""
    return "-" if signals.get(name) is None else quantity(name, signals[name])


def _counters(report: Document) -> list[tuple[str, ...]]:
    """The table of each counter at the first and at the last reading."""
    last, readings = report["drive"].get("signals") or {}, report.get("readings") or ()
    columns = {**{each["time"][:10]: each["signals"] for each in readings[:1]}, "Last reading": last}
    names = [name for name in SIGNALS if last.get(name) is not None]
    rows = [(SIGNALS[name].label, *(_cell(name, each) for each in columns.values())) for name in names]
    return [("Counter", *columns), *rows]


def _history(report: Document) -> list[tuple[str, ...]]:
    """The table of the first reading, the last, and each in which an error counter or the wear moved."""
    readings = report.get("readings") or []
    names = [
        name
        for name in SIGNALS
        if (name in ERROR_COUNTS or name in _WEAR) and any(each["signals"].get(name) for each in readings)
    ]
    rows: list[tuple[str, ...]] = [("Time", "Power-on hours", *(SIGNALS[name].label for name in names))]
    before = None
    for reading in readings:
        cells = [_cell(name, reading["signals"]) for name in names]
        if cells != before or reading is readings[-1]:
            rows.append((reading["time"], _cell("power_on_hours", reading["signals"]), *cells))
        before = cells
    return rows


def _outputs(report: Document) -> Iterator[Section]:
    """A section for each stored output of smartctl."""
    for each in report.get("smartctl", ()):
        heading = f"smartctl's output {_OCCASIONS[each['occasion']]}, {each['time']}"
        yield Section(heading, lines=each["output"].splitlines())
    if not report.get("smartctl"):
        yield Section("smartctl's output", lines=["None is stored for this drive."])
