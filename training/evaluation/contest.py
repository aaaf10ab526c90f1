"""Sets a bundle beside its rivals on the same drives, and says whether it is better."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import polars as pl

from driveagent.model.wording import plural
from driveagent.training.statistics import Z
from driveagent.training.text_tables import TextTable

Verdict = Literal["better", "worse", "too_few"]
LEVELS = ("warning", "critical")
_ROW_TITLES = {"bundle": "this bundle", "builtin": "built-in", "none": "no model"}
_IS_HEALTHY = pl.col("healthy_days") > 0


class Entry(NamedTuple):
    """One bundle, or the rules alone, and what it made of each drive in the test."""

    # For the JSON, and for a sentence.
    key: str
    title: str
    version: str | None
    # A row for each drive, in the same order in every entry: serial_number, failed, healthy_days,
    # alerted_days, and whether it reached `warning` and `critical` before its failure or while healthy.
    drives: pl.DataFrame


class Weights(NamedTuple):
    """What the verdict weighs."""

    # How many healthy drives under alert are as bad as one failure that came unannounced.
    miss_cost: float = 20
    # With fewer failed or healthy drives, no bundle is called better.
    fewest_drives: int = 15
    # How many of the fleet's healthy drives each one in the test stands for.
    healthy_drive: float = 1.0
    # What a failure is called, in the plural.
    failures: str = "failures"


@dataclass(frozen=True)
class Record:
    """How one entry did. Without a version, it is the rules alone."""

    version: str | None
    failed_drives: int
    caught: int
    healthy_drives: int
    alerted_drives: int
    healthy_days: int
    alerted_days: int
    caught_critical: int
    critical_drives: int

    def at(self, level: str) -> tuple[int, int]:
        """The failures caught, and the healthy drives alerted, at this level or above."""
        if level == "critical":
            return self.caught_critical, self.critical_drives
        return self.caught, self.alerted_drives


@dataclass(frozen=True)
class Contest:
    verdict: Verdict
    # The verdict as a sentence.
    summary: str
    # By the entries' keys.
    side_by_side: dict[str, Record]


def judge(own: Entry, rivals: Sequence[Entry], weights: Weights) -> Contest:
    """The verdict on an entry. To be better, it must beat the first rival and lose to none."""
    records = {each.key: record_of(each) for each in (own, *rivals)}
    mine, first = records[own.key], records[rivals[0].key]
    leads = {(each.key, level): _lead(own, each, level, weights) for each in rivals for level in LEVELS}

    def figures(rival: Entry, level: str) -> str:
        """The entry's counts against the rival's, in words."""
        (caught, alerted), (theirs, their_alerts) = mine.at(level), records[rival.key].at(level)
        return (
            f"at {level}, {own.title} caught {caught:,} of {mine.failed_drives:,} {weights.failures} against "
            f"{theirs:,}, and alerted {plural(alerted, 'healthy drive')} against {their_alerts:,}."
        )

    for rival in reversed(rivals):
        for level in LEVELS:
            if leads[rival.key, level] <= -Z:
                return Contest("worse", f"Worse than {rival.title}: {figures(rival, level)}", records)
    rival = rivals[0]
    margins = {level: leads[rival.key, level] for level in LEVELS}
    has_enough = min(mine.failed_drives, mine.healthy_drives) >= weights.fewest_drives
    loses_nothing = min(margins.values()) >= 0 and mine.caught_critical >= first.caught_critical
    if has_enough and loses_nothing and (won := [level for level in LEVELS if margins[level] >= Z]):
        return Contest("better", f"Better than {rival.title}: {figures(rival, won[0])}", records)
    if not mine.failed_drives:
        summary = f"Too few {weights.failures} to tell: none of the drives that make a fair test has one."
        return Contest("too_few", summary, records)
    lacking = "healthy drives" if mine.healthy_drives < weights.fewest_drives <= mine.failed_drives else None
    level = "critical" if margins["warning"] >= Z and not loses_nothing else "warning"
    summary = f"Too few {lacking or weights.failures} to tell it from {rival.title}: {figures(rival, level)}"
    return Contest("too_few", summary, records)


def _lead(own: Entry, rival: Entry, level: str, weights: Weights) -> float:
    """How much less the entry costs than its rival at a level, in standard errors.

    Only the drives on which they differ count, as in McNemar's test, and one more failure is allowed for.
    """
    differences = own.drives.with_columns(more=own.drives[level].cast(int) - rival.drives[level].cast(int))
    catches = differences.filter("failed")["more"] * float(weights.miss_cost)
    alarms = differences.filter(_IS_HEALTHY)["more"] * float(weights.healthy_drive)
    variance = float((catches**2).sum()) + float((alarms**2).sum()) + weights.miss_cost**2
    return (float(catches.sum()) - float(alarms.sum())) / math.sqrt(variance)


def record_of(entry: Entry) -> Record:
    """An entry's counts."""
    failed, healthy = entry.drives.filter("failed"), entry.drives.filter(_IS_HEALTHY)
    return Record(
        entry.version,
        failed_drives=len(failed),
        caught=int(failed["warning"].sum()),
        healthy_drives=len(healthy),
        alerted_drives=int(healthy["warning"].sum()),
        healthy_days=int(healthy["healthy_days"].cast(pl.Int64).sum()),
        alerted_days=int(healthy["alerted_days"].cast(pl.Int64).sum()),
        caught_critical=int(failed["critical"].sum()),
        critical_drives=int(healthy["critical"].sum()),
    )


def table(records: Mapping[str, Record]) -> TextTable:
    """The entries' counts, side by side."""
    one = next(iter(records.values()))
    rows = [
        (
            _ROW_TITLES.get(key, key),
            *(f"{count:,}" for count in (each.caught, each.caught_critical)),
            *(f"{count:,}" for count in (each.alerted_drives, each.critical_drives)),
        )
        for key, each in records.items()
    ]
    return TextTable(
        f"Side by side, on the same {one.failed_drives:,} failed and {one.healthy_drives:,} healthy drives",
        [("", "caught", "as critical", "healthy alerted", "as critical"), *rows],
    )
