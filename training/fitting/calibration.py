"""Turns a model's output into the probability of failure within 30 days."""

from __future__ import annotations

from datetime import date

import numpy as np
import polars as pl
from sklearn.isotonic import isotonic_regression

from driveagent.model.bundle import Curve
from driveagent.training.data.follow_up import HORIZON_DAYS
from driveagent.training.data.split import is_since
from driveagent.training.methods.examples import Numbers

FEWEST_STEPS, MOST_STEPS = 4, 30
FAILED_DRIVES_A_STEP = 10
REFERENCE_PERCENTS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 20, 50, 100)


def healthy_day_weight(sample: pl.DataFrame, annual_percent: float | None) -> float:
    """The factor on healthy days that makes failing days as rare as in a fleet with that failure rate."""
    if annual_percent is None:
        return 1.0
    weight, share = pl.col("weight"), annual_percent / 100 * HORIZON_DAYS / 365
    wanted = weight.filter("failing").sum() / share - weight.filter(~pl.col("healthy")).sum()
    return max(float(sample.select(wanted / weight.filter("healthy").sum()).item()), 1e-6)


def fit_risks(
    sample: pl.DataFrame, outputs: Numbers, healthy_day: float, since: date | None = None
) -> tuple[Curve, pl.DataFrame]:
    """Fits the calibration curve on the days from `since`.

    Returns it, and the sample with a fleet's weights and each row's `risk`.
    """
    sample = sample.with_columns(pl.col("weight") * pl.when("healthy").then(healthy_day).otherwise(1.0))
    curve = fit_curve(sample.with_columns(output=outputs).filter(is_since(since)), healthy_day)
    return curve, sample.with_columns(risk=calibrate(curve, outputs))


def fit_curve(sample: pl.DataFrame, healthy_day: float) -> Curve:
    """Fits the curve from a model's cross-validated `output` to the risk.

    This is isotonic regression in steps that each hold enough failures, with their centres joined by straight
    lines. The curve rises strictly, so the drives keep their order. `healthy_day` is the weight of one
    healthy day.
    """
    weight = pl.col("weight")
    by_output = sample.group_by("output", maintain_order=True)
    totals = by_output.agg(days=weight.sum(), failing=weight.filter("failing").sum()).sort("output")
    outputs, days, failing = totals.to_numpy().T
    failed_drives = sample.filter("failing")["serial_number"].n_unique()
    least = failing.sum() / np.clip(failed_drives // FAILED_DRIVES_A_STEP, FEWEST_STEPS, MOST_STEPS)
    starts = _step_starts(isotonic_regression(failing / days, sample_weight=days), failing, least)
    step_days = np.add.reduceat(days, starts)
    centres = np.add.reduceat(outputs * days, starts) / step_days
    # One more healthy drive on each step keeps a small sample from claiming certainty.
    doubted = step_days + healthy_day * HORIZON_DAYS / 2
    risks = isotonic_regression(np.add.reduceat(failing, starts) / doubted, sample_weight=doubted)
    points = [
        (_short(np.average(centres[risks == risk], weights=step_days[risks == risk])), _short(risk))
        for risk in np.unique(risks)
    ]
    # Nothing was measured beyond the last step, so the risk rises there by a quarter of what is left at most.
    output, risk = points[-1]
    top = _short(min(risk / max(output, 0.5), risk + (1 - risk) / 4))
    return tuple(sorted(dict([(0.0, 0.0), *points, (1.0, top)]).items()))


def _step_starts(rates: Numbers, failing: Numbers, least: float) -> list[int]:
    """The index at which each step of the curve starts. Each holds at least `least` failing days."""
    from_top = np.cumsum(failing[::-1])[::-1]
    starts, taken = [], 0.0
    for start in np.flatnonzero(np.diff(rates) > 0)[::-1] + 1:
        if from_top[start] - taken >= least:
            starts.append(int(start))
            taken = from_top[start]
    return [0, *reversed(starts)]


def calibrate(curve: Curve, outputs: Numbers) -> Numbers:
    """Turns a model's outputs into risks by the curve. An empty curve only keeps them within 0 to 1."""
    return np.interp(outputs, [x for x, _ in curve], [y for _, y in curve]) if curve else outputs.clip(0, 1)


def reference(sample: pl.DataFrame) -> Curve:
    """The `risk` at each top percentage of the fleet's drive-days."""
    ranked = sample.filter("real").sort("risk", descending=True)
    percents = ranked["weight"].cum_sum().to_numpy() / float(ranked["weight"].sum()) * 100
    places = np.searchsorted(percents, REFERENCE_PERCENTS).clip(max=len(ranked) - 1)
    return tuple(zip(map(float, REFERENCE_PERCENTS), map(_short, ranked["risk"].gather(places))))


def _short(number: float) -> float:
    """The number to six significant digits."""
    return float(f"{number:.6g}")
