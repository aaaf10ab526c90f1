"""`driveagent-train evaluate`: how the daemon's decisions would have served on drives with known outcomes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from driveagent.collector.signals import KINDS
from driveagent.model.verdict import severity
from driveagent.model.wording import NO_COUNTERS, plural
from driveagent.support.errors import InputError
from driveagent.training import statistics
from driveagent.training.data.dataset import SIMULATED, DataSet, map_partitions
from driveagent.training.data.follow_up import HORIZON_DAYS
from driveagent.training.data.split import Split, tested_drives, with_outcomes
from driveagent.training.evaluation import baselines, decisions
from driveagent.training.evaluation.counts import LOOK_AHEADS, RISK_BANDS, Alarm, Tally, tally_partition
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.score import assess_all
from driveagent.training.evaluation.scorer import Scorer, builtin
from driveagent.training.fitting.learnt_drives import overlap
from driveagent.training.statistics import Estimate

SWEEPS = {
    "floor": (0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5),
    "p": (0.1, 0.25, 0.5, 1, 2, 4),
    "voters": (1, 3, 5, 11),
}


@dataclass(frozen=True)
class Figures:
    """The accuracy of one way to raise alerts. A figure is None if there is no drive to measure it on."""

    # Failed drives under alert on some day 1 to 30 days before the failure; 7 to 30; and at the last reading.
    caught: Estimate | None
    caught_7d: Estimate | None
    caught_last: Estimate | None
    # The median, from the first alert within those 30 days.
    warning_days: Estimate | None
    # Caught failures, among those and the healthy drives that were alerted, without the data's last 30 days.
    precision: Estimate | None
    alerted_days: Estimate | None
    alerted_drives: Estimate | None


@dataclass(frozen=True)
class Group:
    """The figures for a group of drives: all of them, or one vendor's."""

    failed_drives: int
    healthy_drives: int
    healthy_days: int
    # For warning, critical, watch, warning_fleet, and the baselines.
    alerts: dict[str, Figures]


@dataclass(frozen=True)
class Band:
    """The predicted and the observed failure rate in one range of risk."""

    low: float
    high: float
    days: int
    predicted: float
    observed: Estimate | None


@dataclass(frozen=True)
class Evaluation:
    tested_on: str
    # Versions by kind.
    bundles: dict[str, str]
    overall: Group
    vendors: dict[str, Group]
    # By look-ahead in days.
    auroc: dict[int, Estimate | None]
    calibration: list[Band]
    # Entry n is the share of failures that were warned of at least n + 1 days ahead.
    lead_times: dict[str, list[float]]
    # By the setting and its value.
    sweeps: dict[str, dict[float, Figures]]
    # What about the data may make the figures mislead.
    cautions: list[str]


def needed_signals(scorers: Mapping[str, Scorer]) -> set[str]:
    """The signals that the rules, these models, the built-in ones and the baselines read."""
    return decisions.needed_signals(scorers).union(baselines.COLUMNS, decisions.needed_signals(builtin()))


def training_split(scorer: Scorer, data: DataSet) -> Split | None:
    """The split that the bundle was trained with, if it was trained on some of these drive-days."""
    learnt = overlap(scorer.path, data)
    return learnt.split if learnt and len(learnt.in_test(Split("none"))) else None


def evaluate(
    data: DataSet,
    scorers: Mapping[str, Scorer],
    split: Split,
    settings: Settings = Settings(),  # noqa: B008
    kind: str | None = None,
    sweep: bool = True,
) -> Evaluation:
    """Measures how the models and rules would have done on the split's test drives.

    `kind` limits it to one kind of drive, and `sweep` also tries other thresholds and voters.
    """
    return evaluate_by_drive(data, scorers, split, settings, (kind,) if kind else KINDS, sweep)[0]


