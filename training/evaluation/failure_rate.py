"""Tells a sample that was chosen for its failures from a whole fleet."""

from __future__ import annotations

from collections.abc import Collection

import polars as pl

from driveagent.training.data.dataset import DataSet

# Whole fleets lose a few percent of their drives a year.
USUAL_ANNUAL_RATE, UNUSUAL_ANNUAL_RATE = 0.02, 0.15
# Fewer can be chance.
FEWEST_FAILURES = 5


def unusual_rate(data: DataSet, kinds: Collection[str]) -> float | None:
    """The failures per drive-year among the drives of these kinds, if no fleet has so many."""
    drives = data.drives.filter(pl.col("kind").is_in(list(kinds)))
    if (failures := int(drives["has_failed"].sum())) < FEWEST_FAILURES:
        return None
    days = drives.select(((pl.col("last_day") - pl.col("first_day")).dt.total_days() + 1).sum()).item()
    rate = failures / float(days) * 365
    return rate if rate > UNUSUAL_ANNUAL_RATE else None


def healthy_drive_weight(data: DataSet, kinds: Collection[str], true_percent: float | None) -> float:
    """How many healthy drives of a whole fleet each of the sample's stands for."""
    rate = unusual_rate(data, kinds)
    return max(rate / (true_percent / 100 if true_percent else USUAL_ANNUAL_RATE), 1.0) if rate else 1.0


def rate_cautions(data: DataSet, kinds: Collection[str], true_percent: float | None = None) -> list[str]:
    """The caution for a sample with too many failures, unless the user has given the fleet's true rate."""
    if true_percent or not (rate := unusual_rate(data, kinds)):
        return []
    return [
        f"These drives fail at about {rate:,.0%} a year. If your fleet's do not, precision and failure rates "
        "from them mislead, and if they train a bundle, the bundle's risks are too high: train it with "
        "--annual-failure-rate."
    ]
