"""Reduces a partition's judged drive-days to the few counts that an evaluation needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from driveagent.model.families import vendor_of
from driveagent.training.data.dataset import Partition
from driveagent.training.data.split import IS_FAILING, IS_UNBIASED, Split, is_tested
from driveagent.training.evaluation.baselines import BASELINES
from driveagent.training.evaluation.decisions import UNKNOWN, WATCH, Settings
from driveagent.training.evaluation.score import Assessed

LOOK_AHEADS = (0, 1, 2, 7, 14, 30)
RISK_BANDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
# Scores within 0.2% of each other count as tied.
_STEPS_PER_E = 500


class Alarm(NamedTuple):
    """One way to raise alerts: these settings, from this level up."""

    settings: Settings
    level: int


class Tally(NamedTuple):
    """The counts from one partition, from which an evaluation's figures are computed."""

    # A row for each drive: serial_number, kind, vendor, failed, healthy_days, is_labelled, is_judged.
    drives: pl.DataFrame
    # A row for each alarm or baseline, and drive that it alerted on: name, serial_number, alerted_days, and
    # for a failure that it caught, warning_days and at_last_reading. On the followed days alone, `was_right`
    # if an alert came before a failure, and `was_wrong` if one came on a healthy drive.
    alerts: pl.DataFrame
    # At each step of the score: the healthy days, and the failures at each look-ahead.
    scores: pl.DataFrame
    # For each band of risk and drive: the days, their summed risk, and how many came before a failure.
    bands: pl.DataFrame


def tally_partition(
    partition: Partition, assessed: Assessed, alarms: Mapping[str, Alarm], split: Split
) -> Tally | None:
    """Decides a partition's levels under each alarm's settings, and counts the alerts and outcomes."""
    if (days := assessed.load(partition)) is None:
        return None
    days = days.with_columns(failing=IS_FAILING, tested=is_tested(split))
    days = days.with_columns(is_last=pl.col("failing") & ~_next_row_fails())
    alerts = [_tally_alerts(name, days.filter(name)) for name in BASELINES]
    # The other drives stay ok under any of the settings.
    floors = [
        min(each.settings.thresholds(bundle)[1:])
        for each in alarms.values()
        for bundle in assessed.bundles.values()
    ]
    stirs = (pl.col("rules") >= WATCH) | (pl.col("score") >= min(floors, default=float("inf")))
    suspects = days.filter(stirs.any().over("drive"))
    for name, (settings, level) in alarms.items():
        alerts.append(_tally_alerts(name, suspects.filter(assessed.levels(suspects, settings) >= level)))
    days = days.filter("tested")
    return Tally(_tally_drives(days), pl.concat(alerts), _tally_scores(days), _tally_risk_bands(days))


def _next_row_fails() -> pl.Expr:
    """Whether the same drive's next row is within 30 days before its failure."""
    return (pl.col("failing").shift(-1) & (pl.col("drive").shift(-1) == pl.col("drive"))).fill_null(False)


def _tally_drives(days: pl.DataFrame) -> pl.DataFrame:
    """A row for each drive, with its vendor, whether it failed, and its healthy days."""
    drives = days.group_by("drive").agg(
        pl.col("serial_number", "model", "kind").first(),
        failed=pl.col("failing").any(),
        healthy_days=pl.col("healthy").sum(),
        is_labelled=(pl.col("lead") >= 0).any(),
        is_judged=(pl.col("rules") > UNKNOWN).any(),
    )
    vendors = pl.Series("vendor", map(vendor_of, drives["model"]), dtype=pl.String)
    return drives.drop("drive", "model").with_columns(vendors)


def _tally_alerts(name: str, alerted: pl.DataFrame) -> pl.DataFrame:
    """A row for each alerted drive: its healthy days under alert, and its days of warning."""
    by_drive = (
        alerted.filter("tested")
        .group_by("serial_number")
        .agg(
            alerted_days=pl.col("healthy").sum(),
            warning_days=pl.col("lead").filter("failing").max(),
            at_last_reading=pl.col("is_last").any(),
            was_right=(pl.col("followed") & pl.col("failing")).any(),
            was_wrong=(pl.col("followed") & pl.col("healthy")).any(),
        )
    )
    return by_drive.with_columns(name=pl.lit(name))


def _tally_scores(days: pl.DataFrame) -> pl.DataFrame:
    """The healthy days and the failures at each score, for the AUROC."""
    step = (pl.col("score").clip(lower_bound=1e-12).log() * _STEPS_PER_E).floor()
    failures = ((pl.col("lead") == lead).sum().alias(str(lead)) for lead in LOOK_AHEADS)
    return (
        days.filter("followed")
        .drop_nulls("score")
        .group_by(step=step)
        .agg(pl.col("healthy").sum(), *failures)
    )


def _tally_risk_bands(days: pl.DataFrame) -> pl.DataFrame:
    """Each drive's days, summed risk and failing days in each band of risk, for the calibration."""
    known = days.filter(IS_UNBIASED).drop_nulls("risk")
    band = pl.Series(RISK_BANDS).search_sorted(known["risk"], side="right")
    return known.group_by("drive", band=band).agg(pl.col("risk", "failing").sum(), days=pl.len())
