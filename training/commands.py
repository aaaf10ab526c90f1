"""What each command of driveagent-train does with its arguments."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields, replace
from datetime import date
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from driveagent.agent.terminal import wrap
from driveagent.collector.errors import InputError
from driveagent.collector.signals import KINDS
from driveagent.model.loading import load_bundle
from driveagent.model.wording import plural
from driveagent.training import comparison_tables, decisions, evaluate, tables
from driveagent.training.catalogue import HEALTH_TREE, METHODS, default_recipe
from driveagent.training.compare import Plan, compare
from driveagent.training.dataset import DataSet, open_data
from driveagent.training.decisions import Settings
from driveagent.training.evaluate import Evaluation
from driveagent.training.export import read_manifest
from driveagent.training.files import files_in
from driveagent.training.recipe import USUAL_SPLIT_AGES, Recipe
from driveagent.training.score import score
from driveagent.training.scoring import Scorer, load_scorers
from driveagent.training.split import Split
from driveagent.training.train import train

SCHEMA = 1


def run_train(arguments: Namespace) -> None:
    split = (chosen_split(arguments) or Split("drive"))._replace(train_from=arguments.train_from)
    evaluation = train(
        arguments.data, _recipe(arguments), split, arguments.out, arguments.credit, arguments.notice
    )
    manifest = read_manifest(arguments.out)
    if arguments.json:
        print(json.dumps({"schema": SCHEMA, "bundle": str(arguments.out), "manifest": manifest}))
        return
    key = "the server's `networks:`" if "network" in manifest else "`models:`"
    _say(f"Wrote {manifest['version']} to {arguments.out}. To use it, name that folder under {key}.")
    if evaluation:
        _say(tables.headline(evaluation))
        _print_tables(islice(tables.tables(evaluation), 1))
    else:
        _say("Nothing was held out, so it is not measured.")


def run_evaluate(arguments: Namespace) -> None:
    evaluation, notes = _evaluate(arguments, chosen_scorers(arguments))
    if arguments.json:
        print(json.dumps({"schema": SCHEMA, **asdict(evaluation)}))
        return
    for note in notes:
        _say(note)
    _print_tables(tables.tables(evaluation))


def run_report(arguments: Namespace) -> None:
    from driveagent.training.report import evaluation_page  # matplotlib takes a second to load

    scorers = chosen_scorers(arguments)
    with replacing(arguments.out, arguments.data) as draft:
        evaluation, notes = _evaluate(arguments, scorers)
        draft.write_text(evaluation_page(evaluation, scorers, notes), encoding="utf-8")
    _say(f"Wrote {arguments.out}.")


def run_score(arguments: Namespace) -> None:
    scorers, split = chosen_scorers(arguments), chosen_split(arguments) or Split("none")
    with (
        replacing(arguments.out, arguments.data) as draft,
        open_data(arguments.data, decisions.needed_signals(scorers)) as data,
    ):
        score(data, scorers, chosen_settings(arguments), split, draft)
    rows = pl.scan_parquet(arguments.out, glob=False).select(pl.len()).collect().item()
    _say(f"Wrote {plural(rows, 'drive-day')} to {arguments.out}.")


def run_compare(arguments: Namespace) -> None:
    split = chosen_split(arguments) or Split("drive")
    if split.by == "none":
        raise InputError("--split none leaves nothing to compare the methods on; split by drive or by time")
    changes = _given(arguments, ("annual_failure_rate", "sample_rows", "seed"))
    methods = dict.fromkeys(arguments.methods or METHODS)
    recipes = [replace(default_recipe(arguments.kind, method), **changes) for method in methods]
    plan = Plan(recipes, split, arguments.healthy_share, arguments.cross_validate)
    comparison = compare(arguments.data, plan)
    if arguments.json:
        print(json.dumps({"schema": SCHEMA, **asdict(comparison)}))
        return
    for note in comparison_tables.notes(comparison):
        _say(note)
    _print_tables(comparison_tables.tables(comparison))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "train": run_train,
    "compare": run_compare,
    "evaluate": run_evaluate,
    "report": run_report,
    "score": run_score,
}


def _evaluate(arguments: Namespace, scorers: Mapping[str, Scorer]) -> tuple[Evaluation, list[str]]:
    split = chosen_split(arguments)
    with open_data(arguments.data, evaluate.needed_signals(scorers)) as data:
        own = next(filter(None, (training_split(scorer, data) for scorer in scorers.values())), None)
        split = split or own or Split("none")
        evaluation = evaluate.evaluate(data, scorers, split, chosen_settings(arguments), arguments.kind)
    judges = ", ".join(sorted(set(evaluation.bundles.values()))) or "the rules alone"
    notes = [f"Judged by {judges}.", tables.headline(evaluation)]
    if own and (split != own or own.by == "none"):
        notes.append("The bundle was trained on some of these drive-days, so the figures flatter it.")
    elif evaluation.bundles and not own and split.by != "drive":
        notes.append("The figures are fair only if the bundle was trained on none of these drives.")
    return evaluation, notes


def training_split(scorer: Scorer, data: DataSet) -> Split | None:
    """Where the bundle was trained on one of the data's files, how that was split."""
    with suppress(KeyError, TypeError, ValueError, OSError):  # a bare file, or a bundle from elsewhere
        stated = read_manifest(scorer.path)["data"]
        if {(each["name"], each["bytes"]) for each in stated["files"]}.intersection(data.files):
            by, test_from = stated["split"]["by"], stated["split"]["test_from"]
            return Split(by, test_from and date.fromisoformat(test_from))
    return None


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def chosen_settings(arguments: Namespace) -> Settings:
    return Settings(**_given(arguments, Settings._fields))


