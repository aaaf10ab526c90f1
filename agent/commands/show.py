"""`driveagentctl show`: all that is known of one drive."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import drive_document
from driveagent.agent.judging import CUT_OFFS
from driveagent.agent.source_merge import load_bit_errors, with_bit_errors
from driveagent.agent.state import reading_history, store
from driveagent.agent.state.alert import Alert, alerts_on
from driveagent.agent.state.database import get_fact, reading_state
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.lookup import find_drive
from driveagent.agent.state.mutes import load_mutes
from driveagent.agent.views.placement import placement_facts
from driveagent.agent.views.source_details import bit_error_lines, source_facts
from driveagent.collector.signals import SIGNALS, Signals
from driveagent.model.advice import advice
from driveagent.model.ranking import CutOff
from driveagent.model.verdict import LOST_DATA
from driveagent.model.wording import percentage, plural, quantity
from driveagent.support.clock import DAY, ago, local_time
from driveagent.support.command_line import Result
from driveagent.support.terminal import table, wrap

CALM = {"ok": "nothing to do", "unknown": "no evidence either way"}
POPULATIONS = {
    "fleet": "the fleet",
    "host": "this host's drives",
    "reference": "the bundle's reference fleet",
}
LOOK_BACK_DAYS = (1, 7, 30)


def run(arguments: Namespace) -> Result:
    config = usable_config(arguments)
    with reading_state(config.state_dir) as state:
        drive = find_drive(store.visible_drives(state), arguments.drive)
        alerts = store.open_alerts(state)
        entries = reading_history.entries(state, drive.id)
        bit_errors = load_bit_errors(state, config, drive.id, drive.identity)
        raw = with_bit_errors(reading_history.latest_raw(state, drive.id), bit_errors)
        cut_off = get_fact(state, CUT_OFFS).get(drive.identity.kind)
        mutes = load_mutes(state, time.time())
    document = {
        **drive_document(drive, alerts.get(drive.id), mutes),
        "cut_off": cut_off and cut_off._asdict(),
        "raw": raw,
    }
    alert = next(iter(alerts_on(drive.id, alerts)), None)
    return Result({"drives": [document]}, _lines(drive, alert, cut_off, entries, raw))


def _lines(
    drive: Drive,
    alert: Alert | None,
    cut_off: CutOff | None,
    entries: list[reading_history.Entry],
    raw: Mapping[str, Any],
) -> Iterator[str]:
    yield from wrap(drive.title)
    yield ""
    facts = (*_facts(drive, alert, cut_off), *placement_facts(drive), *source_facts(raw))
    yield from table([(name, value) for name, value in facts if value])
    if drive.signals:
        columns = _columns(drive, entries, time.time())
        rows = [("SIGNAL", *columns, "")]
        for name in filter(drive.signals.__contains__, SIGNALS):
            values = (quantity(name, each[name]) if name in each else "-" for each in columns.values())
            rows.append((SIGNALS[name].label, *values, ""))
        yield ""
        yield from table(rows, right=range(1, len(columns) + 1))
    if "bit_errors" in raw:
        yield ""
        yield from bit_error_lines(raw["bit_errors"])


def _facts(drive: Drive, alert: Alert | None, cut_off: CutOff | None) -> Iterator[tuple[str, str | None]]:
    verdict, identity, now = drive.verdict, drive.identity, time.time()
    yield (
        "level",
        f"{verdict.level}: {CALM.get(verdict.level) or advice(verdict.level, verdict.reasons).lower()}",
    )
    yield "why", "\n".join(reason.text for reason in verdict.reasons)
    if verdict.score is not None:
        yield from _score_facts(drive, verdict.score, cut_off)
    if verdict.health_degree is not None:
        yield "health degree", f"{verdict.health_degree:+.2f}, from +1 (sound) to -1 (about to fail)"
    if verdict.wear_out:
        yield "wear-out", f"about {time.strftime('%B %Y', time.gmtime(verdict.wear_out))}, at its recent pace"
    if alert:
        clearing = "" if alert.cleared is None else f", clearing since {local_time(alert.cleared)}"
        yield "alert", f"{alert.id}, open since {local_time(alert.opened)}{clearing}"
        if accepted := alert.acknowledgement:
            until = f" until {local_time(accepted.until)}" if accepted.until else ""
            by = f" by {accepted.by}" if accepted.by else ""
            yield "acknowledged", f"{local_time(accepted.time)}{by}{until} {accepted.note or ''}".strip()
    yield (
        "state",
        f"{drive.state}, {f'read {ago(drive.last_read, now)}' if drive.last_read else 'never read'}",
    )
    size = identity.capacity_bytes and quantity("written_bytes", identity.capacity_bytes)
    yield "kind", ", ".join(filter(None, (identity.kind, identity.protocol, size or None)))
    yield "firmware", identity.firmware
    yield "wwn", identity.wwn
    yield "also at", ", ".join(drive.other_sources)
    yield "id", drive.id
    yield "notes", "\n".join(drive.notes)


def _score_facts(drive: Drive, score: float, cut_off: CutOff | None) -> Iterator[tuple[str, str]]:
    verdict = drive.verdict
    if verdict.validated:
        yield "30-day risk", f"{percentage(score)}, by {verdict.bundle}"
    elif verdict.predicts == LOST_DATA:
        yield "lost-data score", f"{score:.3g}, by {verdict.bundle}: no probability of failure"
        if (top := verdict.top_percent) is not None and top < 100:
            yield "rank", f"among the {top:g}% of working drives most likely to lose data"
    else:
        yield (
            "score",
            f"{score:.3g}, by {verdict.bundle}: not validated on this kind of drive, so no probability",
        )
    if cut_off and cut_off.population in POPULATIONS:
        line = percentage(cut_off.score) if verdict.validated else f"{cut_off.score:.3g}"
        yield "cut-off", f"{line} today, from {POPULATIONS[cut_off.population]}"


def _columns(drive: Drive, entries: list[reading_history.Entry], now: float) -> dict[str, Signals]:
    """The last reading and some before it, each headed by its true age."""

    def heading(moment: float) -> str:
        days = round((now - moment) / DAY)
        return f"{plural(days, 'day')} ago".upper() if days > 0 else "NOW"

    last_read = drive.last_read or now
    columns = {heading(last_read): drive.signals}
    earlier = [entry for entry in entries if heading(entry.time) not in columns and entry.time < last_read]
    for days in LOOK_BACK_DAYS if earlier else ():
        _, nearest = min(
            (abs(last_read - days * DAY - each.time), index) for index, each in enumerate(earlier)
        )
        columns.setdefault(heading(earlier[nearest].time), earlier[nearest].signals)
    return columns