def evaluate_by_drive(
    data: DataSet,
    scorers: Mapping[str, Scorer],
    split: Split,
    settings: Settings,
    kinds: Sequence[str],
    sweep: bool,
) -> tuple[Evaluation, pl.DataFrame]:
    """`evaluate`, and each drive's outcome, with the columns that `contest.Entry` describes."""
    main = {level: Alarm(settings, severity(level)) for level in ("warning", "critical", "watch")}
    main["warning_fleet"] = Alarm(settings._replace(population="fleet"), severity("warning"))
    swept = _sweeps(settings) if sweep and scorers else {}
    alarms = {**main, **{f"{name}={value}": each for name in swept for value, each in swept[name].items()}}
    prepare = partial(_prepare, split=split, kinds=kinds)
    with assess_all(data, scorers, [alarm.settings for alarm in alarms.values()], prepare) as assessed:
        work = partial(tally_partition, assessed=assessed, alarms=alarms, split=split)
        parts = [part for part in map_partitions(data, work, "measuring") if part]
    tally = Tally(*(pl.concat(frames) for frames in zip(*parts)))
    drives, names = tally.drives.sort("serial_number"), [*main, *baselines.BASELINES]
    overall = _group(drives, tally.alerts, names)
    if not overall.failed_drives and not overall.healthy_drives:
        raise InputError(
            f"among {split}, no drive-day has a known outcome: none comes before a failure, and no drive "
            f"is followed for {HORIZON_DAYS} days more; `driveagent-train score` needs no outcomes"
        )
    scores = tally.scores.group_by("step").sum().sort("step")
    evaluation = Evaluation(
        tested_on=f"{split} (simulated data)" if SIMULATED in drives["vendor"] else str(split),
        bundles={each: scorers[each].bundle.version for each in scorers if each in drives["kind"]},
        overall=overall,
        vendors={
            vendor: _group(drives.filter(vendor=vendor), tally.alerts, names)
            for vendor in sorted(set(drives["vendor"]))
        },
        auroc={
            lead: statistics.auroc(scores[str(lead)], scores["healthy"], overall.healthy_drives)
            for lead in LOOK_AHEADS
        },
        calibration=_calibration(tally.bands),
        lead_times={
            name: _lead_times(tally.alerts.filter(name=name), overall.failed_drives) for name in names
        },
        sweeps={
            name: {
                value: _figures(drives, tally.alerts.filter(name=f"{name}={value}")) for value in swept[name]
            }
            for name in swept
        },
        cautions=list(_cautions(drives)),
    )
    return evaluation, _outcomes(drives, tally.alerts)


def _outcomes(drives: pl.DataFrame, alerts: pl.DataFrame) -> pl.DataFrame:
    """For each drive, its outcome, and the levels that it reached before its failure or while healthy."""
    counted = alerts.filter(pl.col("warning_days").is_not_null() | (pl.col("alerted_days") > 0))
    reached = {
        level: pl.col("serial_number").is_in(counted.filter(name=level)["serial_number"].implode())
        for level in ("warning", "critical")
    }
    joined = drives.join(alerts.filter(name="warning"), on="serial_number", how="left", maintain_order="left")
    return joined.select(
        "serial_number", "failed", "healthy_days", pl.col("alerted_days").fill_null(0), **reached
    )


def _cautions(drives: pl.DataFrame) -> Iterator[str]:
    """Warnings about missing labels, failures without earlier readings, and drives without counters."""
    if not drives["is_labelled"].any():
        yield (
            "No drive is marked as failed, so all count as healthy. Failures come from a column named "
            "failure, or from Alibaba's label file."
        )
    if unseen := len(drives.filter("is_labelled", failed=False)):
        yield (
            f"Left out: {plural(unseen, 'failed drive')} with no reading 1 to {HORIZON_DAYS} days before the "
            "failure. The first row with failure = 1 is taken for its day."
        )
    if unjudged := len(drives.filter(is_judged=False)):
        yield NO_COUNTERS.format(plural(unjudged, "drive"))


