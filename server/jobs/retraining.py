"""Fits a challenger on a fleet's own history, and tests it against the current bundle on later days.

The labels come from a sliding buffer (Gu et al.): a day is failing once a failure is recorded within 30 days
of it, healthy once 30 days have passed without one, and unused until then. The trainer's `split` does that.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import polars as pl

from driveagent.support.errors import InputError
from driveagent.training.data.dataset import open_data, per_serial
from driveagent.training.data.follow_up import HORIZON_DAYS
from driveagent.training.data.split import TEST_BUCKETS, Split, bucket
from driveagent.training.evaluation import evaluate
from driveagent.training.evaluation.contest import Weights
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.scorer import load_scorers
from driveagent.training.evaluation.trial import Candidate, Terms, Trial, run_trial
from driveagent.training.recipe import DEFAULTS, Recipe
from driveagent.training.scratch import scratch_folder
from driveagent.training.train import train

# Of the cycles that Li et al. tried for `replacing`, a week did best.
REPLACING_DAYS, FIXED_DAYS = 7, 90


class Plan(NamedTuple):
    """The options of one retraining."""

    kind: str
    strategy: str
    window_days: int
    test_days: int
    min_failures: int
    # How many healthy drives under alert are as bad as one failure that came unannounced.
    miss_cost: float
    annual_failure_rate: float | None = None


def window_days(strategy: str, given: int | None) -> int:
    """The window's length for a strategy. Raises InputError if no day in it could have a known outcome."""
    if strategy == "fixed" and given and given <= HORIZON_DAYS:
        raise InputError(f"--strategy fixed needs a window of over {HORIZON_DAYS} days; raise --window-days")
    return given or (REPLACING_DAYS if strategy == "replacing" else FIXED_DAYS)


def compare_with_current(history: pl.LazyFrame, plan: Plan, current: str, out: Path) -> tuple[date, Trial]:
    """Fits a challenger into `out`, and tests it beside the current bundle, the built-in one and no model.

    Returns the first day of the test, and its result.
    """
    last: date = history.select(pl.col("date").max()).collect().item()
    test_from = last - timedelta(days=plan.test_days - 1)
    learning, held_out = split_drives(history, range(TEST_BUCKETS))
    failures = held_out.filter(pl.col("date") > test_from).select(pl.col("failure").sum()).collect().item()
    _require_failures(failures, plan, test_from)
    recipe = replace(DEFAULTS[plan.kind], annual_failure_rate=plan.annual_failure_rate)
    fit(learning, recipe, plan.strategy, plan.window_days, test_from, out)
    trial = _test(held_out, plan, current, out, test_from)
    record = trial.contest.side_by_side["challenger"]
    _require_failures(record.failed_drives, plan, test_from)
    if not record.healthy_drives:
        raise InputError(f"no held-out drive is known to be healthy from {test_from} on; raise --test-days")
    return test_from, trial


def split_drives(history: pl.LazyFrame, held_out: range) -> tuple[pl.LazyFrame, pl.LazyFrame]:
    """Splits the history into the drives outside these hash buckets, and those in them."""
    serials = history.select(pl.col("serial_number").unique()).collect().to_series()
    chosen = serials.filter(per_serial(serials, bucket).is_in(held_out))
    is_held_out = pl.col("serial_number").is_in(chosen.implode())
    return history.filter(~is_held_out), history.filter(is_held_out)


def fit(
    history: pl.LazyFrame, recipe: Recipe, strategy: str, window_days: int, before: date, out: Path
) -> None:
    """Trains a bundle into `out` on days before a date.

    As in Li et al., `accumulating` learns from all days, `fixed` from the first window, and `replacing` from
    all failures and the last window of healthy days. A day is known to be healthy only 30 days later.
    """
    window = timedelta(days=window_days)
    if strategy == "fixed":
        before = min(before, history.select(pl.col("date").min()).collect().item() + window)
    healthy_from = before - timedelta(days=HORIZON_DAYS) - window if strategy == "replacing" else None
    with _on_disk(history.filter(pl.col("date") < before)) as file:
        train([file], recipe, Split("none", healthy_from=healthy_from), out)


def _test(history: pl.LazyFrame, plan: Plan, current: str, challenger: Path, test_from: date) -> Trial:
    """How the challenger does beside its rivals from a date on, by the agents' own decisions."""
    new, old = (load_scorers({plan.kind: choice}) for choice in (str(challenger), current))
    settings, weights = Settings(population="fleet"), Weights(plan.miss_cost, plan.min_failures)
    terms = Terms(
        Split("time", test_from), (plan.kind,), weights=weights, annual_failure_rate=plan.annual_failure_rate
    )
    signals = evaluate.needed_signals(new) | evaluate.needed_signals(old)
    with _on_disk(history) as file, open_data([file], signals) as data:
        own = Candidate("challenger", "the challenger", new, settings)
        return run_trial(
            data, own, terms, incumbent=Candidate("current", "the current bundle", old, settings)
        )


@contextmanager
def _on_disk(history: pl.LazyFrame) -> Iterator[Path]:
    """The history as a temporary Parquet file, which the trainer reads faster than a filtered frame."""
    with scratch_folder() as scratch:
        history.sink_parquet(file := scratch / "history.parquet")
        yield file


def _require_failures(count: int, plan: Plan, test_from: date) -> None:
    """Raises InputError where the test has too few failures to decide by."""
    if count < plan.min_failures:
        raise InputError(
            f"too few failures to tell: {count} among the held-out {TEST_BUCKETS}% of the {plan.kind} "
            f"drives since {test_from}, and it takes {plan.min_failures}; "
            "mark the drives that failed, wait, or raise --test-days"
        )
