"""`driveagentctl replay`: a history through the daemon's own store and cycle, in a scratch state."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.config.policy import Policy, load_whole_policy
from driveagent.agent.config.unused_thresholds import unused_thresholds
from driveagent.agent.cycle import run_cycle
from driveagent.agent.state.database import open_scratch, transaction
from driveagent.agent.views.drive_table import reason_lines, risk_cell
from driveagent.collector.histories.backblaze import reading_from_columns
from driveagent.collector.histories.daily_csv import Row, read_daily_file
from driveagent.collector.reading import Poll
from driveagent.model.verdict import Verdict, is_alarming
from driveagent.model.wording import NO_COUNTERS, plural
from driveagent.support.clock import DAY, timestamp
from driveagent.support.command_line import Result
from driveagent.support.json_fields import Document
from driveagent.support.terminal import shorten_piped, table, wrap


def run(arguments: Namespace) -> Result:
    """Judge each row of a CSV history as the daemon would have, and list each drive's first alert."""
    config = usable_config(arguments)
    policy = load_whole_policy(config)._replace(sort_host=arguments.population == "fleet")
    rows, ignored = read_daily_file(Path(arguments.file))
    verdicts = [Verdict()] * len(rows)
    for host in _rows_by_host(rows, policy):
        with closing(open_scratch()) as state:
            for time, indexes in _rows_by_poll(rows, host):
                readings = (reading_from_columns(rows[each].identity, rows[each].columns) for each in indexes)
                with transaction(state):
                    drives = run_cycle(state, Poll(tuple(readings)), policy, time).drives
                for index, drive in zip(indexes, drives):
                    verdicts[index] = drive.judged
    remarks = [*unused_thresholds(config, policy, {row.identity for row in rows})]
    if ignored:
        remarks.append(f"Ignored {plural(len(ignored), 'column')} that no verdict uses: {', '.join(ignored)}")
    document = {"decisions": list(map(_decision_document, rows, verdicts)), "ignored_columns": ignored}
    return Result(document, _lines(rows, verdicts), remarks=tuple(remarks))


def _has_times(rows: Sequence[Row]) -> bool:
    """Whether any row has a time of day, and not only a date."""
    return any(row.time % DAY for row in rows)


def _rows_by_host(rows: Sequence[Row], policy: Policy) -> list[Sequence[int]]:
    """Split the rows' indexes into groups, each of which is replayed as one host.

    A poll costs time for every drive of its host. So drives that have times of their own, and are not sorted
    against each other, get a host each.
    """
    if policy.sort_host or not _has_times(rows):
        return [range(len(rows))]
    by_drive = defaultdict(list)
    for index, row in enumerate(rows):
        by_drive[row.identity.serial].append(index)
    return list(by_drive.values())


def _rows_by_poll(rows: Sequence[Row], host: Sequence[int]) -> list[tuple[float, list[int]]]:
    """Group one host's row indexes into polls, in order of time.

    A drive's second row at one time is a second poll.
    """
    polls = defaultdict(list)
    repeats: dict[tuple[float, str | None], int] = defaultdict(int)
    for index in host:
        time, serial = rows[index].time, rows[index].identity.serial
        repeats[time, serial] += 1
        polls[time, repeats[time, serial]].append(index)
    return [(time, indexes) for (time, _), indexes in sorted(polls.items())]


def _time_cell(row: Row, with_time: bool) -> str:
    """Format a row's date, with or without its time of day."""
    hours, minutes = divmod(int(row.time % DAY // 60), 60)
    return f"{row.day} {hours:02}:{minutes:02}" if with_time else str(row.day)


def _decision_document(row: Row, verdict: Verdict) -> Document:
    """Return one row's verdict as JSON."""
    return {
        "serial_number": row.identity.serial,
        "date": str(row.day),
        "time": timestamp(row.time),
        "risk": verdict.risk,
        "level": verdict.level,
        "score": verdict.score,
    }


def _lines(rows: Sequence[Row], verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Format the summary, and the table of each drive's first alert."""
    has_times = _has_times(rows)
    first_alerts: dict[str, tuple[str, ...]] = {}
    for row, verdict in sorted(zip(rows, verdicts), key=lambda pair: pair[0].time):
        serial = row.identity.serial or ""
        if is_alarming(verdict.level) and serial not in first_alerts:
            first_alerts[serial] = (
                shorten_piped(serial, 24),
                _time_cell(row, has_times),
                verdict.level,
                risk_cell(verdict),
                "\n".join(reason_lines(verdict)),
            )
    serials = {row.identity.serial for row in rows}
    drives = plural(len(serials), "drive")
    yield f"{plural(len(rows), 'row')} of {drives}: {len(first_alerts):,} reached warning or critical"
    judged = {row.identity.serial for row, verdict in zip(rows, verdicts) if verdict.level != "unknown"}
    if unknown := len(serials - judged):
        yield from wrap(NO_COUNTERS.format(plural(unknown, "drive")))
    if first_alerts:
        yield ""
        yield from table(
            [("SERIAL", "FIRST ALERT", "LEVEL", "30-DAY RISK", "WHY"), *first_alerts.values()], right={3}
        )