def _recipe(arguments: Namespace) -> Recipe:
    defaults = default_recipe(arguments.kind, arguments.method)
    recipe = replace(defaults, **_given(arguments, (field.name for field in fields(Recipe))))
    if recipe.method == HEALTH_TREE and recipe.background:
        raise InputError("--background would mix a second forest into the health degree; leave it out")
    if recipe.look_ahead > recipe.failure_window:
        raise InputError("--look-ahead is beyond --failure-window, which leaves no day to learn; lower it")
    if recipe.floor > recipe.critical:
        raise InputError(f"--floor {recipe.floor:g} is above --critical {recipe.critical:g}; set both")
    return replace(recipe, split_age=USUAL_SPLIT_AGES[recipe.kind]) if recipe.split_age == 0 else recipe


def chosen_split(arguments: Namespace) -> Split | None:
    by = arguments.split or (arguments.test_from and "time")
    if (by == "time") != bool(arguments.test_from):
        raise InputError("--split time and --test-from DATE go together")
    return Split(by, arguments.test_from) if by else None


def chosen_scorers(arguments: Namespace) -> dict[str, Scorer]:
    choices = dict.fromkeys(KINDS, "builtin")
    for choice in arguments.model:
        kind, _, model = choice.partition("=")
        if kind in KINDS and model:
            choices[kind] = model
        elif choice in ("builtin", "none"):
            choices = dict.fromkeys(KINDS, choice)
        else:
            choices[load_bundle(Path(choice), network_too=True).kind or "hdd"] = choice
    return load_scorers(choices)


@contextmanager
def replacing(out: Path, data: Iterable[Path]) -> Iterator[Path]:
    """A file that takes the place of `out` once it is whole."""
    inputs = {file.resolve() for path in data for file in files_in(path)}
    if out.resolve() in inputs or (out.exists() and not out.is_file()):
        raise InputError(f"{out}: is part of the data, or no regular file; name another with --out")
    if not out.parent.is_dir():
        raise InputError(f"{out.parent}: no such folder; make it, or name another with --out")
    with TemporaryDirectory(prefix=f".{out.name}-", dir=out.parent) as scratch:
        yield Path(scratch, "draft")
        Path(scratch, "draft").replace(out)


def _say(text: str) -> None:
    print("\n".join(wrap(text)))


def _print_tables(text_tables: Iterable[tables.TextTable]) -> None:
    for table in text_tables:
        print("\n".join(tables.lines(table)))
