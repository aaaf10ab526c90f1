"""From a sample to calibrated forests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import lightgbm
import numpy as np
import polars as pl
from sklearn.metrics import roc_auc_score

from driveagent.model.bundle import USAGE, Curve
from driveagent.model.features import Feature, signal_of
from driveagent.model.verdict import FAILURE, LOST_DATA
from driveagent.support.errors import InputError
from driveagent.training.data.feature_sets import ERROR_COUNTERS, direction, expand
from driveagent.training.data.split import is_since
from driveagent.training.fitting import calibration
from driveagent.training.fitting.sample import drives_by_outcome
from driveagent.training.methods.boosting import grow
from driveagent.training.methods.catalogue import TREE_METHODS
from driveagent.training.methods.examples import Examples, Mask, Numbers, examples_of
from driveagent.training.recipe import Recipe
from driveagent.training.workers import spread

FOLDS = 3
FEWEST_DRIVES = 15
BACKGROUND_TREES, BACKGROUND_LEAVES = 40, 6
# From this rank correlation with the date, age or use tells little else.
CALENDAR_CORRELATION = 0.8


class TooFewDrivesError(InputError):
    """There are too few failed or healthy drives to learn from."""


class Ensemble(NamedTuple):
    """The forests and the calibration for drives of at least this age."""

    from_hours: float
    forests: list[lightgbm.Booster]
    calibration: Curve


class Fit(NamedTuple):
    """A trained model, ready to be written as a bundle."""

    recipe: Recipe
    features: tuple[Feature, ...]
    # Youngest first.
    ensembles: tuple[Ensemble, ...]
    # The sample, with the `risk` that models gave which never saw the drive. Tune on this.
    cross_validated: pl.DataFrame


def fit(sample: pl.DataFrame, recipe: Recipe) -> Fit:
    """Trains and calibrates the recipe's forests on the sample, for each age group."""
    require_drives(sample, "the training data", recipe.label)
    main = main_features(sample, recipe)
    background = _select_features(sample, expand(recipe.background), None)
    features = tuple(dict.fromkeys(main + background))
    ages = [0.0] if recipe.split_age is None else [0.0, recipe.split_age]
    healthy_day = calibration.healthy_day_weight(sample, recipe.annual_failure_rate)
    ensembles, parts = [], []
    for from_hours in ages:
        part = sample
        if recipe.split_age is not None:
            part = sample.filter((pl.col("age") >= recipe.split_age) == bool(from_hours))
            require_drives(
                part, f"the group {'from' if from_hours else 'under'} {ages[-1]:,.0f} hours", recipe.label
            )
        if since := recipe.calibrate_from:
            require_drives(part.filter(is_since(since)), f"the data from {since}", recipe.label)
        forests, outputs = _cross_validate(part, _Plan(recipe, features, main, background))
        curve, part = calibration.fit_risks(part, outputs, healthy_day, recipe.calibrate_from)
        ensembles.append(Ensemble(from_hours, forests, curve))
        parts.append(part)
    return Fit(recipe, features, tuple(ensembles), pl.concat(parts))


class _Plan(NamedTuple):
    """The recipe, and the features that were chosen for the main and the background forest."""

    recipe: Recipe
    # The forests of one bundle all take the same row, although each looks at a part of it.
    features: tuple[Feature, ...]
    main: tuple[Feature, ...]
    background: tuple[Feature, ...]


def main_features(sample: pl.DataFrame, recipe: Recipe) -> tuple[Feature, ...]:
    """The recipe's features that vary in the sample. Raises InputError if none does."""
    if not (features := _select_features(sample, expand(recipe.features), recipe.select)):
        raise InputError(
            "the data has no values that vary for any of the features; choose others with --features"
        )
    return features


def teaches(recipe: Recipe) -> pl.Expr:
    """Whether a row is trained on: it is not failing, or is between the look-ahead and the failure window."""
    return ~pl.col("failing") | pl.col("lead").is_between(recipe.look_ahead, recipe.failure_window)


def require_drives(sample: pl.DataFrame, what: str, label: str = FAILURE) -> None:
    """Raises TooFewDrivesError unless the sample has enough failed and enough healthy drives."""
    fix = "add data, with a failure column or Alibaba's label file, or use --label lost-data"
    names = {"failed": "failed drives", "healthy": "healthy drives"}
    if label == LOST_DATA:
        fix, names["failed"] = "add the reports of more drives or years", "drives that lost data"
    for outcome, count in drives_by_outcome(sample).items():
        drives = names[outcome]
        if count < FEWEST_DRIVES:
            raise TooFewDrivesError(
                f"{what} has {count} {drives}, and it takes at least {FEWEST_DRIVES}; {fix}"
            )


