"""Pinciroli et al.'s protocol: the random forest's AUROC in five folds by drive."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from sklearn.metrics import roc_auc_score

from driveagent.training.data.dataset import DataSet, Partition, load, map_partitions
from driveagent.training.data.features import compute
from driveagent.training.data.split import Split, training_part, with_outcomes
from driveagent.training.fitting.fit import deal_folds, require_drives
from driveagent.training.methods.examples import examples_of
from driveagent.training.methods.random_forest import fit_forest
from driveagent.training.recipe import Recipe
from driveagent.training.workers import spread

FOLDS = 5
HEALTHY_DAYS = 100_000
MOST_MODELS = 5
# Of one model: the failed drives with a reading on that day, and the healthy ones.
FEWEST_DRIVES = 2 * FOLDS
ALL_MODELS = "all"
LOOK_AHEADS = (0, 1, 2, 7)
# The paper's Table 8.
PUBLISHED = {"hdd": (0.903, 0.888, 0.878, 0.854), "ssd": (0.905, 0.859, 0.839, 0.803)}


@dataclass(frozen=True)
class Area:
    """The AUROC's mean over the folds, and its standard deviation."""

    mean: float
    deviation: float


@dataclass(frozen=True)
class LookAhead:
    """The forest's AUROC for one number of days before the failure, beside the paper's."""

    days: int
    # On all the days from so many before the failure to its own, as in the paper; and on the first alone.
    within: Area | None
    exactly: Area | None
    published: float | None


@dataclass(frozen=True)
class ForestStudy:
    failed_drives: int
    look_aheads: list[LookAhead]
    # On the failure's day, by the drive model that is tested and then the one that trained.
    across_models: dict[str, dict[str, Area | None]]


def study_forest(data: DataSet, recipe: Recipe, split: Split) -> ForestStudy:
    """Cross-validates the random forest on the training drives, by look-ahead and across drive models."""
    draw = partial(_draw, recipe=recipe, split=split, chance=HEALTHY_DAYS / data.rows)
    days = pl.concat(part for part in map_partitions(data, draw, "sampling") if len(part))
    require_drives(days, "the last week before the failures")
    days = days.with_columns(fold=deal_folds(days, FOLDS, "model"))
    models = _common_models(days)
    runs = [*((ALL_MODELS, lead) for lead in LOOK_AHEADS), *((model, 0) for model in models)]
    outputs = spread(partial(_cross_validate, days=days, recipe=recipe), runs, "fitting", "forest")
    scored = {run: days.with_columns(output=output) for run, output in zip(runs, outputs)}
    lead = pl.col("lead")
    return ForestStudy(
        failed_drives=days.filter("failing")["serial_number"].n_unique(),
        look_aheads=[
            LookAhead(
                ahead,
                _auroc_over_folds(scored[ALL_MODELS, ahead], lead <= ahead),
                _auroc_over_folds(scored[ALL_MODELS, ahead], lead == ahead),
                published,
            )
            for ahead, published in zip(LOOK_AHEADS, PUBLISHED.get(recipe.kind, [None] * len(LOOK_AHEADS)))
        ],
        across_models={
            tested: {
                trained: _auroc_over_folds(scored[trained, 0].filter(model=tested), lead == 0)
                for trained in (*models, ALL_MODELS)
            }
            for tested in models
        },
    )


def _draw(partition: Partition, recipe: Recipe, split: Split, chance: float) -> pl.DataFrame:
    """Samples a partition: each failure's day and the week before it, and healthy days at random."""
    if not len(days := training_part(load(partition).filter(pl.col("kind") == recipe.kind), split)):
        return pl.DataFrame()
    is_drawn = pl.Series(np.random.default_rng([recipe.seed, partition.number]).random(len(days)) < chance)
    days = with_outcomes(days).with_columns(
        failing=pl.col("lead").is_between(0, max(LOOK_AHEADS)).fill_null(False), weight=1.0
    )
    rows = (days["followed"] & (days["failing"] | (days["healthy"] & is_drawn))).arg_true()
    chosen = days[rows].select("serial_number", "model", "lead", "healthy", "failing", "weight")
    return chosen.hstack(compute(days, recipe.all_features, rows))


def _common_models(days: pl.DataFrame) -> list[str]:
    """The drive models with the most failures, among those with enough failed and healthy drives."""
    serial = pl.col("serial_number")
    counts = days.group_by("model").agg(
        failed=serial.filter(pl.col("lead") == 0).n_unique(), healthy=serial.filter("healthy").n_unique()
    )
    enough = counts.filter(pl.min_horizontal("failed", "healthy") >= FEWEST_DRIVES)
    return enough.sort("failed", "model", descending=[True, False])["model"].head(MOST_MODELS).to_list()


def _cross_validate(run: tuple[str, int], days: pl.DataFrame, recipe: Recipe) -> pl.Series:
    """Each day's output from a forest that never saw its drive. Only the training side is under-sampled."""
    model, look_ahead = run
    examples = examples_of(days, recipe.all_features)
    is_taught = ~examples.failing | (examples.leads <= look_ahead)
    if model != ALL_MODELS:
        is_taught &= (days["model"] == model).to_numpy()
    outputs = np.full(len(days), np.nan)
    for fold in range(FOLDS):
        is_tested = (days["fold"] == fold).to_numpy()
        if (taught := examples.only(is_taught & ~is_tested)).failing.any():
            outputs[is_tested] = fit_forest(taught, recipe).predict_proba(examples.values[is_tested])[:, 1]
    return pl.Series(outputs, nan_to_null=True)


def _auroc_over_folds(scored: pl.DataFrame, is_failure: pl.Expr) -> Area | None:
    """The AUROC's mean and deviation over the folds, or None if fewer than two can be measured."""
    folds = scored.drop_nulls("output").filter(pl.col("healthy") | is_failure).partition_by("fold")
    areas = [
        roc_auc_score(each["failing"], each["output"]) for each in folds if each["failing"].n_unique() > 1
    ]
    return Area(float(np.mean(areas)), float(np.std(areas, ddof=1))) if len(areas) > 1 else None
