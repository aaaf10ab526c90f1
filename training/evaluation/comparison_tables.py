"""A comparison as notes and tables of text."""

from __future__ import annotations

from collections.abc import Iterator

from driveagent.model.wording import plural
from driveagent.support.terminal import shorten
from driveagent.training.evaluation import contest
from driveagent.training.evaluation.compare import FLAGGED_SHARE, Comparison, Result
from driveagent.training.evaluation.forest_study import FOLDS, Area, ForestStudy
from driveagent.training.methods.catalogue import TREE_METHODS
from driveagent.training.text_tables import TextTable, decimal, percent


def notes(comparison: Comparison) -> Iterator[str]:
    """The sentences above the tables: the verdict, what was tested, and which methods were left out."""
    yield comparison.summary
    share = comparison.healthy_share
    yield (
        f"Tested on {comparison.tested_on}: {comparison.failed_drives:,} failed, and "
        f"{comparison.healthy_drives:,} healthy{f' (a random {share * 100:g}%)' if share < 1 else ''} "
        f"with {plural(comparison.healthy_days, 'drive-day')}. In brackets: 95% intervals."
    )
    if set(comparison.methods) - set(TREE_METHODS):
        yield "A method with * runs only on the server."
    for method, reason in comparison.left_out.items():
        yield f"{method} is left out: {reason}"
    yield from comparison.cautions


def tables(comparison: Comparison) -> Iterator[TextTable]:
    """The comparison's results as tables of text."""
    title, (header, *rows), _ = contest.table(comparison.side_by_side)
    verdicts = (comparison.verdicts.get(key, "").replace("_", " ") for key in comparison.side_by_side)
    yield TextTable(title, [(*header, "verdict"), *((*row, word) for row, word in zip(rows, verdicts))])
    results = {
        **{name if name in TREE_METHODS else f"{name} *": each for name, each in comparison.methods.items()},
        **{f"rule: {name}": each for name, each in comparison.baselines.items()},
    }
    yield TextTable(
        "Failures caught 1 to 30 days ahead, and the healthy under alert, at warning or above",
        [
            ("", "caught", "healthy days", "healthy drives", "AUROC a week ahead"),
            *((name, *_cells(result)) for name, result in results.items()),
        ],
    )
    if comparison.caught_in_folds:
        yield TextTable(
            f"In folds of the training drives: the model alone, flagging {FLAGGED_SHARE:.1%} of healthy days",
            [("", "caught"), *((name, percent(each)) for name, each in comparison.caught_in_folds.items())],
        )
    if comparison.forest:
        yield from _forest_tables(comparison.forest)


def _cells(result: Result) -> tuple[str, ...]:
    """One method's figures, as cells of the main table."""
    alerts = percent(result.caught), percent(result.alerted_days, 2), percent(result.alerted_drives)
    return *alerts, decimal(result.auroc.get(7), 3)


def _forest_tables(study: ForestStudy) -> Iterator[TextTable]:
    """The random forest's AUROC by look-ahead and by drive model, as tables."""
    rows = [
        (
            plural(each.days, "day"),
            _format_auroc(each.within),
            f"{each.published or '-'}",
            _format_auroc(each.exactly),
        )
        for each in study.look_aheads
    ]
    yield TextTable(
        f"The random forest's AUROC in {FOLDS} folds of the training drives "
        f"({study.failed_drives:,} failed), ± standard deviation",
        [("look-ahead", "failure within it", "Pinciroli et al.", "failure at its end"), *rows],
    )
    if len(study.across_models) > 1:
        # The columns go by number, as the models' names do not fit above them.
        header = ("tested on", *(f"by {number + 1}" for number in range(len(study.across_models))), "by all")
        rows_by_model = [
            (f"{number + 1} {shorten(model, 19)}", *map(_format_auroc, areas.values()))
            for number, (model, areas) in enumerate(study.across_models.items())
        ]
        yield TextTable(
            "The same on the failure's day, by the drive model that trained it", [header, *rows_by_model]
        )


def _format_auroc(area: Area | None) -> str:
    return f"{area.mean:.3f}±{area.deviation:.3f}" if area else "-"
