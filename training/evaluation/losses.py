"""`evaluate --label lost-data`: the alerts of working drives, and the losses that were foreseen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import polars as pl

from driveagent.collector.signals import KINDS
from driveagent.model.families import vendor_of
from driveagent.support.errors import InputError
from driveagent.training import statistics
from driveagent.training.data.dataset import SIMULATED, DataSet, Partition, map_partitions
from driveagent.training.data.lost_data import with_losses
from driveagent.training.data.split import Split, is_tested, tested_drives
from driveagent.training.evaluation.decisions import CRITICAL, WARNING, WATCH, Settings
from driveagent.training.evaluation.score import Assessed, assess_all
from driveagent.training.evaluation.scorer import Scorer
from driveagent.training.statistics import Estimate

TOP_PERCENT = 2
MOST_VENDORS = 4


@dataclass(frozen=True)
class Alerts:
    """How often a group of working drives raises alerts."""

    drives: int
    drive_years: float
    # Changes from under `warning` to `warning` or above.
    per_100_drive_years: Estimate | None
    at_first_reading: Estimate | None


@dataclass(frozen=True)
class Foresight:
    """How well one way of picking readings foresees losses, that is, picks the last reading before each."""

    readings: float
    losses: Estimate | None
    # Those of drives that had lost no data before.
    first_losses: Estimate | None


@dataclass(frozen=True)
class KindFigures:
    bundle: str | None
    alerts: Alerts
    vendors: dict[str, Alerts]
    losses: int
    first_losses: int
    # For top, lost_before and watch.
    foreseen: dict[str, Foresight]


@dataclass(frozen=True)
class LossEvaluation:
    tested_on: str
    kinds: dict[str, KindFigures]


class _Tally(NamedTuple):
    drives: pl.DataFrame
    # How many readings are alike in kind, score, watch and lost_before.
    readings: pl.DataFrame
    # The reading before each loss.
    losses: pl.DataFrame


def evaluate_losses(
    data: DataSet,
    scorers: Mapping[str, Scorer],
    split: Split,
    settings: Settings = Settings(),  # noqa: B008
    kind: str | None = None,
) -> LossEvaluation:
    """Measures the alert rates, and how many losses of data were foreseen, on the split's test drives."""
    return evaluate_losses_by_drive(data, scorers, split, settings, (kind,) if kind else KINDS)[0]


def evaluate_losses_by_drive(
    data: DataSet, scorers: Mapping[str, Scorer], split: Split, settings: Settings, kinds: Sequence[str]
) -> tuple[LossEvaluation, pl.DataFrame]:
    """`evaluate_losses`, and each drive's outcome as `contest.Entry` describes it. A loss is its failure."""
    with assess_all(data, scorers, [settings], partial(_prepare, split=split, kinds=kinds)) as assessed:
        work = partial(_tally, assessed=assessed, settings=settings, split=split)
        parts = [part for part in map_partitions(data, work, "measuring") if part]
    tally = _Tally(*(pl.concat(frames) for frames in zip(*parts)))
    if not tally.drives["days"].sum():
        raise InputError(f"among {split}, no drive has readings of two days, so no loss can show")
    evaluation = LossEvaluation(
        f"{split} (simulated data)" if SIMULATED in tally.drives["vendor"] else str(split),
        {
            each: _figures(_Tally(*(frame.filter(kind=each) for frame in tally)), scorers.get(each))
            for each in tally.drives["kind"].unique().sort()
        },
    )
    columns = ("serial_number", "failed", "healthy_days", "alerted_days", "warning", "critical")
    return evaluation, tally.drives.select(columns).sort("serial_number")


def _prepare(days: pl.DataFrame, split: Split, kinds: Sequence[str]) -> pl.DataFrame:
    """Keeps a partition's test drives, and labels their losses."""
    return with_losses(tested_drives(days.filter(pl.col("kind").is_in(kinds)), split))


def _tally(partition: Partition, assessed: Assessed, settings: Settings, split: Split) -> _Tally | None:
    """Counts one partition's alerts, readings and losses."""
    if (days := assessed.load(partition)) is None:
        return None
    level, alerted = pl.lit(assessed.levels(days, settings)), pl.col("alerted")
    days = days.with_columns(alerted=level >= WARNING, watch=level >= WATCH, is_critical=level >= CRITICAL)
    days = days.filter(is_tested(split))
    precedes_loss = ((pl.col("gap") == pl.col("lead")) & pl.col("failing")).fill_null(False)
    is_sound = pl.col("healthy") & ~pl.col("failing").any().over("drive")
    days = days.with_columns(precedes_loss=precedes_loss, is_sound=is_sound, counts=precedes_loss | is_sound)
    drives = days.group_by("drive").agg(
        pl.col("serial_number", "model", "kind").first(),
        failed=pl.any("precedes_loss"),
        healthy_days=pl.sum("is_sound"),
        alerted_days=(alerted & pl.col("is_sound")).sum(),
        warning=(alerted & pl.col("counts")).any(),
        critical=(pl.col("is_critical") & pl.col("counts")).any(),
        days=pl.col("gap").sum(),
        alerts=(alerted & ~alerted.shift()).sum(),
        at_first=alerted.first(),
    )
    vendors = pl.Series("vendor", map(vendor_of, drives["model"]), dtype=pl.String)
    traits = ("kind", "score", "watch", "lost_before")
    return _Tally(
        drives.with_columns(vendors),
        days.group_by(traits).agg(count=pl.len().cast(pl.Int64)),
        days.filter("precedes_loss").select("serial_number", *traits),
    )


def _figures(tally: _Tally, scorer: Scorer | None) -> KindFigures:
    """The alert rates and the foreseen losses of one kind of drive."""
    picks = {"lost_before": pl.col("lost_before"), "watch": pl.col("watch")}
    ranked, count = tally.readings.drop_nulls("score").sort("score", descending=True), pl.col("count")
    if len(outside := ranked.filter(count.cum_sum() > count.sum() * TOP_PERCENT / 100)):
        picks = {"top": (pl.col("score") > outside["score"][0]).fill_null(False), **picks}
    first_losses = tally.losses.filter(lost_before=False)
    vendors = tally.drives.group_by("vendor").len().sort("len", "vendor", descending=[True, False])["vendor"]
    return KindFigures(
        bundle=scorer.bundle.version if scorer else None,
        alerts=_alerts(tally.drives),
        vendors={vendor: _alerts(tally.drives.filter(vendor=vendor)) for vendor in vendors[:MOST_VENDORS]},
        losses=len(tally.losses),
        first_losses=len(first_losses),
        foreseen={
            name: Foresight(
                tally.readings.select(count.filter(pick).sum() / count.sum()).item(),
                _share(tally.losses, pick),
                _share(first_losses, pick),
            )
            for name, pick in picks.items()
        },
    )


def _share(losses: pl.DataFrame, pick: pl.Expr) -> Estimate | None:
    """The share of the losses whose previous reading meets `pick`."""
    drives = losses.group_by("serial_number").agg(picked=pick.sum(), losses=pl.len()).sort("serial_number")
    return statistics.share_of_days(drives["picked"], drives["losses"])


def _alerts(drives: pl.DataFrame) -> Alerts:
    """The alerts per 100 drive-years of these drives, and the share alerted at their first reading."""
    years = float(drives["days"].sum()) / 365.25
    return Alerts(
        len(drives),
        years,
        statistics.poisson_rate(int(drives["alerts"].sum()), years / 100),
        statistics.proportion(int(drives["at_first"].sum()), len(drives)),
    )
