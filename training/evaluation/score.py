"""`driveagent-train score`: a risk, a level and a score for every drive-day."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from driveagent.model.bundle import Bundle
from driveagent.model.verdict import LEVELS, LOST_DATA
from driveagent.support.errors import InputError
from driveagent.training.data.dataset import DataSet, Partition, load, map_partitions
from driveagent.training.data.split import Split, is_tested, tested_drives
from driveagent.training.evaluation import decisions, hao
from driveagent.training.evaluation.decisions import Settings
from driveagent.training.evaluation.scorer import Scorer
from driveagent.training.output import warn
from driveagent.training.scratch import scratch_folder

Prepare = Callable[[pl.DataFrame], pl.DataFrame]


class Assessed(NamedTuple):
    """A data set whose scores are known, so that any of the settings can be decided cheaply."""

    folder: Path
    bundles: Mapping[str, Bundle]
    cut_offs: Mapping[Settings, pl.DataFrame]

    def load(self, partition: Partition) -> pl.DataFrame | None:
        """A partition's scored rows, or None if it has no drive under test."""
        file = self.folder / f"{partition.number}.assessed"
        return pl.read_ipc(file) if file.exists() else None

    def levels(self, days: pl.DataFrame, settings: Settings) -> pl.Series:
        """Each row's level under these settings."""
        if settings.decision == "hao":
            return hao.decide(days, settings, self.cut_offs[settings])
        return decisions.decide(days, self.bundles, settings, self.cut_offs.get(settings))


@contextmanager
def assess_all(
    data: DataSet, scorers: Mapping[str, Scorer], all_settings: Sequence[Settings], prepare: Prepare
) -> Iterator[Assessed]:
    """Scores every partition into a scratch folder, and finds the fleet's daily cut-offs.

    Levels are decided in a second pass, as a cut-off needs all scores of its day. `prepare` chooses a
    partition's drives, and may add columns.
    """
    bundles = {kind: scorer.bundle for kind, scorer in scorers.items()}
    sorting = [settings for settings in all_settings if settings.sorts_fleet]
    floors = [settings.thresholds(bundle).floor for settings in sorting for bundle in bundles.values()]
    # The floor decides whether the stand-in rules apply.
    scorers = {
        kind: each._replace(bundle=each.bundle._replace(thresholds=all_settings[0].thresholds(each.bundle)))
        for kind, each in scorers.items()
    }
    with scratch_folder() as folder:
        work = partial(
            assess_partition,
            scorers=scorers,
            prepare=prepare,
            folder=folder,
            floor=min(floors, default=float("inf")),
        )
        if not (parts := [part for part in map_partitions(data, work, "scoring") if part is not None]):
            raise InputError("no drive of the data is left to judge; check --kind, or try --split none")
        counts = pl.concat(parts)
        _warn_of_unused(all_settings[0], {kind: bundles[kind] for kind in counts["kind"].unique().sort()})
        yield Assessed(folder, bundles, {each: _cut_offs(counts, bundles, each) for each in sorting})


def _cut_offs(counts: pl.DataFrame, bundles: Mapping[str, Bundle], settings: Settings) -> pl.DataFrame:
    """Each day's cut-off for each kind of drive, from the counts of its scores."""
    find = hao.cut_offs if settings.decision == "hao" else decisions.fleet_cut_offs
    return find(counts, bundles, settings)


def _warn_of_unused(settings: Settings, bundles: Mapping[str, Bundle]) -> None:
    """Warns if --floor or --critical was given for a bundle that predicts lost data."""
    kinds = " and ".join(kind for kind, bundle in bundles.items() if bundle.predicts == LOST_DATA)
    if kinds and settings.loss_floor is None and (settings.floor, settings.critical) != (None, None):
        warn(f"--floor and --critical are not applied to {kinds} scores for lost data; see --loss-floor")


def assess_partition(
    partition: Partition, scorers: Mapping[str, Scorer], prepare: Prepare, folder: Path, floor: float
) -> pl.DataFrame | None:
    """Scores one partition into a file, and returns its counts of scores by day."""
    if not len(days := prepare(load(partition))):
        return None
    assessed = decisions.assess(days, scorers).drop(partition.signals)
    assessed.write_ipc(folder / f"{partition.number}.assessed", compression="lz4")
    return decisions.count_scores(assessed, floor)


def score(data: DataSet, scorers: Mapping[str, Scorer], settings: Settings, split: Split, out: Path) -> None:
    """Writes serial_number, date, risk, level and score, a drive's days together and in order."""
    with assess_all(data, scorers, [settings], partial(tested_drives, split=split)) as assessed:
        work = partial(decide_partition, assessed=assessed, settings=settings, split=split)
        files = list(filter(None, map_partitions(data, work, "deciding")))
        pl.scan_parquet(files, glob=False).sink_parquet(out)


def decide_partition(
    partition: Partition, assessed: Assessed, settings: Settings, split: Split
) -> Path | None:
    """Writes one partition's risks, levels and scores to a Parquet file, and returns its path."""
    if (days := assessed.load(partition)) is None:
        return None
    levels = pl.Series("level", LEVELS).gather(assessed.levels(days, settings))
    file = assessed.folder / f"{partition.number}.parquet"
    days.select("serial_number", "date", "risk", levels, "score").filter(is_tested(split)).write_parquet(
        file, compression="lz4"
    )
    return file
