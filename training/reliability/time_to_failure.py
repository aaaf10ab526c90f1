"""The time from a pattern's first match to the failure, on held-out drives (Narayanan et al., 4.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from driveagent.model.features import parse_feature
from driveagent.training import statistics
from driveagent.training.data.dataset import DataSet, Partition, load, map_partitions
from driveagent.training.data.features import compute
from driveagent.training.data.split import HAS_OUTCOME, Split, tested_drives, with_outcomes
from driveagent.training.reliability.patterns import Condition, Pattern
from driveagent.training.statistics import Estimate

# The median of fewer values has no 95% interval.
FEWEST_FOR_MEDIAN = 6


@dataclass(frozen=True)
class MatchedPattern:
    """A failure pattern, and how it did on the held-out drives."""

    text: str
    conditions: tuple[Condition, ...]
    frequency: float
    # The drives that matched at least a day before they failed, and the healthy ones that ever matched.
    among_failed: Estimate | None
    among_healthy: Estimate | None
    median_days: Estimate | None
    # Of the failed drives that matched, those that did so as soon as they could. Their true time is longer.
    from_first_reading: Estimate | None
    # Pairs of days since the match, and the share of those drives that had failed by then.
    failed_by: list[tuple[int, float]]


def follow_patterns(data: DataSet, kind: str, patterns: Sequence[Pattern]) -> list[MatchedPattern]:
    """Measures each pattern on the held-out drives: which matched, and how long before they failed."""
    if not patterns:
        return []
    parts = map_partitions(data, partial(match_partition, kind=kind, patterns=patterns), "matching")
    drives = pl.concat(part for part in parts if part is not None)
    return [
        _pattern_figures(pattern, drives.filter(pattern=number)) for number, pattern in enumerate(patterns)
    ]


def match_partition(partition: Partition, kind: str, patterns: Sequence[Pattern]) -> pl.DataFrame | None:
    """Counts a partition's held-out drives by pattern, outcome, and days from first match to failure."""
    days = with_outcomes(tested_drives(load(partition).filter(pl.col("kind") == kind), Split("drive")))
    if not len(days := days.filter(HAS_OUTCOME)):
        return None
    features = [parse_feature(each.feature) for pattern in patterns for each in pattern.conditions]
    values = compute(days, features)
    counts = []
    for number, pattern in enumerate(patterns):
        holds = ((pl.col(each.feature) > each.threshold) == each.above for each in pattern.conditions)
        is_known = pl.all_horizontal(pl.col(each.feature).is_not_null() for each in pattern.conditions)
        matches = values.select(match=pl.when(is_known).then(pl.all_horizontal(holds)))
        drives = (
            days.select("drive", "lead", "healthy")
            .hstack(matches)
            .group_by("drive")
            .agg(
                pl.col("healthy", "match").any(),
                at_once=pl.col("match").drop_nulls().first(),
                days=pl.col("lead").filter("match").max(),
            )
        )
        counts.append(drives.drop("drive").group_by(pl.all()).len().with_columns(pattern=number))
    return pl.concat(counts)


def _pattern_figures(pattern: Pattern, counts: pl.DataFrame) -> MatchedPattern:
    """One pattern's figures, from its counts of drives."""

    def share(group: pl.DataFrame, column: str) -> Estimate | None:
        """The share of the group's drives for which the column is true."""
        return statistics.proportion(int(group.filter(column)["len"].sum()), int(group["len"].sum()))

    failed, caught = counts.filter(healthy=False), counts.filter(healthy=False, match=True)
    by_days = caught.group_by("days").agg(pl.col("len").sum()).sort("days")
    each_drive = pl.Series([days for days, count in by_days.rows() for _ in range(count)])
    return MatchedPattern(
        text=" and ".join(map(str, pattern.conditions)),
        conditions=pattern.conditions,
        frequency=pattern.frequency,
        among_failed=share(failed, "match"),
        among_healthy=share(counts.filter(healthy=True), "match"),
        median_days=statistics.median(each_drive) if len(each_drive) >= FEWEST_FOR_MEDIAN else None,
        from_first_reading=share(caught, "at_once"),
        failed_by=by_days.select("days", pl.col("len").cum_sum() / pl.col("len").sum()).rows(),
    )
