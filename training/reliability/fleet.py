"""The figures that need no model, from one pass over the data. The server's dashboard shows them too."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from driveagent.training.data.backblaze import PLACES
from driveagent.training.data.dataset import DataSet, Partition, load, map_partitions
from driveagent.training.reliability import limits, symptoms
from driveagent.training.reliability.exposure import in_service
from driveagent.training.reliability.failure_rates import FailureRates, count_service, failure_rates
from driveagent.training.reliability.places import Factor, count_places, factors
from driveagent.training.reliability.repairs import Returns, Swaps, failures_and_returns, returns_in_data
from driveagent.training.reliability.symptoms import Symptom

SIGNALS = ("power_on_hours", *symptoms.SIGNALS, *PLACES)


@dataclass(frozen=True)
class Fleet:
    """The failure rates, symptoms and repairs of one kind of drive."""

    kind: str
    drives: int
    failures: int
    # None where the data cannot support them, and then a note says why.
    failure_rates: FailureRates | None
    symptoms: list[Symptom]
    notes: list[str]
    # Empty where there are no rates, or the data does not say where its drives sit.
    factors: list[Factor]
    returns: Returns | None
    # Only the server knows of alerts.
    swaps: Swaps | None = None


def fleets(data: DataSet, is_whole_fleet: bool = False) -> list[Fleet]:
    """Measures the failure rates and symptoms of each kind of drive in the data, the most common first."""
    parts = map_partitions(data, count_partition, "counting")
    years, service, signs, places, drives = (pl.concat(frames) for frames in zip(*parts))
    found = []
    for kind in sorted(set(years["kind"])):
        own = years.filter(kind=kind).drop("kind").group_by("year").sum().sort("year")
        obstacle = limits.why_no_rates(own, is_whole_fleet)
        notes = [f"There are no failure rates and no survival curves, as {obstacle}."] if obstacle else []
        fleet = Fleet(
            kind,
            drives=int(own["drives"].sum()),
            failures=int(own["failures"].sum()),
            failure_rates=None if obstacle else failure_rates(service.filter(kind=kind)),
            symptoms=symptoms.symptoms(signs.filter(kind=kind), not obstacle),
            notes=[*notes, *limits.cautions(own)],
            factors=[] if obstacle else factors(places.filter(kind=kind)),
            returns=returns_in_data(drives.filter(kind=kind)),
        )
        found.append(fleet)
    return sorted(found, key=lambda fleet: -fleet.drives)


def count_partition(partition: Partition) -> tuple[pl.DataFrame, ...]:
    """One partition's counts by calendar year, by model and age, by symptom, by place and by drive."""
    read = load(partition._replace(signals=SIGNALS))
    days = in_service(read)
    counts = (limits.count_years, count_service, symptoms.count_symptoms, count_places)
    return *(count(days) for count in counts), failures_and_returns(read)
