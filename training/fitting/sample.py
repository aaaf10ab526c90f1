"""Draws a weighted sample of bounded size from the drive-days that may train a model."""

from __future__ import annotations

from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from driveagent.model.bundle import NVME_EQUIVALENTS
from driveagent.model.history import WINDOW_DAYS
from driveagent.model.verdict import LOST_DATA
from driveagent.support.errors import InputError
from driveagent.training.data.dataset import (
    DRIVE_STRIDE,
    DataSet,
    Partition,
    load,
    map_partitions,
    per_serial,
)
from driveagent.training.data.feature_sets import ERROR_COUNTERS
from driveagent.training.data.features import compute
from driveagent.training.data.lost_data import with_losses
from driveagent.training.data.split import (
    IS_FAILING,
    IS_UNBIASED,
    Split,
    bucket,
    is_learnt,
    is_since,
    training_part,
    with_outcomes,
)
from driveagent.training.recipe import Recipe

# How much likelier than a silent healthy day these are to be drawn. The weights undo it.
FAILING_PRIORITY = 1000
SYMPTOM_PRIORITY = 40
# For hosts that have only just begun: the days at which histories are cut, and the share of weight they get.
SHORTENED = {20: 0.05, 1: 0.02}
SHORTENED_SHARE_OF_ROWS = 0.15
# For vendors that lack some attributes: this share of rows loses each signal on the toss of a coin.
THINNED_SHARE = 0.2


