"""From the arguments to the records that the commands work with."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from driveagent.collector.signals import KINDS
from driveagent.model.loading import load_bundle
from driveagent.model.verdict import LOST_DATA
from driveagent.support.errors import InputError
from driveagent.training.data.split import Split, SplitBy
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.scorer import Scorer, load_scorers
from driveagent.training.methods.catalogue import HEALTH_TREE, default_recipe
from driveagent.training.recipe import USUAL_SPLIT_AGES, Recipe


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave, with their values."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def chosen_settings(arguments: Namespace) -> Settings:
    """The decision settings from the command line. Raises InputError if they conflict."""
    settings = Settings(**(named := given(arguments, Settings._fields)))
    if settings.decision != "hao" and settings.votes:
        raise InputError("--votes is for --decision hao; add that, or leave it out")
    if settings.decision == "hao" and (extra := sorted(named.keys() - {"decision", "p", "voters", "votes"})):
        raise InputError(f"--decision hao has no --{extra[0].replace('_', '-')}; leave it out")
    if (settings.votes or 0) > settings.voters:
        raise InputError("--votes is above --voters, so no drive could be flagged; lower it")
    return settings


def chosen_recipe(arguments: Namespace) -> Recipe:
    """The training recipe from the command line. Raises InputError if its options conflict."""
    defaults = default_recipe(arguments.kind, arguments.method, arguments.label)
    recipe = replace(defaults, **given(arguments, (field.name for field in fields(Recipe))))
    if recipe.label == LOST_DATA and recipe.annual_failure_rate:
        raise InputError("--annual-failure-rate corrects a risk of failure, and --label lost-data gives none")
    if recipe.label == LOST_DATA and recipe.replace_rules:
        raise InputError("--replace-rules takes a risk of failure, and --label lost-data gives none")
    if recipe.method == HEALTH_TREE and recipe.background:
        raise InputError("--background would mix a second forest into the health degree; leave it out")
    if recipe.look_ahead > recipe.failure_window:
        raise InputError("--look-ahead is beyond --failure-window, which leaves no day to learn; lower it")
    if recipe.floor > recipe.critical:
        raise InputError(f"--floor {recipe.floor:g} is above --critical {recipe.critical:g}; set both")
    return replace(recipe, split_age=USUAL_SPLIT_AGES[recipe.kind]) if recipe.split_age == 0 else recipe


def chosen_split(arguments: Namespace) -> Split | None:
    """The split from --split and --test-from, or None if neither was given."""
    by: SplitBy | None = arguments.split or ("time" if arguments.test_from else None)
    if (by == "time") != bool(arguments.test_from):
        raise InputError("--split time and --test-from DATE go together")
    return Split(by, arguments.test_from) if by else None


def chosen_scorers(arguments: Namespace) -> dict[str, Scorer]:
    """Loads the model for each kind of drive, from --model or else the builtin one."""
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
