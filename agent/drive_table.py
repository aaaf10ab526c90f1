"""The table of drives that `status` and `check` print."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence

from driveagent.agent.drive import Drive
from driveagent.agent.terminal import shorten, shorten_path, table, wrap
from driveagent.model.verdict import Verdict
from driveagent.model.wording import percentage

UNVALIDATED = "unvalidated"


def drive_table(drives: Sequence[Drive], heading: str, acknowledged: Container[str] = ()) -> Iterator[str]:
    rows = [(heading, "MODEL", "SERIAL", "LEVEL", "30-DAY RISK", "WHY")]
    for drive in drives:
        verdict = drive.verdict
        why = [reason.text for reason in verdict.reasons] + ["(acknowledged)"] * (drive.id in acknowledged)
        rows.append(
            (
                shorten_path(drive.source, 24),
                shorten(drive.identity.model or "-", 18),
                shorten(drive.identity.serial or "-", 24),
                verdict.level,
                risk_cell(verdict),
                "\n".join(why),
            )
        )
    yield from table(rows, right={4})
    if any(row[4] == UNVALIDATED for row in rows):
        yield ""
        yield from wrap(f"{UNVALIDATED}: scored by a model that is not validated on this kind of drive.")


def risk_cell(verdict: Verdict) -> str:
    if verdict.score is None:
        return "-"
    return percentage(verdict.score) if verdict.validated else UNVALIDATED