def _select_features(
    sample: pl.DataFrame, features: Sequence[Feature], count: int | None
) -> tuple[Feature, ...]:
    """The features that vary between drives, or the best `count` of them by the rank-sum test (Li et al.)."""
    real = sample.filter("real")
    # A `quiet` feature can be of one value or missing, and still tell.
    varying = [
        feature
        for feature in features
        if real[feature.name].drop_nulls().n_unique() > (feature.operation != "quiet")
        and not _tells_the_date(real, feature)
    ]
    if count is None:
        return tuple(varying)

    def separation(feature: Feature) -> float:
        """How well the feature alone tells failing days from the others."""
        # The area under the ROC curve is the rank-sum statistic, scaled.
        values = real[feature.name].fill_null(feature.span_days if feature.operation == "quiet" else 0)
        return abs(float(roc_auc_score(real["failing"], values, sample_weight=real["weight"])) - 0.5)

    best = sorted(varying, key=separation, reverse=True)[:count]
    return tuple(feature for feature in varying if feature in best)


def _tells_the_date(sample: pl.DataFrame, feature: Feature) -> bool:
    """Whether age or use rises with the date on all drives alike, as in a fleet that was bought at once.

    A model would learn the last weeks' luck from it, and apply that to all later days.
    """
    if signal_of(feature.signal) not in USAGE:
        return False
    known = sample.select(feature.name, pl.col("date").cast(pl.Int32)).drop_nulls()
    correlation = known.select(pl.corr(feature.name, "date", method="spearman").fill_nan(0)).item()
    return bool(correlation >= CALENDAR_CORRELATION)


def _cross_validate(sample: pl.DataFrame, plan: _Plan) -> tuple[list[lightgbm.Booster], Numbers]:
    """The forests from all drives, and each row's output from forests that never saw its drive."""
    examples, folds = examples_of(sample, plan.features), deal_folds(sample, FOLDS).to_numpy()
    taught = sample.select(teaches(plan.recipe)).to_series().to_numpy()

    def fit_without(fold: int) -> list[lightgbm.Booster]:
        """Fits the forests on all folds but this one. -1 leaves none out."""
        return _fit_forests(examples.only(taught & (folds != fold)), plan)

    whole, *partial = spread(fit_without, range(-1, FOLDS), "fitting", "model")
    outputs = np.zeros(len(sample))
    for fold, forests in enumerate(partial):
        rows = examples.values[folds == fold]
        outputs[folds == fold] = np.mean([forest.predict(rows, num_threads=1) for forest in forests], axis=0)
    return whole, outputs


def deal_folds(sample: pl.DataFrame, count: int, *groups: str) -> pl.Series:
    """Assigns each row a fold by its drive.

    Drives are dealt in turn, so that failures spread over all folds.
    """
    drives = sample.group_by("serial_number", *groups).agg(pl.col("failing").any())
    in_turn = drives.sort("failing", *groups, "serial_number")["serial_number"]
    return sample["serial_number"].replace_strict(in_turn, pl.int_range(len(drives), eager=True) % count)


def _fit_forests(examples: Examples, plan: _Plan) -> list[lightgbm.Booster]:
    """Fits the main forests, and a background forest for failures without symptoms if the recipe has one.

    The two risks add up, so age and workload rank the drives without errors.
    """
    recipe = plan.recipe
    if examples.failing.all() or not examples.failing.any():
        raise TooFewDrivesError("too few drives have a reading between --look-ahead and --failure-window")
    forests = []
    is_silent = ~_has_symptom(examples)
    silent_failures = examples.failing & is_silent
    if plan.background and 0 < silent_failures.sum() < examples.failing.sum():
        small = replace(recipe, trees=BACKGROUND_TREES, leaves=BACKGROUND_LEAVES)
        silent = _masked_to(examples.only(is_silent), plan.background)
        forests.append(grow(silent, small, feature_fraction=1.0, lambda_l2=200))
        examples = examples._replace(failing=examples.failing & ~is_silent)
    if recipe.failed_share:
        examples = examples.weighted(recipe.failed_share)
    weights = np.where(examples.failing, examples.weights, examples.weights * recipe.false_alarm_weight)
    main = _masked_to(examples._replace(weights=weights), plan.main)
    return TREE_METHODS[recipe.method](main, recipe) + forests


def _has_symptom(examples: Examples) -> Mask:
    """Whether each example has an error counter above 0."""
    counters = [
        index
        for index, feature in enumerate(examples.features)
        if feature.signal in ERROR_COUNTERS and direction(feature) > 0
    ]
    return np.asarray((examples.values[:, counters] > 0).any(axis=1))


def _masked_to(examples: Examples, features: Sequence[Feature]) -> Examples:
    """The examples with all other features set to 0, so that no tree splits on them."""
    return examples._replace(
        values=np.where([each in features for each in examples.features], examples.values, 0)
    )
