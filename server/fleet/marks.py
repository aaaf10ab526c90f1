"""Finds the drives that one mark was given to, and undoes that mark."""

from __future__ import annotations

from collections.abc import Collection

from sqlalchemy import Connection, func, select

from driveagent.model.swap import OUTCOMES
from driveagent.server.core.drive import Drive, Label
from driveagent.server.errors import Refusal
from driveagent.server.fleet.actions import Options, act_on_drives
from driveagent.server.fleet.editing import Edit
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import actions, drives

_BY_OPERATOR = drives.c.outcome_by.is_not(None)


def count_marked(connection: Connection, times: Collection[float]) -> dict[float, int]:
    """How many drives still have the mark that an operator gave at each of these times."""
    if not times:
        return {}
    query = select(drives.c.outcome_time, func.count()).where(_BY_OPERATOR, drives.c.outcome_time.in_(times))
    return dict(connection.execute(query.group_by(drives.c.outcome_time)).all())


def undo_mark(edit: Edit, time: float) -> None:
    """Undoes the mark that an operator gave at this time, on each drive that still has it.

    A drive that had left its host gets back the mark that it had before.
    """
    ids = edit.connection.scalars(
        select(drives.c.id).where(_BY_OPERATOR, drives.c.outcome_time == time)
    ).all()
    if not ids:
        raise Refusal(409, "no drive has this mark any longer, so there is nothing to undo")
    act_on_drives(edit, ids, "mark", Options("in_service"))
    for key, drive in edit.drives.items():
        if drive.gone and (label := _label_before(edit.connection, drive, time)):
            edit.drives[key] = drive._replace(label=label)
            edit.record("mark", drive, label.outcome)


def _label_before(connection: Connection, drive: Drive, time: float) -> Label | None:
    """The label that the drive had just before this time, by the action log."""
    marks = records(Label, *actions.c["detail", "time", "note", "author"]).order_by(actions.c.number.desc())
    earlier = marks.where(actions.c.drive == drive.number, actions.c.action == "mark", actions.c.time < time)
    last = earlier.first(connection)
    return last if last and last.outcome in OUTCOMES else None
