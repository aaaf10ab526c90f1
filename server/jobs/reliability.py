"""The fleet's failure rates, survival and repairs, computed daily and stored, so that pages only read."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, select

from driveagent.server.config import Config
from driveagent.server.fleet.export import Selection, export
from driveagent.server.jobs.subprocess_job import STOPPED, run_apart
from driveagent.server.service import Service
from driveagent.server.storage.database import insert, open_database, writing
from driveagent.server.storage.tables import drives, studies
from driveagent.support.clock import DAY, day_of
from driveagent.support.json_fields import Document
from driveagent.training.scratch import scratch_folder

NAME = "reliability"
_AGAIN = "then run `driveagent-server reliability`, or wait a day"
NO_EXTRA = f"The server lacks the `train` extra. Run `pip install 'driveagent[server,train]'`, {_AGAIN}."
CRASHED = f"The last computation failed. Mend what the server's log names, {_AGAIN}."


class Stored(NamedTuple):
    """The figures that were last computed, and any problem since."""

    computed: float | None = None
    # Why the last attempt gave nothing. The figures from before it stay.
    problem: str | None = None
    # One for each kind of drive, as `driveagent-train reliability --json` gives under `fleet`.
    fleets: tuple[Document, ...] = ()


def stored(connection: Connection) -> Stored:
    """Reads the stored figures."""
    row = connection.execute(select(studies).where(studies.c.name == NAME)).first()
    return Stored(row.computed, row.problem, tuple(json.loads(row.body or "[]"))) if row else Stored()


def has_failures(connection: Connection) -> bool:
    """Whether any drive is marked as failed."""
    return connection.scalar(select(drives.c.number).where(drives.c.outcome == "failed").limit(1)) is not None


def compute(engine: Engine, now: float) -> None:
    """Computes the figures from an export, as `driveagent-train reliability` would, and stores them.

    The repairs come from the database, as an export has no alerts, and no days after a drive's mark.
    """
    from driveagent.server.jobs.repair_history import repairs  # all of these need the extra `train`
    from driveagent.training.data.dataset import open_data
    from driveagent.training.reliability import fleet
    from driveagent.training.reliability.repairs import returns, swaps

    found = []
    with scratch_folder() as scratch:
        history = scratch / "history.parquet"
        with engine.connect() as connection:
            exported = export(connection, Selection(last_day=day_of(now)), history)
            by_kind = repairs(connection, now)
        if exported.rows:
            with open_data([history], fleet.SIGNALS) as data:
                for each in fleet.fleets(data, is_whole_fleet=True):
                    spans, absences = by_kind[each.kind]
                    found.append(replace(each, swaps=swaps(spans), returns=returns(absences)))
    _store(engine, attempted=now, computed=now, problem=None, body=json.dumps(list(map(asdict, found))))


def refresh(service: Service, keep_lease: Callable[[], None]) -> bool:
    """Computes the figures in a child process if they are a day old. Returns whether all went well."""
    now = service.now()
    with service.engine.connect() as connection:
        last = connection.execute(
            select(studies.c.attempted, studies.c.problem).where(studies.c.name == NAME)
        ).first()
        if last and 0 <= now - last.attempted < DAY:
            return bool(last.problem != CRASHED)
        if not last and not has_failures(connection):
            return True
    status = run_apart(partial(_work, service.config, now), keep_lease)
    # One that was stopped with the server is owed still.
    if status not in (0, *STOPPED):
        _store(service.engine, attempted=now, problem=CRASHED)
    return status == 0


def _work(config: Config, now: float) -> None:
    """The child process's work: computes the figures, or stores that the `train` extra is missing."""
    engine = open_database(config)
    try:
        compute(engine, now)
    except ModuleNotFoundError:
        _store(engine, attempted=now, problem=NO_EXTRA)
    finally:
        engine.dispose()


def _store(engine: Engine, **values: Any) -> None:
    """Writes these values to the figures' row."""
    with writing(engine) as connection:
        row = insert(connection.dialect.name, studies).values(name=NAME, **values)
        connection.execute(row.on_conflict_do_update(index_elements=["name"], set_=values))
