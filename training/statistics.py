"""Estimates with their 95% confidence intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import bdtr, gammaincinv

Z = 1.959964


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float


def proportion(hits: float, trials: float) -> Estimate | None:
    """The share `hits / trials` with Wilson's interval, or None without trials."""
    if not trials:
        return None
    share, pull = hits / trials, Z * Z / trials
    centre = (share + pull / 2) / (1 + pull)
    reach = Z * math.sqrt(share * (1 - share) / trials + pull / trials / 4) / (1 + pull)
    return Estimate(share, max(min(centre - reach, share), 0.0), min(max(centre + reach, share), 1.0))


def poisson_rate(events: int, exposure: float) -> Estimate | None:
    """The rate `events / exposure` with its exact interval (Garwood)."""
    if not exposure:
        return None
    low, high = gammaincinv(events, 0.025) if events else 0, gammaincinv(events + 1, 0.975)
    return Estimate(events / exposure, float(low / exposure), float(high / exposure))


def share_of_days(hits: pl.Series, days: pl.Series) -> Estimate | None:
    """The share of all days that are hits, from each drive's counts.

    A drive's days are much alike, so the interval treats drives as the independent samples.
    """
    hit, total = (each.filter(days > 0).cast(pl.Float64).to_numpy() for each in (hits, days))
    if not len(total):
        return None
    share = float(hit.sum() / total.sum())
    variance = float(np.square(hit - share * total).sum() / total.sum() ** 2)
    independent = min(share * (1 - share) / variance, float(total.sum())) if variance > 1e-18 else len(total)
    # A few drives that happen to agree say little, as the next one may be quite different.
    independent = min(independent, max(len(total), min(share, 1 - share) * len(total) ** 2))
    interval = proportion(share * independent, independent)
    return interval and Estimate(share, interval.low, interval.high)


def median(values: pl.Series, limits: tuple[float, float] | None = None) -> Estimate | None:
    """The median, with an exact interval from the order statistics.

    Under six values give none, so it is then `limits`, all that a value can be, or else their own range.
    """
    if not (count := len(ordered := np.sort(values.drop_nulls().to_numpy()))):
        return None
    margin = int((bdtr(np.arange(count), count, 0.5) <= 0.025).sum())
    low, high = (ordered[margin - 1], ordered[-margin]) if margin else limits or (ordered[0], ordered[-1])
    return Estimate(float(np.median(ordered)), float(low), float(high))


def auroc(failing: pl.Series, healthy: pl.Series, healthy_drives: int) -> Estimate | None:
    """The AUROC from the counts at each score, lowest first.

    DeLong's interval counts a healthy drive once. It has no width where a few failures all rank first, so it
    is widened by what one more drive could change.
    """
    positives, negatives = (each.cast(pl.Float64).to_numpy() for each in (failing, healthy))
    if not positives.sum() or not negatives.sum():
        return None
    beaten = (negatives.cumsum() - negatives / 2) / negatives.sum()
    beaten_by = 1 - (positives.cumsum() - positives / 2) / positives.sum()
    area = float(np.average(beaten, weights=positives))
    variance = np.average((beaten - area) ** 2, weights=positives) / positives.sum()
    variance += np.average((beaten_by - area) ** 2, weights=negatives) / healthy_drives
    one_drive = max(area, 1 - area) / min(positives.sum(), healthy_drives)
    reach = Z * math.sqrt(variance + one_drive**2)
    return Estimate(area, max(area - reach, 0.0), min(area + reach, 1.0))
