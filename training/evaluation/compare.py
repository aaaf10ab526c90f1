"""`driveagent-train compare`: every method, trained and measured on one split of one data set."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from driveagent.support.errors import InputError
from driveagent.training import statistics
from driveagent.training.data.dataset import DataSet, Source, narrowed, open_data, per_serial
from driveagent.training.data.split import TEST_BUCKETS, Split, tested_drives
from driveagent.training.deep.loader import train_network
from driveagent.training.evaluation import baselines, contest, evaluate, trial
from driveagent.training.evaluation.contest import Contest, Entry, Record, Verdict, Weights
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.evaluate import Evaluation, Figures
from driveagent.training.evaluation.failure_rate import rate_cautions
from driveagent.training.evaluation.forest_study import ForestStudy, study_forest
from driveagent.training.evaluation.scorer import load_scorers
from driveagent.training.evaluation.trial import Candidate, Terms
from driveagent.training.fitting import export
from driveagent.training.fitting.fit import TooFewDrivesError, fit
from driveagent.training.fitting.sample import draw_sample
from driveagent.training.methods import networks
from driveagent.training.methods.catalogue import RANDOM_FOREST, TREE_METHODS, default_recipe
from driveagent.training.recipe import Recipe
from driveagent.training.scratch import scratch_folder
from driveagent.training.statistics import Estimate

# In the folds, every method is measured where it flags this share of the healthy drive-days.
FLAGGED_SHARE = 0.006


class Plan(NamedTuple):
    """The methods to compare, and how to test them."""

    # All recipes have the same kind and seed.
    recipes: Sequence[Recipe]
    split: Split
    healthy_share: float = 1.0
    cross_validate: bool = False


@dataclass(frozen=True)
class Result:
    """One method's figures. Precision is left out, because testing fewer healthy drives would bias it."""

    caught: Estimate | None
    caught_7d: Estimate | None
    alerted_days: Estimate | None
    alerted_drives: Estimate | None
    # By look-ahead in days.
    auroc: dict[int, Estimate | None]


@dataclass(frozen=True)
class Comparison:
    # On the method that did best beside the built-in bundle and no model, and then on each.
    verdict: Verdict
    summary: str
    verdicts: dict[str, Verdict]
    side_by_side: dict[str, Record]
    cautions: list[str]
    kind: str
    tested_on: str
    healthy_share: float
    failed_drives: int
    healthy_drives: int
    healthy_days: int
    methods: dict[str, Result]
    baselines: dict[str, Result]
    # The methods that could not run, each with the reason.
    left_out: dict[str, str]
    # With --cross-validate. The first is `caught_in_folds` for each tree method.
    caught_in_folds: dict[str, Estimate | None]
    forest: ForestStudy | None


def compare(sources: Sequence[Source], plan: Plan) -> Comparison:
    """Trains every method of the plan, and evaluates all of them on the same held-out drives."""
    first = plan.recipes[0]
    can_run = (*TREE_METHODS, *(networks.NETWORKS if networks.is_installed() else ()))
    recipes = [recipe for recipe in plan.recipes if recipe.method in can_run]
    left_out = {
        recipe.method: "it needs PyTorch; run: pip install 'driveagent[deep]'"
        for recipe in plan.recipes
        if recipe not in recipes
    }
    if not recipes:
        networks.require_installed(f"--methods {first.method}")
    forest_recipe = replace(default_recipe(first.kind, RANDOM_FOREST), seed=first.seed)
    signals = evaluate.needed_signals({}).union(*(each.signals for each in (*recipes, forest_recipe)))
    choose = partial(_tested_rows, plan=plan)
    share = plan.healthy_share * (TEST_BUCKETS / 100 if plan.split.by == "drive" else 1)
    weights = Weights(healthy_drive=1 / plan.healthy_share)
    terms = Terms(plan.split, (first.kind,), weights=weights, annual_failure_rate=first.annual_failure_rate)
    evaluations: dict[str, Evaluation] = {}
    entries, in_folds = [], {}
    with open_data(sources, signals) as data, narrowed(data, choose, share) as tested:
        if not tested.rows:
            raise InputError(f"there is no {first.kind} drive among {plan.split}; check --kind")
        # The trees' defaults differ in nothing that the sample depends on.
        tree_recipe = next((recipe for recipe in recipes if recipe.method in TREE_METHODS), None)
        sample = draw_sample(data, tree_recipe, plan.split) if tree_recipe else pl.DataFrame()
        for recipe in recipes:
            with scratch_folder() as scratch:
                try:
                    cross_validated = _train(data, sample, recipe, plan.split, scratch)
                except TooFewDrivesError as error:
                    left_out[recipe.method] = str(error)
                    continue
                scorers = load_scorers({recipe.kind: str(scratch)})
            evaluations[recipe.method], drives = evaluate.evaluate_by_drive(
                tested, scorers, plan.split, Settings(), terms.kinds, sweep=False
            )
            entries.append(Entry(recipe.method, recipe.method, scorers[recipe.kind].bundle.version, drives))
            if plan.cross_validate and cross_validated is not None:
                in_folds[recipe.method] = caught_in_folds(cross_validated)
        if not evaluations:
            raise TooFewDrivesError(left_out[recipes[0].method])
        has_study = plan.cross_validate and RANDOM_FOREST in evaluations
        forest = study_forest(data, forest_recipe, plan.split) if has_study else None
        rivals = trial.standard_rivals(tested, terms, Settings())
        contests = _contests(tested, entries, rivals, terms)
        one = next(iter(evaluations.values()))
        cautions = [
            *one.cautions,
            *trial.fairness_cautions(data, rivals, plan.split),
            *rate_cautions(data, terms.kinds, terms.annual_failure_rate),
        ]
    best = min(contests.values(), key=lambda each: ("better", "too_few", "worse").index(each.verdict))
    return Comparison(
        verdict=best.verdict,
        summary=best.summary,
        verdicts={method: each.verdict for method, each in contests.items()},
        side_by_side={
            **{method: each.side_by_side[method] for method, each in contests.items()},
            **best.side_by_side,
        },
        cautions=cautions,
        kind=first.kind,
        tested_on=one.tested_on,
        healthy_share=plan.healthy_share,
        failed_drives=one.overall.failed_drives,
        healthy_drives=one.overall.healthy_drives,
        healthy_days=one.overall.healthy_days,
        methods={
            name: _result(each.overall.alerts["warning"], each.auroc) for name, each in evaluations.items()
        },
        baselines={name: _result(one.overall.alerts[name], {}) for name in baselines.BASELINES},
        left_out=left_out,
        caught_in_folds=in_folds,
        forest=forest,
    )


