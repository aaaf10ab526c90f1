"""Li et al.'s three ways to keep a model fresh, through the function that `retrain` fits with.

python -m benchmarks.server_strategies HISTORY.parquet

Half of the drives train, and the other half are judged on each day by the newest bundle from before it.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from driveagent.server.jobs.retraining import fit, split_drives, window_days
from driveagent.training import statistics
from driveagent.training.data.dataset import DataSet, load, open_data
from driveagent.training.data.follow_up import HORIZON_DAYS
from driveagent.training.data.split import IS_FAILING, Split, with_outcomes
from driveagent.training.evaluation import decisions
from driveagent.training.evaluation.score import score
from driveagent.training.evaluation.scorer import load_scorers
from driveagent.training.output import print_rows, say
from driveagent.training.recipe import DEFAULTS
from driveagent.training.scratch import scratch_folder
from driveagent.training.text_tables import percent

TEST_DAYS = 84
# The days from one training to the next.
CYCLES = {"accumulating": 28, "replacing": 7, "fixed": TEST_DAYS}
# A sixth of the default sample, as there are many bundles to fit.
RECIPE = replace(DEFAULTS["hdd"], sample_rows=100_000)


def levels(tested: DataSet, model: str, start: date, days: int, scratch: Path) -> pl.DataFrame:
    """The level that a model gives each tested drive on so many days from `start`."""
    settings, out = decisions.Settings(population="fleet"), scratch / "levels.parquet"
    score(tested, load_scorers({"hdd": model}), settings, Split("time", start), out)
    return pl.read_parquet(out).filter(pl.col("date") < start + timedelta(days))


def retrained(
    learning: pl.LazyFrame, tested: DataSet, strategy: str, first: date, scratch: Path
) -> pl.DataFrame:
    """The levels from a strategy's bundles, each of which serves for one cycle."""
    parts, cycle = [], CYCLES[strategy]
    for start in (first + timedelta(days) for days in range(0, TEST_DAYS, cycle)):
        fit(learning, RECIPE, strategy, window_days(strategy, None), start, scratch / "bundle")
        parts.append(levels(tested, str(scratch / "bundle"), start, cycle, scratch))
    return pl.concat(parts)


def cells(judged: pl.DataFrame, outcomes: pl.DataFrame) -> tuple[str, str]:
    """The failures caught, and the share of healthy days under alert."""
    alerted = pl.col("level").is_in(["warning", "critical"])
    drives = (
        judged.join(outcomes, on=["serial_number", "date"])
        .group_by("serial_number")
        .agg(
            pl.any("failing"),
            pl.sum("healthy"),
            caught=(alerted & pl.col("failing")).any(),
            alerted=(alerted & pl.col("healthy")).sum(),
        )
    )
    share = statistics.share_of_days(drives["alerted"], drives["healthy"])
    return f"{drives['caught'].sum()} of {drives['failing'].sum()}", percent(share, 2)


def main(file: Path) -> None:
    """Prints the strategies' figures, beside those of no model."""
    history = pl.scan_parquet(file).with_columns(pl.col("date").cast(pl.Date))
    first = history.select(pl.max("date")).collect().item() - timedelta(HORIZON_DAYS + TEST_DAYS - 1)
    learning, held_out = (each.collect().lazy() for each in split_drives(history, range(50)))
    rows = [("", "caught", "healthy days alerted")]
    with (
        scratch_folder() as scratch,
        open_data([held_out], RECIPE.signals | decisions.needed_signals({})) as tested,
    ):
        outcomes = pl.concat(
            with_outcomes(load(each)).select("serial_number", "date", "healthy", failing=IS_FAILING)
            for each in tested.partitions
        )
        for strategy, cycle in CYCLES.items():
            judged = retrained(learning, tested, strategy, first, scratch)
            rows.append((f"{strategy}, for {cycle} days each", *cells(judged, outcomes)))
        rows.append(("no model", *cells(levels(tested, "none", first, TEST_DAYS, scratch), outcomes)))
    say(f"The {TEST_DAYS} days from {first}, at warning or above")
    print_rows(rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
