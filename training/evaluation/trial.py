"""Tests a bundle, the built-in ones and no model on the same drives, leaving out any that trained one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import polars as pl

from driveagent.collector.signals import KINDS
from driveagent.model.verdict import FAILURE, LOST_DATA
from driveagent.training.data.dataset import DataSet, narrowed
from driveagent.training.data.split import TEST_BUCKETS, Split, tested_drives
from driveagent.training.evaluation.contest import Contest, Entry, Weights, judge
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.evaluate import Evaluation, evaluate_by_drive
from driveagent.training.evaluation.failure_rate import healthy_drive_weight, rate_cautions
from driveagent.training.evaluation.losses import LossEvaluation, evaluate_losses_by_drive
from driveagent.training.evaluation.scorer import Scorer, builtin
from driveagent.training.fitting.learnt_drives import overlap


class Terms(NamedTuple):
    """How a trial is run."""

    split: Split
    # The kinds of drive under test.
    kinds: tuple[str, ...] = KINDS
    label: str = FAILURE
    weights: Weights = Weights()
    # The fleet's true one in percent, for data that holds too many failed drives.
    annual_failure_rate: float | None = None


class Candidate(NamedTuple):
    """A way to judge drives: a model for each kind that has one, and the settings."""

    key: str
    title: str
    scorers: Mapping[str, Scorer]
    settings: Settings = Settings()


class Trial(NamedTuple):
    """A candidate's own figures, and how it did beside its rivals."""

    # None if nothing was held out.
    evaluation: Evaluation | LossEvaluation | None
    contest: Contest
    # By version, how many of the data's drives trained each of its bundles. None if one does not say.
    trained_on: dict[str, int | None]
    cautions: list[str]

    def document(self) -> dict[str, object]:
        """The keys that the commands' JSON has for the verdict."""
        return {**asdict(self.contest), "trained_on": self.trained_on, "cautions": self.cautions}


def run_trial(
    data: DataSet, own: Candidate, terms: Terms, sweep: bool = False, incumbent: Candidate | None = None
) -> Trial:
    """Measures a candidate and its rivals: the incumbent if any, the built-in bundles and no model."""
    own = _for_drives_of(data, terms, own)
    rivals = [*filter(None, [incumbent]), *standard_rivals(data, terms, own.settings)]
    if same := next((each for each in rivals[bool(incumbent) :] if _is_same(each, own)), None):
        own, rivals = same, [each for each in rivals if each is not same]
    with _tested_part(data, terms.split) as tested:
        evaluation, entry = measure(tested, own, terms, sweep)
        others = [measure(tested, each, terms)[1] for each in rivals]
    entry, *others = without_learnt_drives([entry, *others], data, [own, *rivals], terms.split)
    overlaps = {each.bundle.version: overlap(each.path, data) for each in own.scorers.values()}
    if terms.split.by == "drive" and any(
        len(each.in_test(terms.split)) for each in overlaps.values() if each
    ):
        evaluation = replace(evaluation, tested_on="a quarter of the drives")
    cautions = [
        *(evaluation.cautions if isinstance(evaluation, Evaluation) else ()),
        *fairness_cautions(data, [own, *rivals], terms.split),
        *(rate_cautions(data, terms.kinds, terms.annual_failure_rate) if terms.label == FAILURE else ()),
    ]
    trained_on = {version: len(each.drives) if each else None for version, each in overlaps.items()}
    return Trial(evaluation, judge(entry, others, weights_for(data, terms)), trained_on, cautions)


def standard_rivals(data: DataSet, terms: Terms, settings: Settings) -> list[Candidate]:
    """The built-in bundles and no model, with their own thresholds, on a host with these settings."""
    usual = Settings(settings.population, voters=settings.voters, quiet_days=settings.quiet_days)
    usual = usual if settings.decision == usual.decision else Settings()
    shipped = Candidate("builtin", "the built-in bundle", builtin(), usual)
    return [_for_drives_of(data, terms, shipped), Candidate("none", "no model", {}, usual)]


def measure(
    data: DataSet, candidate: Candidate, terms: Terms, sweep: bool = False
) -> tuple[Evaluation | LossEvaluation, Entry]:
    """A candidate's figures on the test drives, and its entry for the contest."""
    key, title, scorers, settings = candidate
    evaluation: Evaluation | LossEvaluation
    if terms.label == LOST_DATA:
        evaluation, drives = evaluate_losses_by_drive(data, scorers, terms.split, settings, terms.kinds)
    else:
        evaluation, drives = evaluate_by_drive(data, scorers, terms.split, settings, terms.kinds, sweep)
    versions = sorted({each.bundle.version for each in scorers.values()})
    return evaluation, Entry(key, title, ", ".join(versions) or None, drives)


def weights_for(data: DataSet, terms: Terms) -> Weights:
    """The verdict's weights, in which false alarms count as they would in a whole fleet."""
    if terms.label == LOST_DATA:
        return terms.weights._replace(failures="losses")
    more = healthy_drive_weight(data, terms.kinds, terms.annual_failure_rate)
    return terms.weights._replace(healthy_drive=terms.weights.healthy_drive * more)


def without_learnt_drives(
    entries: Sequence[Entry], data: DataSet, candidates: Sequence[Candidate], split: Split
) -> list[Entry]:
    """The entries without the drives on whose tested days any of the candidates was trained."""
    overlaps = (overlap(scorer.path, data) for scorer in _scorers(candidates))
    learnt = [serial for each in overlaps if each for serial in each.in_test(split)]
    return [
        each._replace(drives=each.drives.filter(~pl.col("serial_number").is_in(learnt))) for each in entries
    ]


def fairness_cautions(data: DataSet, candidates: Sequence[Candidate], split: Split) -> Iterator[str]:
    """A caution for each bundle that was trained on drives of the test, or may have been."""
    for scorer in _scorers(candidates):
        version = scorer.bundle.version
        if not (learnt := overlap(scorer.path, data)):
            yield f"{version} has no record of its drives, so this is fair only if none of these trained it."
        elif count := len(learnt.in_test(split)):
            yield (
                f"The test has {count:,} of the drives that trained {version}, so its figures flatter it. "
                "The verdict and the table beside it leave those drives out."
            )


def _tested_part(data: DataSet, split: Split) -> AbstractContextManager[DataSet]:
    """The data without the drives that are not tested, so that each candidate need not load them again."""
    if split.by != "drive":
        return nullcontext(data)
    return narrowed(data, partial(tested_drives, split=split), TEST_BUCKETS / 100)


def _scorers(candidates: Sequence[Candidate]) -> list[Scorer]:
    """The candidates' scorers, each bundle once."""
    return list({each.bundle.version: each for one in candidates for each in one.scorers.values()}.values())


def _for_drives_of(data: DataSet, terms: Terms, candidate: Candidate) -> Candidate:
    """The candidate with only its models for the kinds of drive under test."""
    kinds = set(terms.kinds).intersection(data.drives["kind"].unique())
    return candidate._replace(
        scorers={kind: each for kind, each in candidate.scorers.items() if kind in kinds}
    )


def _is_same(one: Candidate, other: Candidate) -> bool:
    """Whether two candidates are the same files with the same settings. Without a model, none matters."""
    paths = [{kind: scorer.path for kind, scorer in each.scorers.items()} for each in (one, other)]
    return paths[0] == paths[1] and (not one.scorers or one.settings == other.settings)
