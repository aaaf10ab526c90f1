"""The table of drives that `status` and `check` print."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from driveagent.agent.state.drive import Drive
from driveagent.agent.views.placement import array_cell, bay_cell, name_cell
from driveagent.model.verdict import Verdict
from driveagent.model.wording import loss_rank, risk_text
from driveagent.support.json_fields import NOTHING
from driveagent.support.terminal import (
    GAP,
    NARROWEST,
    WIDTH,
    Rows,
    columns_width,
    shorten_path,
    shorten_piped,
    table,
    terminal_width,
)


def drive_table(
    drives: Sequence[Drive],
    heading: str,
    remarks: Mapping[str, str] = NOTHING,
    most_reasons: int | None = None,
) -> Iterator[str]:
    """Format the table of drives. `heading` names the first column; `remarks` go by id."""
    # A host that has no name for a drive, knows no bay or has no array, has no such column.
    optional = {"NAME": name_cell, "BAY": bay_cell, "ARRAY": array_cell}
    places = {name: cell for name, cell in optional.items() if any(map(cell, drives))}
    rows = [(heading, "MODEL", *places, "SERIAL", "LEVEL", "30-DAY RISK", "WHY")]
    for drive in drives:
        verdict = drive.verdict
        why = reason_lines(verdict, most_reasons)
        if why and verdict.health_degree is not None:
            why.append(f"health degree {verdict.health_degree:+.2f}")
        why.append(remarks.get(drive.id, ""))
        rows.append(
            (
                shorten_piped(drive.source, 24, shorten_path),
                shorten_piped(drive.identity.model or "-", 18),
                *(shorten_piped(cell(drive) or "-", 26) for cell in places.values()),
                shorten_piped(drive.identity.serial or "-", 24),
                verdict.level,
                risk_cell(verdict),
                "\n".join(why),
            )
        )
    width = terminal_width()
    if places and columns_width(rows) + len(GAP) + NARROWEST > (width or WIDTH):
        rows = [(source, *others) for source, _, *others in rows]
    yield from _fitted_table(rows, width) if width else table(rows, right={len(rows[0]) - 2})


def _fitted_table(rows: Rows, width: int) -> Iterator[str]:
    """Lay out the table for a terminal. If that is too narrow, the model moves beneath the reasons."""
    heading, *drives = rows
    if columns_width(rows) > width and heading[1] == "MODEL":
        drives = [
            (source, *others, f"{why}\nmodel {model}" if why and model != "-" else why)
            for source, model, *others, why in drives
        ]
        heading = (heading[0], *heading[2:])
    if width - columns_width([heading, *drives]) - len(GAP) < NARROWEST:
        heading = (*heading[:-1], "")
    return table([heading, *drives], right={len(heading) - 2})


def risk_cell(verdict: Verdict) -> str:
    """Format a verdict's probability of failure for a table."""
    return risk_text(verdict) or "-"


def reason_lines(verdict: Verdict, most: int | None = None) -> list[str]:
    """A verdict's gravest reasons with the number of the others, and then any high rank for lost data."""
    lines = [reason.text for reason in verdict.reasons[:most]]
    if more := len(verdict.reasons) - len(lines):
        lines[-1] += f" (+{more} more)"
    return [*lines, *filter(None, [loss_rank(verdict)])]
