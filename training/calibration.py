"""Turns a model's output into the probability of failure within 30 days."""

from __future__ import annotations

import numpy as np
import polars as pl
from sklearn.isotonic import isotonic_regression

from driveagent.model.bundle import Curve
from driveagent.training.methods import Numbers
from driveagent.training.split import HORIZON_DAYS

MOST_STEPS = 12
FAILED_DRIVES_A_STEP = 25
REFERENCE_PERCENTS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 20, 50, 100)


def at_failure_rate(sample: pl.DataFrame, annual_percent: float | None) -> pl.DataFrame:
    """Weighs the drives that never failed until failing days are as rare as in a fleet with that rate."""
    if annual_percent is None:
        return sample
    weight, share = pl.col("weight"), annual_percent / 100 * HORIZON_DAYS / 365
    missing = weight.filter("failing").sum() / share - weight.filter(~pl.col("healthy")).sum()
    factor = (missing / weight.filter("healthy").sum()).clip(lower_bound=1e-6)
    return sample.with_columns(pl.when("healthy").then(weight * factor).otherwise(weight).alias("weight"))


def fit_curve(sample: pl.DataFrame) -> Curve:
    """From `output`, which models gave that never saw the drive.

    Isotonic regression over steps with equal numbers of failures, joined by straight lines. The curve rises
    strictly, so the drives keep their order.
    """
    failing = sample.filter("failing")
    count = min(max(failing["serial_number"].n_unique() // FAILED_DRIVES_A_STEP, 2), MOST_STEPS)
    edges = np.unique(np.quantile(failing["output"].to_numpy(), np.arange(1, count) / count))
    weight, is_healthy = pl.col("weight"), pl.col("healthy")
    # One more healthy drive on each step keeps a small sample from claiming certainty.
    healthy = sample.filter(is_healthy)
    doubt = (
        float(healthy["weight"].sum()) / max(len(healthy), 1) * HORIZON_DAYS / 2 if count < MOST_STEPS else 0
    )
    steps = (
        sample.group_by(step=pl.Series(np.searchsorted(edges, sample["output"].to_numpy())))
        .agg(
            output=(pl.col("output") * weight).sum() / weight.sum(),
            days=weight.sum(),
            failing=weight.filter("failing").sum(),
        )
        .sort("step")
    )
    days = steps["days"].to_numpy() + doubt
    risks = isotonic_regression(steps["failing"].to_numpy() / days, sample_weight=days)
    points = [
        (
            _short(np.average(steps["output"].to_numpy()[risks == risk], weights=days[risks == risk])),
            _short(risk),
        )
        for risk in np.unique(risks)
    ]
    # Beyond the last step the risk keeps its proportion to the output, but by no more than twice.
    output, risk = points[-1]
    top = _short(min(risk / max(output, 0.5), (1 + risk) / 2))
    return tuple(sorted(dict([(0.0, 0.0), *points, (1.0, top)]).items()))


def calibrate(curve: Curve, outputs: Numbers) -> Numbers:
    return np.interp(outputs, [x for x, _ in curve], [y for _, y in curve]) if curve else outputs


def reference(sample: pl.DataFrame) -> Curve:
    """The `risk` at each top percentage of the fleet's drive-days."""
    ranked = sample.filter("real").sort("risk", descending=True)
    percents = ranked["weight"].cum_sum().to_numpy() / float(ranked["weight"].sum()) * 100
    places = np.searchsorted(percents, REFERENCE_PERCENTS).clip(max=len(ranked) - 1)
    return tuple(zip(map(float, REFERENCE_PERCENTS), map(_short, ranked["risk"].gather(places))))


def _short(number: float) -> float:
    return float(f"{number:.6g}")