def draw_sample(data: DataSet, recipe: Recipe, split: Split) -> pl.DataFrame:
    """Draws a weighted training sample of drive-days.

    It has the features, and these columns.

    weight   how many drive-days the row stands for
    failing  whether the drive failed 1 to 30 days later, or else lost data within a year
    real     false where the history was shortened or attributes were left out
    serial_number, date, bucket, age, lead, healthy
    """
    size = max(recipe.sample_rows // len(data.partitions), 1)
    parts = map_partitions(data, partial(sample_partition, recipe=recipe, split=split, size=size), "sampling")
    if not (parts := [part for part in parts if len(part)]):
        raise InputError(
            f"the data has no {recipe.kind} drive-day with a known outcome to train on; "
            "check --kind, and that drives are read often and for over 30 days, or use --label lost-data"
        )
    return pl.concat(parts)


def drives_by_outcome(sample: pl.DataFrame) -> dict[str, int]:
    """The numbers of failed and of healthy drives in the sample."""
    columns = {"failed": "failing", "healthy": "healthy"}
    return {outcome: sample.filter(column)["serial_number"].n_unique() for outcome, column in columns.items()}


def sample_partition(partition: Partition, recipe: Recipe, split: Split, size: int) -> pl.DataFrame:
    """Draws up to `size` rows from one partition, including shortened and thinned histories if asked."""
    label = _label_by_lost_data if recipe.label == LOST_DATA else _label_by_failure
    days = label(training_part(load(partition), split), recipe.kind)
    random = np.random.default_rng([recipe.seed, partition.number])
    has_symptom = pl.any_horizontal(pl.col(ERROR_COUNTERS) > 0).any().over("drive")
    priority = pl.when("failing").then(FAILING_PRIORITY).when(has_symptom).then(SYMPTOM_PRIORITY).otherwise(1)
    is_known, failing = pl.col("has_outcome") & is_learnt(split), pl.col("failing")
    is_drawn = is_known & (failing | is_since(split.healthy_from))
    # The healthy days that are drawn stand for the earlier ones too, or the risks would be too high.
    stands_for = (is_known & ~failing).sum() / (is_drawn & ~failing).sum()
    days = days.with_columns(stands_for=pl.when(failing).then(1.0).otherwise(stands_for))
    priorities = days.select(priority * is_drawn).to_series().to_numpy()
    if not priorities.any():
        return pl.DataFrame()
    if not recipe.augment:
        return _draw(days, recipe, priorities, size, random)
    part_size = max(int(size * SHORTENED_SHARE_OF_ROWS), 1)
    whole = _draw(days, recipe, priorities, max(size - part_size * len(SHORTENED), 1), random)
    parts = [whole.with_columns(pl.col("weight") * (1 - sum(SHORTENED.values())))]
    for length, share in SHORTENED.items():
        short = _draw(_shorten_histories(days, length), recipe, priorities, part_size, random)
        parts.append(short.with_columns(pl.col("weight") * share, real=False))
    return _drop_random_signals(pl.concat(parts), recipe, random)


def _label_by_failure(days: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Labels the rows of one kind of drive by whether it failed within 30 days."""
    days = with_outcomes(days.filter(kind=kind)).with_columns(failing=IS_FAILING, has_outcome=IS_UNBIASED)
    # Growth across a long absence has no date. Learnt as fresh, it would make all growth look harmless.
    return _restart_histories(days, (pl.col("key").diff() >= WINDOW_DAYS).fill_null(False).cum_sum())


def kinds_for_losses(kind: str) -> list[str]:
    """The kinds of drive that train a lost-data bundle. Losses are rare, so SSDs also learn from NVMe."""
    return [kind, "nvme"] if kind == "ssd" else [kind]


def _label_by_lost_data(days: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Labels the rows by whether the drive lost data within a year."""
    days = with_losses(days.filter(pl.col("kind").is_in(kinds_for_losses(kind))))
    if kind == "ssd":
        days = days.with_columns(
            pl.when(kind="nvme").then(theirs).otherwise(ours).alias(ours)
            for ours, theirs in NVME_EQUIVALENTS.items()
        )
    return days.with_columns(has_outcome=pl.col("failing") | pl.col("healthy"))


def _draw(
    days: pl.DataFrame, recipe: Recipe, priorities: NDArray[np.int32], size: int, random: np.random.Generator
) -> pl.DataFrame:
    """Draws `size` rows by priority sampling (Duffield, Lund and Thorup), with their features and weights."""
    ranks = priorities / (1 - random.random(len(days)))
    bar = np.partition(ranks, -size - 1)[-size - 1] if len(ranks) > size else 0.0
    rows = np.flatnonzero(ranks > bar)
    chosen = days[rows]
    return chosen.select(
        "serial_number",
        "date",
        "lead",
        "healthy",
        bucket=per_serial(chosen["serial_number"], bucket),
        age=pl.coalesce(*recipe.age_signals, 0),
        failing=pl.col("failing"),
        weight=chosen["stands_for"] * pl.Series(np.maximum(bar / priorities[rows], 1)),
        real=True,
    ).hstack(compute(days, recipe.all_features, pl.Series(rows, dtype=pl.UInt32)))


def _shorten_histories(days: pl.DataFrame, length: int) -> pl.DataFrame:
    """Restarts each drive's history every `length` days, as on a newly installed host."""
    day = pl.col("date").cast(pl.Int64)
    stretch = pl.col("drive").cast(pl.Int64) * DRIVE_STRIDE + (day + pl.col("drive")) // length
    return _restart_histories(days, stretch)


def _restart_histories(days: pl.DataFrame, stretch: pl.Expr) -> pl.DataFrame:
    """Starts a new history, as if for a new drive, wherever the value of `stretch` changes."""
    return days.with_columns(
        key=stretch.rle_id().cast(pl.Int64) * DRIVE_STRIDE + pl.col("date").cast(pl.Int64)
    )


def _drop_random_signals(sample: pl.DataFrame, recipe: Recipe, random: np.random.Generator) -> pl.DataFrame:
    """Removes random signals from some of the rows, as for drives that lack those attributes."""
    is_thinned = random.random(len(sample)) < THINNED_SHARE
    signals = sorted({feature.signal for feature in recipe.all_features})
    kept = {signal: pl.Series(~is_thinned | (random.random(len(sample)) < 0.5)) for signal in signals}
    return sample.with_columns(
        *(pl.when(kept[feature.signal]).then(feature.name) for feature in recipe.all_features),
        real=pl.col("real") & pl.Series(~is_thinned),
    )
