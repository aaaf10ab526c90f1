"""`driveagent-train train`: from a data set to a measured bundle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from driveagent.model.loading import MANIFEST, load_bundle
from driveagent.model.score_range import NEVER, out_of_reach
from driveagent.model.verdict import FAILURE, LOST_DATA
from driveagent.support.errors import InputError
from driveagent.training.data.dataset import DataSet, Source, open_data
from driveagent.training.data.split import Split
from driveagent.training.deep.loader import train_network
from driveagent.training.evaluation import evaluate
from driveagent.training.evaluation.contest import Contest
from driveagent.training.evaluation.evaluate import Evaluation
from driveagent.training.evaluation.failure_rate import rate_cautions
from driveagent.training.evaluation.losses import LossEvaluation
from driveagent.training.evaluation.scorer import load_scorers
from driveagent.training.evaluation.trial import Candidate, Terms, Trial, run_trial
from driveagent.training.fitting import export, learnt_drives
from driveagent.training.fitting.fit import Fit, fit
from driveagent.training.fitting.sample import draw_sample, drives_by_outcome, kinds_for_losses
from driveagent.training.methods.catalogue import default_recipe
from driveagent.training.methods.networks import NETWORKS, WEIGHTS, require_trainable
from driveagent.training.recipe import Recipe
from driveagent.training.scratch import folder_beside

_BUNDLE_FILES = (MANIFEST, "forest-*.txt", WEIGHTS, learnt_drives.FILE)
# A smaller test cannot show that a bundle misses less than one in a hundred of what the rules catch.
FAILURES_TO_REPLACE_RULES = 300
_UNTESTED = Contest("too_few", "Too few failures to tell: nothing was held out to test the bundle on.", {})


def train(
    sources: Sequence[Source], recipe: Recipe, split: Split, out: Path, credit: str = "", notice: str = ""
) -> Trial:
    """Trains a bundle, writes it to `out`, and returns how it did on the split's test part.

    An earlier bundle there stays until the new one is complete.
    """
    _require_room(out)
    if recipe.method in NETWORKS:
        require_trainable(recipe)
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    kinds = kinds_for_losses(recipe.kind) if recipe.label == LOST_DATA else [recipe.kind]
    with (
        folder_beside(out) as scratch,
        open_data(sources, recipe.signals | evaluate.needed_signals({})) as data,
    ):
        (draft := scratch / "new").mkdir()
        about, cautions = {"credit": credit, "notice": notice}, []
        if recipe.method in NETWORKS:
            train_network(data, recipe, split, draft, about)
        else:
            cautions = _write_within_reach(fit(draw_sample(data, recipe, split), recipe), draft, about)
        learnt_drives.record(draft, data, kinds, split)
        trial = _test(data, recipe, split, kinds, draft)
        if recipe.replace_rules:
            _require_rules_job(trial.contest)
        export.add_to_manifest(draft, results=trial.evaluation and _results(trial.evaluation))
        if out.exists():
            out.rename(scratch / "old")
        draft.rename(out)
    return trial._replace(cautions=trial.cautions + cautions)


def _write_within_reach(fitted: Fit, folder: Path, about: dict[str, str]) -> list[str]:
    """Writes the bundle, and raises InputError if its score cannot reach a threshold.

    The default critical threshold is turned off instead, with a caution, as the bundle can still warn.
    """
    recipe = fitted.recipe
    export.write_bundle(fitted, folder, about)
    bundle = load_bundle(folder)._replace(version="the new bundle")
    causes = out_of_reach(bundle, bundle.thresholds)
    if "floor" in causes:
        failed = drives_by_outcome(fitted.cross_validated)["failed"]
        raise InputError(
            f"{causes['floor']}: it learnt from {failed:,} failed drives; "
            "keep the built-in bundle, train on more failures, or lower the floor"
        )
    if "critical" not in causes:
        return []
    if recipe.critical != default_recipe(recipe.kind, recipe.method, recipe.label).critical:
        raise InputError(f"{causes['critical']}; lower --critical, or give 1 for never")
    export.write_bundle(fitted._replace(recipe=replace(recipe, critical=NEVER)), folder, about)
    return [f"Only the rules can make a drive critical, as {causes['critical']}. That is now 1, for never."]


def _test(data: DataSet, recipe: Recipe, split: Split, kinds: list[str], bundle: Path) -> Trial:
    """Tests the new bundle beside its rivals on the held-out data."""
    rate = recipe.annual_failure_rate
    if split.by == "none":
        return Trial(None, _UNTESTED, {}, rate_cautions(data, kinds, rate) if recipe.label == FAILURE else [])
    own = Candidate("bundle", "this bundle", load_scorers(dict.fromkeys(kinds, str(bundle))))
    return run_trial(data, own, Terms(split, tuple(kinds), recipe.label, annual_failure_rate=rate))


def _require_rules_job(contest: Contest) -> None:
    """Raises InputError unless a large test shows that the bundle catches as much as no model does."""
    own, rules = map(contest.side_by_side.get, ("bundle", "none"))
    if not own or not rules or own.failed_drives < FAILURES_TO_REPLACE_RULES:
        raise InputError(
            f"--replace-rules takes {FAILURES_TO_REPLACE_RULES} held-out failures, "
            f"and the test has {own.failed_drives if own else 0}; leave it out"
        )
    if own.caught < rules.caught:
        raise InputError(
            f"with --replace-rules the bundle catches {own.caught:,} failures, "
            f"and no model {rules.caught:,}; leave it out"
        )


def _require_room(out: Path) -> None:
    """Raises InputError if `out` exists and holds anything but a bundle."""
    if not out.exists():
        return
    if not out.is_dir() or any(not any(map(file.match, _BUNDLE_FILES)) for file in out.iterdir()):
        raise InputError(f"{out}: holds something other than a bundle; name a new folder with --out")


def _results(evaluation: Evaluation | LossEvaluation) -> dict[str, object]:
    """The evaluation's main figures, for the manifest."""
    if isinstance(evaluation, LossEvaluation):
        kinds = {
            kind: {
                "losses": each.losses,
                **{name: asdict(pick) for name, pick in each.foreseen.items() if name != "watch"},
            }
            for kind, each in evaluation.kinds.items()
        }
        return {"tested_on": evaluation.tested_on, "kinds": kinds}

    def brief(estimates: dict[str, dict[str, float] | None]) -> dict[str, float | None]:
        """The estimates' rounded values, without their intervals."""
        return {name: round(each["value"], 5) if each else None for name, each in estimates.items()}

    whole = asdict(evaluation)
    alerts = {name: brief(figures) for name, figures in whole["overall"]["alerts"].items()}
    return {
        "tested_on": evaluation.tested_on,
        **whole["overall"],
        "alerts": alerts,
        "auroc": brief(whole["auroc"]),
    }
