"""Hao et al.'s decision as published (sections 3.2 and 3.3), with no threshold, hold time or rule."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from driveagent.model.bundle import Bundle
from driveagent.training.evaluation.decisions import OK, UNKNOWN, WARNING, Settings


def cut_offs(counts: pl.DataFrame, bundles: Mapping[str, Bundle], settings: Settings) -> pl.DataFrame:
    """The highest score that is outside the top p percent of each day's observations."""
    percents = {kind: settings.thresholds(bundle).p for kind, bundle in bundles.items()}
    p = pl.col("kind").cast(pl.String).replace_strict(percents, default=None, return_dtype=pl.Float64)
    drives = pl.col("drives").cast(pl.Int64)
    is_outside = (drives.cum_sum() * 100 > drives.sum() * p + 1e-9).over("kind", "date")
    outside = counts.sort("score", descending=True).filter(is_outside)
    return outside.group_by("kind", "date").agg(cut=pl.max("score"))


def decide(assessed: pl.DataFrame, settings: Settings, cuts: pl.DataFrame) -> pl.Series:
    """Each row's level: `warning` if enough observations in its sliding window were in their day's top.

    Observations that tie at the edge of the top are all left out, so that it never holds more than p percent.
    """
    days = assessed.select("key", "kind", "date", "score")
    days = days.join(cuts, on=["kind", "date"], how="left", maintain_order="left")
    is_in_top = (pl.col("score") > pl.col("cut").fill_null(float("-inf"))).fill_null(False)
    votes = is_in_top.cast(pl.Int64).rolling_sum_by("key", f"{settings.voters}i")
    is_flagged = votes >= (settings.votes or settings.voters // 2 + 1)
    level = pl.when(is_flagged).then(WARNING).when(pl.col("score").is_not_null()).then(OK).otherwise(UNKNOWN)
    return days.select(level=level).to_series()
