"""How long something takes, where some are waiting still: Kaplan-Meier, with the beta product interval.

Without censoring that interval is the exact binomial one, so it holds for a handful of drives too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from driveagent.training.statistics import Estimate

Floats = NDArray[np.float64]


class Wait(NamedTuple):
    """How long one drive was watched, and whether that ended with what was waited for."""

    days: float
    has_happened: bool


@dataclass(frozen=True)
class Within:
    days: int
    # None where no drive was watched for so long.
    share: Estimate | None


@dataclass(frozen=True)
class Median:
    value: float
    low: float
    # None where the waits are too few, or too many are not over, to give a limit.
    high: float | None


class Curve(NamedTuple):
    """The share that is still waiting, at the start and after each wait in order of length."""

    days: Floats
    value: Floats
    low: Floats
    high: Floats

    def within(self, days: int) -> Within:
        """The share to which it has happened within so many days."""
        step = int(np.searchsorted(self.days, days, side="right")) - 1
        if step == len(self.days) - 1 and self.value[step] > 0:
            return Within(days, None)
        return Within(days, Estimate(*(1 - float(each[step]) for each in (self.value, self.high, self.low))))

    def median(self) -> Median | None:
        """The days by which it has happened to half. None if it has not yet."""
        value, low, high = (
            # A product that should be exactly a half may be rounded up.
            next(iter(self.days[each <= 0.5 + 1e-9].tolist()), None)
            for each in (self.value, self.low, self.high)
        )
        return None if value is None else Median(value, low or 0.0, high)


def waiting_curve(waits: Sequence[Wait]) -> Curve:
    """The curve of these waits, with its 95% interval."""
    ordered = sorted(waits, key=lambda wait: (wait.days, not wait.has_happened))
    happened = np.array([False, *(wait.has_happened for wait in ordered)])
    left = np.arange(len(ordered), -1, -1.0)
    # Each event multiplies the share by a Beta(at risk, 1) variable. These are the product's two moments.
    mean, square = (np.where(happened, (left + 1) / (left + 1 + power), 1).cumprod() for power in (1, 2))
    # The lower limit allows for the next event to come at once.
    low = _beta_quantile(mean * left / (left + 1), square * left / (left + 2), 0.025)
    return Curve(
        np.array([0.0, *(wait.days for wait in ordered)]),
        np.where(happened, left / (left + 1), 1).cumprod(),
        low,
        _beta_quantile(mean, square, 0.975),
    )


def _beta_quantile(mean: Floats, square: Floats, share: float) -> Floats:
    """A quantile of the beta distribution with these two moments. One that cannot vary is its mean."""
    quantile, varies = mean.copy(), (mean > 0) & (mean < 1)
    mean, square = mean[varies], square[varies]
    size = (mean - square) / (square - mean**2)
    quantile[varies] = betaincinv(mean * size, (1 - mean) * size, share)
    return quantile