def _contests(
    data: DataSet, methods: Sequence[Entry], rivals: Sequence[Candidate], terms: Terms
) -> dict[str, Contest]:
    """Measures the rivals, and sets each method beside them."""
    others = [trial.measure(data, each, terms)[1] for each in rivals]
    fair = trial.without_learnt_drives([*methods, *others], data, rivals, terms.split)
    weights = trial.weights_for(data, terms)
    return {each.key: contest.judge(each, fair[len(methods) :], weights) for each in fair[: len(methods)]}


def caught_in_folds(cross_validated: pl.DataFrame) -> Estimate | None:
    """The share of failures that the model alone catches in cross-validation, at a fixed false-alarm rate.

    Drives that tie at the threshold count in proportion, as a single tree has few distinct scores.
    """
    days = cross_validated.filter("real")
    healthy = days.filter("healthy").sort("risk", descending=True)
    risk, weight = pl.col("risk"), pl.col("weight")
    allowed = FLAGGED_SHARE * weight.sum()
    bar = healthy.filter(weight.cum_sum() > allowed)["risk"][0]
    room = healthy.select((allowed - weight.filter(risk > bar).sum()) / weight.filter(risk == bar).sum())
    highest = days.filter("failing").group_by("serial_number").agg(risk.max())["risk"]
    return statistics.proportion((highest > bar).sum() + room.item() * (highest == bar).sum(), len(highest))


def _train(
    data: DataSet, sample: pl.DataFrame, recipe: Recipe, split: Split, folder: Path
) -> pl.DataFrame | None:
    """Writes the bundle that `train` would. For a tree method it returns the cross-validated sample."""
    if recipe.method in networks.NETWORKS:
        train_network(data, recipe, split, folder, {})
        return None
    fitted = fit(sample, recipe)
    export.write_bundle(fitted, folder, {})
    return fitted.cross_validated


def _tested_rows(days: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """The rows to test on: all failed test drives, and a random share of the healthy ones."""
    days = tested_drives(days, plan.split)
    seed = plan.recipes[0].seed
    lots = per_serial(days["serial_number"], lambda serial: _random_number(serial, seed))
    has_failed = pl.col("failure_date").is_not_null().any().over("serial_number")
    return days.filter(has_failed | (lots / 2**32 < plan.healthy_share))


def _random_number(serial: bytes, seed: int) -> int:
    """A 32-bit number that depends only on the serial number and the seed."""
    return int.from_bytes(hashlib.sha256(b"%d %b" % (seed, serial)).digest()[:4], "big")


def _result(figures: Figures, auroc: dict[int, Estimate | None]) -> Result:
    """The figures of an evaluation that a comparison shows."""
    return Result(figures.caught, figures.caught_7d, figures.alerted_days, figures.alerted_drives, auroc)
