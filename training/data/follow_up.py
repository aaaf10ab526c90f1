"""The days after which a fleet was watched for long enough to learn what became of its drives."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, timedelta

HORIZON_DAYS = 30


def followed_days(rows_by_day: Mapping[date, int]) -> tuple[date, ...]:
    """The days whose fleet is still read a horizon later, which leaves out the end of each stretch of data.

    Half of the day's rows must be there, so that a few stray drives or dates do not count as the fleet.
    """
    later = [timedelta(days) for days in range(HORIZON_DAYS, 2 * HORIZON_DAYS + 1)]
    return tuple(
        day
        for day, rows in sorted(rows_by_day.items())
        if day < date.max - later[-1] and any(2 * rows_by_day.get(day + step, 0) >= rows for step in later)
    )
