"""The report's plots."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from driveagent.model.features import parse_feature
from driveagent.model.wording import label, plural
from driveagent.training.evaluation import baselines
from driveagent.training.evaluation.evaluate import Evaluation
from driveagent.training.evaluation.evaluation_tables import TITLES

MOST_FEATURES = 14
BLUE = "#0072b2"
# Okabe and Ito's colours, and shapes, so that no reader needs the colour.
STYLES = {
    "warning": (BLUE, "o"),
    "critical": ("#000000", "X"),
    "smartd": ("#e69f00", "s"),
    "backblaze": ("#cc79a7", "D"),
    "scrutiny": ("#d55e00", "^"),
    "growth": ("#009e73", "v"),
}
_OPERATIONS = {
    "value": "",
    "delta": ": change in {}",
    "rate": ": daily change over {}",
    "rises": ": rises in {}",
    "quiet": ": days since the last rise",
    "steady": ": days known to be steady",
    "max": ": highest in {}",
    "mean": ": mean of {}",
}
# No place within the axes is free of curves for all data.
_BELOW: dict[str, Any] = {"loc": "outside lower center", "ncols": 2, "fontsize": 8, "frameon": False}
PERCENT = FuncFormatter(lambda share, _: f"{share * 100:g}%")


def recall_against_alerts(evaluation: Evaluation) -> Figure | None:
    """Plots the failures caught against the false alarms, for driveagent and the baselines."""
    if not evaluation.overall.failed_drives or not evaluation.overall.healthy_drives:
        return None
    figure, axes = blank_plot("healthy drive-days under alert", "failures caught")
    sweep = evaluation.sweeps.get("floor", {}).values()
    curve = [
        (each.alerted_days.value, each.caught.value) for each in sweep if each.alerted_days and each.caught
    ]
    if curve:
        axes.plot(*zip(*curve), color=BLUE, linewidth=1.2, label="driveagent at other thresholds")
    for name, (colour, marker) in STYLES.items():
        figures = evaluation.overall.alerts[name]
        if (x := figures.alerted_days) and (y := figures.caught):
            reach = [[y.value - y.low], [y.high - y.value]]
            axes.errorbar(
                x.value, y.value, reach, fmt=marker, color=colour, elinewidth=0.8, label=TITLES[name]
            )
    # Linear near 0, where a rule may well be.
    axes.set_xscale("symlog", linthresh=1e-3, linscale=0.5)
    axes.xaxis.set_major_formatter(PERCENT)
    axes.set(xlim=(0, max(axes.get_xlim()[1] * 1.3, 0.1)), ylim=(0, 1))
    figure.legend(**_BELOW)
    return figure


def lead_time(evaluation: Evaluation) -> Figure | None:
    """Plots the share of failures that were warned of, by the days before the failure."""
    if not evaluation.overall.failed_drives:
        return None
    figure, axes = blank_plot("days before the failure", "failures warned of by then")
    for name in ("warning", *baselines.TITLES):
        shares, (colour, marker) = evaluation.lead_times[name], STYLES[name]
        days, width = range(1, len(shares) + 1), 2.2 if name == "warning" else 1
        axes.plot(days, shares, color=colour, linewidth=width, marker=marker, markevery=6, label=TITLES[name])
    axes.set_ylim(0, 1)
    figure.legend(**_BELOW)
    return figure


def calibration(evaluation: Evaluation) -> Figure | None:
    """Plots the observed failure rate against the predicted risk."""
    bands = [(band.predicted, band.observed) for band in evaluation.calibration if band.observed]
    if not bands or not evaluation.overall.failed_drives:
        return None
    figure, axes = blank_plot("predicted risk", "failed within 30 days")
    axes.plot([1e-4, 1], [1e-4, 1], color="grey", linestyle="--", linewidth=1)
    for x, y in bands:
        axes.errorbar(x, y.value, [[y.value - y.low], [y.high - y.value]], fmt="o", color=BLUE)
    axes.set(xscale="log", yscale="log", xlim=(1e-4, 1), ylim=(1e-4, 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PERCENT)
        axis.set_minor_formatter(NullFormatter())
    return figure


def importance(shares: Mapping[str, float]) -> Figure | None:
    """Plots the most important features' shares of the model's gain."""
    if not (top := dict(islice(shares.items(), MOST_FEATURES))):
        return None
    figure, axes = blank_plot("share of what the model learnt", "")
    axes.barh(range(len(top)), list(top.values()), color=BLUE)
    axes.set_yticks(range(len(top)), list(map(feature_in_words, top)), fontsize=8)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PERCENT)
    return figure


def feature_in_words(name: str) -> str:
    """A feature's name for people, such as "pending sectors: change in 7 days"."""
    signal, operation, span_days = parse_feature(name)
    return label(signal) + _OPERATIONS[operation].format(plural(span_days, "day"))


def blank_plot(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.yaxis.set_major_formatter(PERCENT)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return figure, axes
