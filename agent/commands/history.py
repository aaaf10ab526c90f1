"""`driveagentctl history`: lists one drive's stored readings."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Sequence

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import signals_document
from driveagent.agent.state import reading_history, store
from driveagent.agent.state.database import reading_state
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.lookup import find_drive
from driveagent.agent.views.drive_table import risk_cell
from driveagent.collector.signals import SIGNALS, Signals
from driveagent.model.wording import plural, quantity
from driveagent.support.clock import local_time, timestamp
from driveagent.support.command_line import Result
from driveagent.support.terminal import table, wrap

# These move on every healthy drive, and would bury the changes that matter.
ROUTINE_UNITS = ("h", "B", "°C", "/s", "B/s", "ms", "×")
ROUTINE = (
    "load_cycles",
    "erase_cycles",
    "write_amplification",
    "soft_ecc_errors",
    "space_used_percent",
    "memory_used_percent",
)


def run(arguments: Namespace) -> Result:
    """List the stored readings of the named drive."""
    with reading_state(usable_config(arguments).state_dir) as state:
        drive = find_drive(store.load_drives(state), arguments.drive)
        entries = reading_history.entries(state, drive.id)
    readings = [
        {
            "time": timestamp(entry.time),
            "level": entry.level,
            "risk": entry.score if drive.judged.validated else None,
            "score": entry.score,
            "signals": signals_document(entry.signals),
        }
        for entry in entries
    ]
    document = {"id": drive.id, "name": drive.name, "serial": drive.identity.serial, "readings": readings}
    return Result(document, _lines(drive, entries, arguments.all))


def _lines(drive: Drive, entries: Sequence[reading_history.Entry], show_all: bool) -> Iterator[str]:
    """Format the table of readings. Without `show_all`, those in which nothing changed are left out."""
    rows = []
    for before, entry in zip([None, *entries], entries):
        changes = _changes(before.signals if before else {}, entry.signals)
        if show_all or changes or not before or before.level != entry.level or entry is entries[-1]:
            degrees = entry.signals.get("temperature_celsius")
            temperature = "-" if degrees is None else quantity("temperature_celsius", degrees)
            risk = risk_cell(drive.judged._replace(score=entry.score, reasons=()))
            rows.append((local_time(entry.time), entry.level, risk, temperature, changes))
    hidden = (
        f"; --all adds the {len(entries) - len(rows)} without a change" if len(rows) < len(entries) else ""
    )
    yield from wrap(f"{drive.title}: {plural(len(entries), 'reading')}{hidden}")
    if rows:
        yield ""
        yield from table([("TIME", "LEVEL", "30-DAY RISK", "TEMP", "CHANGES"), *rows], right={2, 3})


def _changes(before: Signals, after: Signals) -> str:
    """Describe the signals that changed between two readings, except those that change on every drive."""
    changes = []
    for name, label, unit in (signal[:3] for signal in SIGNALS.values()):
        if unit in ROUTINE_UNITS or name in ROUTINE or after.get(name) in (None, before.get(name, 0)):
            continue
        start = f"{quantity(name, before[name])} → " if name in before else ""
        changes.append(f"{label} {start}{quantity(name, after[name])}")
    return "\n".join(changes)
