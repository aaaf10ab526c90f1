"""How often disks fail that old counts keep at `warning`, and what a quieter `floor` costs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import polars as pl

from driveagent.collector.signals import ERROR_COUNTS
from driveagent.model.features import Feature
from driveagent.model.history import WINDOW_DAYS
from driveagent.model.judge import STEADY_DAYS
from driveagent.training import statistics
from driveagent.training.data.dataset import DataSet, Partition, load, map_partitions
from driveagent.training.data.features import compute
from driveagent.training.data.split import HAS_OUTCOME, IS_FAILING, Split, tested_drives, with_outcomes
from driveagent.training.evaluation import decisions
from driveagent.training.evaluation.scorer import Scorer
from driveagent.training.text_tables import TextTable, percent

QUIETER_FLOORS = (0.03, 0.05, 0.1)
# From and to so many days without growth. The history knows no more than its window.
SPANS = {
    f"{STEADY_DAYS} to {WINDOW_DAYS - 1} days": (STEADY_DAYS, WINDOW_DAYS - 1),
    f"{WINDOW_DAYS} days or more": (WINDOW_DAYS, WINDOW_DAYS),
    f"{STEADY_DAYS} days or more": (STEADY_DAYS, WINDOW_DAYS),
}
_IS_OLD = pl.col("steady") >= STEADY_DAYS


def count_days(data: DataSet, scorers: Mapping[str, Scorer], split: Split) -> pl.DataFrame:
    """Counts each drive's days, and sums their risk, by the age of its counts, its outcome and its alerts."""
    return pl.concat(map_partitions(data, partial(_count, scorers=scorers, split=split), "old counts"))


def _count(partition: Partition, scorers: Mapping[str, Scorer], split: Split) -> pl.DataFrame:
    """`count_days` for one partition."""
    days = decisions.assess(with_outcomes(tested_drives(load(partition), split)), scorers)
    features = [Feature(name, "steady", WINDOW_DAYS) for name in ERROR_COUNTS.intersection(days.columns)]
    steady = (pl.when(pl.col(each.signal) > 0).then(each.name) for each in features)
    bundles = {kind: scorer.bundle for kind, scorer in scorers.items()}
    alerts = {
        _alert_column(floor): decisions.decide(days, bundles, decisions.Settings(floor=floor))
        >= decisions.WARNING
        for floor in (None, *QUIETER_FLOORS)
    }
    days = days.hstack(compute(days, features))
    days = days.with_columns(steady=pl.min_horizontal(steady), failing=IS_FAILING, **alerts)
    alike = days.filter(HAS_OUTCOME).group_by(
        "serial_number", "steady", "failing", "healthy", "followed", *alerts
    )
    return alike.agg(pl.col("risk").sum(), days=pl.len().cast(pl.Int64))


def _alert_column(floor: float | None) -> str:
    """The name of the column that says whether a day is alerted at this floor."""
    return "alerted" if floor is None else f"alerted from {floor}"


def _failure_rate(counts: pl.DataFrame) -> statistics.Estimate | None:
    """The share of these days that came within 30 days before a failure."""
    drives = (
        counts.filter("followed")
        .group_by("serial_number")
        .agg(pl.col("days").sum(), failing=pl.col("days").filter("failing").sum())
    )
    return statistics.share_of_days(drives["failing"], drives["days"])


def stated_and_seen(counts: pl.DataFrame) -> tuple[float, statistics.Estimate | None]:
    """The mean risk of the days at `warning` on old counts, and the share that came before a failure."""
    old = counts.filter("alerted", "followed", _IS_OLD)
    return float(old["risk"].sum()) / float(old["days"].sum()), _failure_rate(old)


def tables(counts_by_name: Mapping[str, pl.DataFrame]) -> Iterator[TextTable]:
    """The model card's two tables on old counts."""
    header = ("", "steady for", "drives", "risk stated", "failed within 30 days", "against the average disk")
    rates = [(name, *row) for name, counts in counts_by_name.items() for row in _failure_rate_rows(counts)]
    yield TextTable("Disks at warning or above on old counts", [header, *rates])
    titles = ("", "floor", "caught", "healthy days alerted", "those on old counts")
    costs = [(name, *row) for name, counts in counts_by_name.items() for row in _floor_rows(counts)]
    yield TextTable("A quieter floor", [titles, *costs])


def _failure_rate_rows(counts: pl.DataFrame) -> Iterator[tuple[str, ...]]:
    """A row for each span of steady days: the drives, their stated risk and their real failure rate."""
    average = _failure_rate(counts)
    for title, span in SPANS.items():
        old = counts.filter("alerted", pl.col("steady").is_between(*span))
        if average and (seen := _failure_rate(old)):
            drives, times = old["serial_number"].n_unique(), seen.value / average.value
            yield title, f"{drives:,}", f"{stated_and_seen(old)[0]:.1%}", percent(seen), f"{times:.0f} times"


def _floor_rows(counts: pl.DataFrame) -> Iterator[tuple[str, ...]]:
    """A row for each floor: the failures caught, and the healthy days alerted."""
    failing, healthy = counts.filter("failing"), counts.filter("healthy")
    for floor in (None, *QUIETER_FLOORS):
        caught = failing.filter(_alert_column(floor))["serial_number"].n_unique()
        alerted = healthy.filter(_alert_column(floor))
        shares = (
            float(each["days"].sum()) / float(healthy["days"].sum())
            for each in (alerted, alerted.filter(_IS_OLD))
        )
        yield (
            f"{floor or 'default'}",
            f"{caught / failing['serial_number'].n_unique():.1%}",
            *(f"{share:.2%}" for share in shares),
        )
