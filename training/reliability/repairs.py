"""The time from alert to swap, and the drives that came back: the repair and re-entry of Pinciroli et al."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, NamedTuple

import polars as pl

from driveagent.training.reliability.waiting import Median, Wait, Within, waiting_curve

SWAP_DAYS = (1, 7, 30, 100)
RETURN_DAYS = (10, 30, 100, 365)
MOST_RETURNS = 200
# A drive that was read within so many days of the end of a data set is in service.
_LATELY_DAYS = 7

Ending = Literal["swapped", "open", "ended"]


class AlertSpan(NamedTuple):
    """How long a drive has been under alert, and what became of that."""

    days: float
    ending: Ending


class Absence(NamedTuple):
    """A drive's time out of service after it failed."""

    drive: str
    left: date
    # Until it came back, or else until the end of the data.
    days: int
    came_back: bool
    # Whether it is in service at the end of the data.
    in_service: bool


@dataclass(frozen=True)
class Swaps:
    alerts: int
    swapped: int
    # These two count for as long as they have lasted. `ended` are over without a swap.
    open: int
    ended: int
    longest_open_days: float | None
    median_days: Median | None
    within: list[Within]


@dataclass(frozen=True)
class Return:
    drive: str
    left: str
    back: str
    in_service: bool


@dataclass(frozen=True)
class Returns:
    left: int
    came_back: int
    within: list[Within]
    # At most MOST_RETURNS, the latest first.
    drives: list[Return]


def swaps(spans: Sequence[AlertSpan]) -> Swaps | None:
    """The time from alert to swap, or None without an alert."""
    if not spans:
        return None
    curve = waiting_curve([Wait(each.days, each.ending == "swapped") for each in spans])
    endings = Counter(each.ending for each in spans)
    return Swaps(
        alerts=len(spans),
        swapped=endings["swapped"],
        open=endings["open"],
        ended=endings["ended"],
        longest_open_days=max((each.days for each in spans if each.ending == "open"), default=None),
        median_days=curve.median(),
        within=list(map(curve.within, SWAP_DAYS)),
    )


def returns(absences: Sequence[Absence]) -> Returns | None:
    """How many drives came back, how soon, and which. None if no drive has left."""
    if not absences:
        return None
    curve = waiting_curve([Wait(each.days, each.came_back) for each in absences])
    back = [
        Return(each.drive, str(each.left), str(each.left + timedelta(each.days)), each.in_service)
        for each in absences
        if each.came_back
    ]
    return Returns(
        left=len(absences),
        came_back=len(back),
        within=list(map(curve.within, RETURN_DAYS)),
        drives=sorted(back, key=lambda each: (each.back, each.drive), reverse=True)[:MOST_RETURNS],
    )


def failures_and_returns(days: pl.DataFrame) -> pl.DataFrame:
    """A row for each drive: its failure, its first reading after that, and its last."""
    is_after = pl.col("date") > pl.col("failure_date")
    return days.group_by("drive").agg(
        pl.first("kind", "serial_number", "failure_date"),
        last=pl.max("date"),
        # With a list of labels, as Alibaba's, a drive's rows go on without its having left.
        back=pl.col("date").filter(is_after & pl.col("known_until").is_null()).min(),
    )


def returns_in_data(drives: pl.DataFrame) -> Returns | None:
    """The drives with readings after their failure. None if none has any, as most data sets omit those."""
    if not drives["back"].count():
        return None
    away = (pl.coalesce("back", pl.max("last")) - pl.col("failure_date")).dt.total_days()
    in_service = (pl.max("last") - pl.col("last")).dt.total_days() < _LATELY_DAYS
    rows = drives.select(
        "serial_number", "failure_date", away=away, back=pl.col("back").is_not_null(), in_service=in_service
    )
    return returns([Absence(*row) for row in rows.drop_nulls("failure_date").rows()])
