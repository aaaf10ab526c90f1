"""`driveagent-server retrain`: fits a bundle on the fleet's history, and publishes it if it is better."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date

import polars as pl

from driveagent.server.fleet.export import Selection, export
from driveagent.server.jobs.retraining import Plan, compare_with_current, window_days
from driveagent.server.service import Service
from driveagent.server.storage import bundles
from driveagent.server.storage.database import writing
from driveagent.support.clock import day_of
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.terminal import table, wrap
from driveagent.training.evaluation import contest
from driveagent.training.evaluation.trial import Trial
from driveagent.training.scratch import scratch_folder


def retrain(service: Service, arguments: Namespace) -> Result:
    """Exports the history, compares a newly fitted bundle with the current one, and publishes a winner."""
    plan = Plan(*(getattr(arguments, name) for name in Plan._fields))
    plan = plan._replace(window_days=window_days(plan.strategy, arguments.window_days))
    with scratch_folder() as scratch:
        history, challenger = scratch / "history.parquet", scratch / "challenger"
        with service.engine.connect() as connection:
            current = bundles.in_use(connection, plan.kind, scratch / "current")
            # A host whose clock is ahead must not move the test into the future.
            exported = export(connection, Selection(plan.kind, last_day=day_of(service.now())), history)
        if not exported.failures:
            raise InputError(
                f"too few failures to tell: no {plan.kind} drive with readings is marked as failed"
            )
        test_from, trial = compare_with_current(pl.scan_parquet(history), plan, current, challenger)
        records, is_won = trial.contest.side_by_side, trial.contest.verdict == "better"
        if is_published := is_won and not arguments.dry_run:
            note = f"{plan.strategy}; beat {records['current'].version or 'the rules'} from {test_from}"
            with writing(service.engine) as connection:
                bundles.publish(connection, challenger, note, service.now(), trial.cautions)
    document = {**plan._asdict(), "test_from": str(test_from), "won": is_won, "published": is_published}
    for side in ("current", "challenger"):
        record = records[side]
        cost = (record.failed_drives - record.caught) * plan.miss_cost + record.alerted_drives
        document[side] = {**asdict(record), "cost": cost}
    return Result({**document, **trial.document()}, _lines(trial, test_from, is_published))


def _lines(trial: Trial, test_from: date, is_published: bool) -> Iterator[str]:
    """The verdict and what came of it, and then the bundles side by side, with the cautions."""
    yield from wrap(trial.contest.summary)
    if is_published:
        yield "Published the challenger. `driveagent-server rollback` undoes that."
    elif trial.contest.verdict == "better":
        yield "Without --dry-run it would be published."
    else:
        yield "Nothing was published."
    records = trial.contest.side_by_side
    title, rows, _ = contest.table(records)
    versions = ["version", *(each.version or "" for each in records.values())]
    yield from ("", *wrap(f"{title}, which were held out, from {test_from} on"))
    yield from table([(*row, version) for row, version in zip(rows, versions)], right=range(1, len(rows[0])))
    for caution in trial.cautions:
        yield from ("", *wrap(caution))
