"""How long each drive was seen in service, and whether that ended in a failure."""

from __future__ import annotations

import polars as pl

YEAR_DAYS = 365
# A drive that is silent for longer was out of the fleet, where a failure would have gone unseen.
LONGEST_GAP_DAYS = 31


def in_service(days: pl.DataFrame) -> pl.DataFrame:
    """The rows up to each drive's failure, with these further columns.

    spell   numbers each run of one drive's readings that has no long gap
    begins  whether the row is its spell's first
    failed  whether it is the last before a failure, or of that day
    served  the days in service that it stands for: those since the reading before, and up to the failure
    """
    lead, step = (pl.col("failure_date") - pl.col("date")).dt.total_days(), pl.col("key").diff()
    days = days.filter((lead >= 0).fill_null(True))
    days = days.with_columns(begins=(step > LONGEST_GAP_DAYS).fill_null(True))
    ends = pl.col("begins").shift(-1, fill_value=True)
    days = days.with_columns(failed=(ends & (lead <= LONGEST_GAP_DAYS)).fill_null(False))
    return days.with_columns(
        spell=pl.col("begins").cum_sum(),
        served=pl.when("begins").then(1).otherwise(step) + pl.when("failed").then(lead).otherwise(0),
    )