def _prepare(days: pl.DataFrame, split: Split, kinds: Sequence[str]) -> pl.DataFrame:
    """Keeps a partition's test drives, and adds their outcomes and the baselines' alerts."""
    is_snapshot = days["drive"].n_unique() == len(days)
    days = tested_drives(days.filter(pl.col("kind").is_in(kinds)), split)
    return with_outcomes(days, is_snapshot).with_columns(**baselines.BASELINES)


def _sweeps(settings: Settings) -> dict[str, dict[float, Alarm]]:
    """The alarms for each value of each setting that is varied: the floor, `p` and the voters."""

    def alarm(changed: Settings) -> Alarm:
        """The alarm at `warning` under these settings."""
        return Alarm(changed, severity("warning"))

    voters = {count: alarm(settings._replace(voters=int(count), votes=None)) for count in SWEEPS["voters"]}
    in_fleet = {p: alarm(settings._replace(p=p, population="fleet")) for p in SWEEPS["p"]}
    if settings.decision == "hao":
        return {"p_fleet": in_fleet, "voters": voters}
    # The threshold is swept alone: with no sort, and no critical level that flags a drive from below it.
    alone = settings._replace(population="none", critical=float("inf"))
    return {
        "floor": {floor: alarm(alone._replace(floor=floor, loss_floor=floor)) for floor in SWEEPS["floor"]},
        "p_host": {p: alarm(settings._replace(p=p, population="reference")) for p in SWEEPS["p"]},
        "p_fleet": in_fleet,
        "voters": voters,
    }


def _group(drives: pl.DataFrame, alerts: pl.DataFrame, names: list[str]) -> Group:
    """The drive counts, and each named alarm's figures, for these drives."""
    return Group(
        failed_drives=int(drives["failed"].sum()),
        healthy_drives=int((drives["healthy_days"] > 0).sum()),
        healthy_days=int(drives["healthy_days"].cast(pl.Int64).sum()),
        alerts={name: _figures(drives, alerts.filter(name=name)) for name in names},
    )


def _figures(drives: pl.DataFrame, alerts: pl.DataFrame) -> Figures:
    """One alarm's accuracy on these drives, from its alerts."""
    joined = drives.join(alerts, on="serial_number", how="left", maintain_order="left")
    warning_days, alerted_days = joined["warning_days"], joined["alerted_days"].fill_null(0)
    failed, healthy = int(joined["failed"].sum()), int((joined["healthy_days"] > 0).sum())
    caught, alerted = warning_days.count(), int((alerted_days > 0).sum())
    right, wrong = int(joined["was_right"].sum()), int(joined["was_wrong"].sum())
    return Figures(
        caught=statistics.proportion(caught, failed),
        caught_7d=statistics.proportion(int((warning_days >= 7).sum()), failed),
        caught_last=statistics.proportion(int(joined["at_last_reading"].sum()), failed),
        warning_days=statistics.median(warning_days, limits=(1, HORIZON_DAYS)),
        precision=statistics.proportion(right, right + wrong) if failed and healthy else None,
        alerted_days=statistics.share_of_days(alerted_days, joined["healthy_days"]),
        alerted_drives=statistics.proportion(alerted, healthy),
    )


def _calibration(bands: pl.DataFrame) -> list[Band]:
    """The predicted and the observed failure rate in each band of risk."""
    edges = (0.0, *RISK_BANDS, 1.0)
    by_band = bands.sort("band", "risk", "days", "failing").partition_by("band", as_dict=True)
    return [
        Band(
            low=edges[band],
            high=edges[band + 1],
            days=(days := int(own["days"].cast(pl.Int64).sum())),
            predicted=float(f"{float(own['risk'].sum()) / days:.6g}"),
            observed=statistics.share_of_days(own["failing"], own["days"]),
        )
        for (band,), own in by_band.items()
    ]


def _lead_times(alerts: pl.DataFrame, failed: int) -> list[float]:
    """The share of failures that were warned of at least 1, 2, ... 30 days ahead."""
    leads = range(1, HORIZON_DAYS + 1) if failed else ()
    return [int((alerts["warning_days"] >= lead).sum()) / failed for lead in leads]
