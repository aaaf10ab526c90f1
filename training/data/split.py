"""Which drive-days train a model, which test it, and what became of each."""

from __future__ import annotations

import hashlib
from datetime import date
from typing import Literal, NamedTuple

import polars as pl

from driveagent.training.data.dataset import per_serial
from driveagent.training.data.follow_up import HORIZON_DAYS

TEST_BUCKETS = 25

SplitBy = Literal["drive", "time", "none"]


class Split(NamedTuple):
    """How the data is divided into a training part and a test part."""

    # With `none`, every drive-day is on both sides.
    by: SplitBy = "drive"
    # For a split by time: the first day of the test.
    test_from: date | None = None
    # Earlier days are not learnt from, and serve only as history.
    train_from: date | None = None
    # Earlier days are learnt from only where they came before a failure, as in Li et al.'s `replacing`.
    healthy_from: date | None = None

    def __str__(self) -> str:
        return f"the days from {self.test_from}" if self.by == "time" else _WORDS[self.by]


_WORDS = {"drive": "the held-out drives", "none": "all drives"}


def bucket(serial: bytes) -> int:
    """A stable hash of a serial number, from 0 to 99. It decides whether the drive is held out."""
    return int.from_bytes(hashlib.sha256(serial).digest()[:8], "big") % 100


def training_part(days: pl.DataFrame, split: Split) -> pl.DataFrame:
    """The rows that a model may be trained on. A split by time also hides later failures."""
    if split.by == "drive":
        return days.filter(per_serial(days["serial_number"], bucket) >= TEST_BUCKETS)
    if split.by == "time":
        # All that happened later is unknown to the model, failures too.
        failure, known, last = (
            pl.col("failure_date"),
            pl.col("known_until"),
            pl.lit(split.test_from) - pl.duration(days=1),
        )
        return days.filter(pl.col("date") <= last).with_columns(
            pl.when(failure <= last).then(failure),
            pl.when(known > last).then(last).otherwise(known).alias("known_until"),
            pl.col("fleet_goes_on") & _has_horizon_before(last),
        )
    return days


def tested_drives(days: pl.DataFrame, split: Split) -> pl.DataFrame:
    """The rows of the drives under test, including the earlier history that their features need."""
    if split.by == "drive":
        return days.filter(per_serial(days["serial_number"], bucket) < TEST_BUCKETS)
    return days


def is_since(first: date | None) -> pl.Expr:
    """Whether a row is from this date or later. With no date, every row is."""
    return pl.col("date") >= first if first else pl.lit(True)


def is_learnt(split: Split) -> pl.Expr:
    """Whether a row is late enough to be learnt from, and is not just history."""
    return is_since(split.train_from)


def is_tested(split: Split) -> pl.Expr:
    """Whether a row of a tested drive is within the test period."""
    return pl.col("date") >= split.test_from if split.by == "time" else pl.lit(True)


def with_outcomes(days: pl.DataFrame, is_snapshot: bool = False) -> pl.DataFrame:
    """Adds `lead`, the days until the drive failed, `healthy` and `followed`.

    A drive that never failed is healthy but for its last 30 days, as it may have failed just after them. In a
    snapshot, with one row a drive, those count too.

    In the data's last 30 days only failures are known, so whatever sets failing days against healthy ones
    must keep to the `followed` days, whose outcome shows either way.
    """
    known_until = pl.max_horizontal(pl.col("date").max().over("drive"), "known_until")
    days = days.with_columns(
        lead=(pl.col("failure_date") - pl.col("date")).dt.total_days(),
        healthy=pl.col("failure_date").is_null() & (_has_horizon_before(known_until) | is_snapshot),
    )
    is_labelled = _has_horizon_before(pl.col("known_until")).fill_null(False)
    return days.with_columns(followed=pl.col("fleet_goes_on") | is_labelled | is_snapshot)


def _has_horizon_before(last: pl.Expr) -> pl.Expr:
    """Whether a row is at least 30 days before this date."""
    return (last - pl.col("date")).dt.total_days() >= HORIZON_DAYS


# The failure day is too late to be of use, and later rows are of a dead drive.
IS_FAILING = pl.col("lead").is_between(1, HORIZON_DAYS).fill_null(False)
HAS_OUTCOME = pl.col("healthy") | (pl.col("lead") >= 1).fill_null(False)
# The days from which a rate of failure can be learnt or measured.
IS_UNBIASED = HAS_OUTCOME & pl.col("followed")
