"""Trains on fleets that are drawn from the 2018 disks, and checks that no bundle does harm.

    python -m benchmarks.training_fleets [DATA_FOLDER]

The folder defaults to $DRIVEAGENT_SHARED/data. It exits 1 where a target is missed.
"""

from __future__ import annotations

import random
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from benchmarks.accuracy.targets import measure, value
from benchmarks.data import data_folder
from driveagent.model.loading import load_bundle
from driveagent.support.errors import InputError
from driveagent.training.data.dataset import open_data
from driveagent.training.data.split import Split
from driveagent.training.evaluation import contest, decisions
from driveagent.training.evaluation.score import score
from driveagent.training.evaluation.scorer import load_scorers
from driveagent.training.output import print_rows, say
from driveagent.training.recipe import DEFAULTS
from driveagent.training.scratch import scratch_folder
from driveagent.training.train import train

FLEETS, FEWEST_FAILURES, MOST_FAILURES = 20, 3, 300
HEALTHY_PER_FAILURE = 35
# Smaller samples than the default, as there are many bundles to fit.
SMALL_FLEET, QUARTER = (replace(DEFAULTS["hdd"], sample_rows=rows) for rows in (100_000, 200_000))
QUARTER_ENDS = date(2018, 4, 1)
MOST_RECALL_LOST, MOST_RISK_RATIO = 0.01, 1.5


def seeded_fleets(history: pl.DataFrame) -> Iterator[tuple[int, pl.DataFrame]]:
    """Yields fleets whose numbers of failures rise by a constant factor, each with that number."""
    drives = history.group_by("serial_number").agg(pl.max("failure")).sort("serial_number")
    failed, healthy = (drives.filter(failure=each)["serial_number"].to_list() for each in (1, 0))
    for seed in range(FLEETS):
        count = round(FEWEST_FAILURES * (MOST_FAILURES / FEWEST_FAILURES) ** (seed / (FLEETS - 1)))
        chance = random.Random(seed)
        chosen = chance.sample(failed, count) + chance.sample(healthy, count * HEALTHY_PER_FAILURE)
        yield count, history.filter(pl.col("serial_number").is_in(chosen))


def caught(failures: pl.DataFrame, model: str) -> float:
    """The share of these failures that a host with this model warns of."""
    return value(measure(failures, Split("none"), model).overall.alerts["warning"].caught)


def small_fleets(history: pl.DataFrame, later: pl.DataFrame, scratch: Path) -> bool:
    """Whether no bundle from a seeded fleet, recommended or not, catches clearly less than no model."""
    rules = caught(later, "none")
    rows, shares = [("failures", "verdict", "caught"), ("no model", "", f"{rules:.1%}")], []
    for count, fleet in seeded_fleets(history):
        try:
            verdict = train([fleet], SMALL_FLEET, Split("drive"), scratch / "small").contest.verdict
        except InputError as error:
            print(f"{count} failures: {error}", flush=True)
            rows.append((str(count), "refused", "-"))
            continue
        shares.append(caught(later, str(scratch / "small")))
        rows.append((str(count), verdict, f"{shares[-1]:.1%}"))
    say(
        "",
        f"Seeded fleets, tested on {later['serial_number'].n_unique():,} other disks that failed in 2023-24",
    )
    print_rows(rows)
    return min(shares) >= rules - MOST_RECALL_LOST


def whole_fleet(history: pl.DataFrame, later: pl.DataFrame, scratch: Path) -> bool:
    """Whether the default recipe gives a bundle that is not worse, and that can reach both thresholds."""
    trial = train([history], DEFAULTS["hdd"], Split("drive"), out := scratch / "whole")
    bundle = load_bundle(out)
    say("", f"The whole fleet. {trial.contest.summary}", *trial.cautions)
    print_rows(contest.table(trial.contest.side_by_side).rows)
    say(f"It scores up to {bundle.highest_score:.2f}, and catches {caught(later, str(out)):.1%} in 2023-24.")
    return trial.contest.verdict != "worse" and bundle.thresholds.critical <= bundle.highest_score


def later_risk(history: pl.DataFrame, scratch: Path) -> tuple[float, int]:
    """Trains on the first quarter. Returns the held-out drives' mean risk after it, and the critical ones."""
    bundle, scores, is_early = scratch / "quarter", scratch / "scores.parquet", pl.col("date") < QUARTER_ENDS
    train([history.filter(is_early)], QUARTER, Split("drive"), bundle)
    scorers = load_scorers({"hdd": str(bundle)})
    with open_data([history], decisions.needed_signals(scorers)) as data:
        score(data, scorers, decisions.Settings(), Split("drive"), scores)
    critical = pl.col("serial_number").filter(level="critical").n_unique()
    risk, count = pl.read_parquet(scores).filter(~is_early).select(pl.mean("risk"), critical).row(0)
    return risk, count


def one_age(history: pl.DataFrame, scratch: Path) -> bool:
    """Whether a fleet that was bought at once gets about the risk that it gets with its real ages."""
    hours = 10_000 + (pl.col("date") - pl.col("date").min()).dt.total_days() * 24
    real, alike = later_risk(history, scratch), later_risk(history.with_columns(smart_9_raw=hours), scratch)
    say("", "Trained on one quarter, and tested on the held-out drives after it")
    ages = {"real ages": real, "one age": alike}
    rows = [(name, f"{risk:.3%}", f"{count:,}") for name, (risk, count) in ages.items()]
    print_rows([("", "mean risk", "drives critical"), *rows])
    return 1 / MOST_RISK_RATIO <= alike[0] / real[0] <= MOST_RISK_RATIO


def main() -> int:
    folder = data_folder(*sys.argv[1:2])
    history = pl.read_parquet(folder / "hdd-2018.parquet")
    later = pl.read_parquet(folder / "hdd-failed-2023.parquet").join(history, on="serial_number", how="anti")
    with scratch_folder() as scratch:
        results = {
            "a fleet of one age gets its usual risk": one_age(history, scratch),
            "the whole fleet gives a usable bundle": whole_fleet(history, later, scratch),
            "no bundle catches less than no model": small_fleets(history, later, scratch),
        }
    say("")
    print_rows([(target, "met" if is_met else "MISSED") for target, is_met in results.items()])
    return 0 if all(results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
