"""What each command of driveagent-train does with its arguments."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace

import polars as pl

from driveagent.collector.signals import KINDS
from driveagent.model.score_range import out_of_reach
from driveagent.model.verdict import FAILURE
from driveagent.model.wording import plural
from driveagent.support.errors import InputError
from driveagent.training.data.dataset import DataSet, open_data
from driveagent.training.data.files import replacing
from driveagent.training.data.split import Split
from driveagent.training.evaluation import (
    comparison_tables,
    contest,
    decisions,
    evaluate,
    evaluation_tables,
    loss_tables,
)
from driveagent.training.evaluation.compare import Plan, compare
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.evaluate import Evaluation, training_split
from driveagent.training.evaluation.failure_rate import rate_cautions
from driveagent.training.evaluation.losses import LossEvaluation
from driveagent.training.evaluation.score import score
from driveagent.training.evaluation.scorer import Scorer
from driveagent.training.evaluation.trial import Candidate, Terms, Trial, run_trial
from driveagent.training.fitting.export import read_manifest
from driveagent.training.methods.catalogue import METHODS, default_recipe
from driveagent.training.options import chosen_recipe, chosen_scorers, chosen_settings, chosen_split, given
from driveagent.training.output import print_json, print_rows, say
from driveagent.training.text_tables import TextTable
from driveagent.training.train import train

_ADVICE = {
    "better": "To use it, name that folder under `models:`.",
    "worse": "Do not use it.",
    "too_few": "Keep the built-in bundle until a test shows that this one beats it.",
}
_ADVICE_ON_A_NETWORK = "It can rank drives under the server's `networks:`, where it raises no alerts."


def run_train(arguments: Namespace) -> None:
    split = (chosen_split(arguments) or Split("drive"))._replace(train_from=arguments.train_from)
    recipe = chosen_recipe(arguments)
    trial = train(arguments.data, recipe, split, arguments.out, arguments.credit, arguments.notice)
    manifest = read_manifest(arguments.out)
    if arguments.json:
        print_json({"bundle": str(arguments.out), "manifest": manifest, **trial.document()})
        return
    advice = _ADVICE_ON_A_NETWORK if "network" in manifest else _ADVICE[trial.contest.verdict]
    say(trial.contest.summary, f"Wrote {manifest['version']} to {arguments.out}. {advice}")
    say(*_notes(trial._replace(trained_on={})))
    tables = list(_tables(trial))
    _print_tables(tables[:2] if recipe.label == FAILURE else tables)


def run_evaluate(arguments: Namespace) -> None:
    trial = _evaluate(arguments, chosen_scorers(arguments), arguments.label)
    assert trial.evaluation
    if arguments.json:
        print_json({**asdict(trial.evaluation), **trial.document()})
        return
    say(trial.contest.summary, *_notes(trial))
    _print_tables(_tables(trial))


def run_report(arguments: Namespace) -> None:
    from driveagent.training.evaluation.report import evaluation_page  # matplotlib takes a second to load

    scorers = chosen_scorers(arguments)
    with replacing(arguments.out, arguments.data) as draft:
        trial = _evaluate(arguments, scorers, FAILURE)
        assert isinstance(trial.evaluation, Evaluation)
        page = evaluation_page(trial.evaluation, trial.contest, scorers, list(_notes(trial)))
        draft.write_text(page, encoding="utf-8")
    say(trial.contest.summary, *trial.cautions, f"Wrote {arguments.out}.")


def run_score(arguments: Namespace) -> None:
    scorers, split = chosen_scorers(arguments), chosen_split(arguments) or Split("none")
    with (
        replacing(arguments.out, arguments.data) as draft,
        open_data(arguments.data, decisions.needed_signals(scorers)) as data,
    ):
        score(data, scorers, chosen_settings(arguments), split, draft)
        cautions = rate_cautions(data, KINDS)
    rows = pl.scan_parquet(arguments.out, glob=False).select(pl.len()).collect().item()
    say(f"Wrote {plural(rows, 'drive-day')} to {arguments.out}.", *cautions)


def run_compare(arguments: Namespace) -> None:
    split = chosen_split(arguments) or Split("drive")
    if split.by == "none":
        raise InputError("--split none leaves nothing to compare the methods on; split by drive or by time")
    changes = given(arguments, ("annual_failure_rate", "sample_rows", "seed"))
    methods = dict.fromkeys(arguments.methods or METHODS)
    recipes = [replace(default_recipe(arguments.kind, method), **changes) for method in methods]
    plan = Plan(recipes, split, arguments.healthy_share, arguments.cross_validate)
    comparison = compare(arguments.data, plan)
    if arguments.json:
        print_json(asdict(comparison))
        return
    say(*comparison_tables.notes(comparison))
    _print_tables(comparison_tables.tables(comparison))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "train": run_train,
    "compare": run_compare,
    "evaluate": run_evaluate,
    "report": run_report,
    "score": run_score,
}


def _evaluate(arguments: Namespace, scorers: Mapping[str, Scorer], label: str) -> Trial:
    """Tests the models beside their rivals, by default on what they held out of this data."""
    chosen, settings = chosen_split(arguments), chosen_settings(arguments)
    kinds = (arguments.kind,) if arguments.kind else KINDS
    with open_data(arguments.data, evaluate.needed_signals(scorers)) as data:
        used = {kind: each for kind, each in scorers.items() if kind in kinds and kind in data.drives["kind"]}
        cautions = list(_threshold_cautions(used, settings))
        own = Candidate("bundle", "this bundle", used, settings)
        trial = run_trial(data, own, Terms(chosen or _own_split(used, data), kinds, label), sweep=True)
    return trial._replace(cautions=trial.cautions + cautions)


def _own_split(scorers: Mapping[str, Scorer], data: DataSet) -> Split:
    """The split of a bundle that was trained on some of these drive-days, or else all drives."""
    return next(filter(None, (training_split(each, data) for each in scorers.values())), Split("none"))


def _threshold_cautions(scorers: Mapping[str, Scorer], settings: Settings) -> Iterator[str]:
    """Raises InputError for a threshold that is out of reach. A bundle's own critical one gets a caution."""
    for scorer in scorers.values():
        causes = out_of_reach(scorer.bundle, settings.thresholds(scorer.bundle))
        if "floor" in causes:
            raise InputError(f"{causes['floor']}; lower the floor, or use another model")
        if "critical" in causes and settings.critical is not None:
            raise InputError(f"{causes['critical']}; lower --critical, or give 1 for never")
        yield from (f"Only the rules can make a drive critical, as {cause}." for cause in causes.values())


def _notes(trial: Trial) -> Iterator[str]:
    """The sentences under the verdict: what was tested on which drives, and the cautions."""
    for version, count in trial.trained_on.items():
        yield f"Judged by {version}" + (
            "." if count is None else f": it was trained on {count:,} of these drives."
        )
    if isinstance(trial.evaluation, Evaluation):
        yield evaluation_tables.headline(trial.evaluation)
    elif trial.evaluation:
        yield loss_tables.headline(trial.evaluation)
    yield from trial.cautions


def _tables(trial: Trial) -> Iterator[TextTable]:
    """The bundle beside its rivals, and then its own figures."""
    if trial.evaluation:
        yield contest.table(trial.contest.side_by_side)
    if isinstance(trial.evaluation, Evaluation):
        yield from evaluation_tables.tables(trial.evaluation)
    elif isinstance(trial.evaluation, LossEvaluation):
        yield from loss_tables.tables(trial.evaluation)


def _print_tables(text_tables: Iterable[TextTable]) -> None:
    for table in text_tables:
        say("", table.title, *filter(None, [table.note]))
        print_rows(table.rows)
