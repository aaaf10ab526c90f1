"""An evaluation as tables of text, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from driveagent.model.wording import plural
from driveagent.training.evaluation import baselines
from driveagent.training.evaluation.evaluate import Evaluation, Figures
from driveagent.training.text_tables import TextTable, decimal, percent

TITLES = {
    "warning": "driveagent: warning or above",
    "warning_fleet": "the same, sorted as one fleet",
    "critical": "driveagent: critical",
    "watch": "driveagent: watch or above",
    **baselines.TITLES,
}
_P = (
    "Each day the drives are sorted by score, and only the top p percent can reach warning. "
    "A higher p catches more failures, and alerts on more healthy drives."
)
# The title, the setting's name and the note.
_SWEEPS = {
    "floor": (
        "Threshold, with no sorting",
        "floor",
        "The floor is the lowest risk at which the model raises an alert: 0.03 is a chance of 3% that the "
        "drive fails within 30 days. The rules alert whatever it is.",
    ),
    "p_host": (
        "Top p percent, on a lone host",
        "p",
        f"{_P} A lone host sorts against the bundle's own fleet.",
    ),
    "p_fleet": ("Top p percent, sorted as one fleet", "p", f"{_P} Here they are sorted among each other."),
    "voters": (
        "Voters, over daily readings (this cannot measure the hourly vote)",
        "voters",
        "A majority of so many readings must agree before the model raises an alert.",
    ),
}
_AUROC = (
    "The AUROC is the chance that a drive which fails so many days later has a higher score than a healthy "
    "one. 0.5 is a coin toss, and 1 is perfect."
)
_EARLY = (
    "The first two are the shares of failed drives that were under alert by then. Precision is the share of "
    "alerted drives that failed within 30 days."
)
_MAIN = ("caught", "healthy days alerted", "healthy drives alerted")


def headline(evaluation: Evaluation) -> str:
    """The sentence that says which drives were tested, and how many."""
    overall = evaluation.overall
    return (
        f"Tested on {evaluation.tested_on}: {overall.failed_drives:,} failed, and {overall.healthy_drives:,} "
        f"healthy with {plural(overall.healthy_days, 'drive-day')}. In brackets: 95% intervals."
    )


def tables(evaluation: Evaluation) -> Iterator[TextTable]:
    """The evaluation's results as tables of text, the main one first."""
    alerts = {title: evaluation.overall.alerts[name] for name, title in TITLES.items()}
    yield _main_table("Failures caught 1 to 30 days ahead, and false alarms", "", alerts)
    yield TextTable(
        "How early, and how sure",
        [
            ("", "7 days ahead", "at last reading", "days' warning", "precision"),
            *(
                (
                    title,
                    percent(each.caught_7d, 0),
                    percent(each.caught_last, 0),
                    decimal(each.warning_days, 0),
                    percent(each.precision, 0),
                )
                for title, each in alerts.items()
            ),
        ],
        _EARLY,
    )
    if any(evaluation.auroc.values()):
        rows = [(plural(lead, "day"), decimal(area, 3)) for lead, area in evaluation.auroc.items()]
        yield TextTable("Ranking", [("look-ahead", "AUROC"), *rows], _AUROC)
    if evaluation.calibration:
        bands = [
            (
                f"{band.low:.1%} to {band.high:.1%}",
                f"{band.days:,}",
                f"{band.predicted:.2%}",
                percent(band.observed, 2),
            )
            for band in evaluation.calibration
        ]
        header = ("risk", "drive-days", "predicted", "failed within 30 days")
        yield TextTable(
            "Calibration", [header, *bands], "Where the risks are right, the last two columns agree."
        )
    for vendor, group in evaluation.vendors.items() if len(evaluation.vendors) > 1 else ():
        title = f"{vendor}: {group.failed_drives:,} failed, {group.healthy_drives:,} healthy"
        yield _main_table(
            title, "", {TITLES[name]: group.alerts[name] for name in ("warning", *baselines.TITLES)}
        )
    for name, figures in evaluation.sweeps.items():
        title, label, note = _SWEEPS[name]
        by_value = {f"{value:g}": each for value, each in figures.items()}
        yield _main_table(title, label, by_value)._replace(note=note)


def _main_table(title: str, label: str, figures: Mapping[str, Figures]) -> TextTable:
    """A table of failures caught and false alarms, with a row for each entry of `figures`."""
    rows = [
        (name, percent(each.caught), percent(each.alerted_days, 2), percent(each.alerted_drives, 2))
        for name, each in figures.items()
    ]
    return TextTable(title, [(label, *_MAIN), *rows])
