"""Failure rates by tag, host, slot and bay: the server and rack factors of Narayanan et al."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal
from urllib.parse import parse_qsl

import numpy as np
import polars as pl
from scipy.special import betaincinv, gammaincinv

from driveagent.training.data.backblaze import PLACES
from driveagent.training.reliability.failure_rates import Rate, age_in_years, rate
from driveagent.training.statistics import Estimate

# A bay is on one host. A slot is the same position on every host.
FactorName = Literal["tag", "host", "slot", "bay"]
FACTORS: tuple[FactorName, ...] = ("tag", "host", "slot", "bay")
MOST_PLACES = 200
# The chance that any place's interval at all lies above its true ratio. It is the same for below.
_TAIL = 0.025
# Drives that are alike in these are expected to fail alike.
_PEERS = ("model", "age")


@dataclass(frozen=True)
class Place(Rate):
    name: str
    # The failures that it would have at the fleet's rate for the same models at the same ages.
    expected: float
    # Failures over expected. The intervals of all places hold together. None where none is expected.
    ratio: Estimate | None
    stands_out: bool
    # These two tell a bad rack from a rack with one bad host.
    hosts: int
    hosts_with_failures: int


@dataclass(frozen=True)
class Factor:
    name: FactorName
    compared: int
    standing_out: int
    # At most MOST_PLACES: those that stand out, and then those whose rate is most surely high.
    places: list[Place]


def count_places(days: pl.DataFrame) -> pl.DataFrame:
    """Counts the days in service and the failures, by kind, model, age, host, bay, slot and tags."""
    # The reading of the failure day is often empty.
    given = {
        name: pl.col(name).forward_fill().over("spell")
        if 0 < days[name].null_count() < len(days)
        else pl.col(name).cast(pl.String)
        for name in PLACES
    }
    days = days.with_columns(**given, age=age_in_years(days))
    counts = days.group_by("kind", *_PEERS, *(name for name in PLACES if days[name].count())).agg(
        days=pl.col("served").sum(), failures=pl.col("failed").sum()
    )
    return _in_our_columns(counts)


def factors(counts: pl.DataFrame) -> list[Factor]:
    """The failure rates by each factor that the data has, set against those of the whole fleet."""
    peers = counts.select(
        pl.all(), fleet_days=pl.sum("days").over(_PEERS), fleet_failures=pl.sum("failures").over(_PEERS)
    )
    named = {name: _named(peers, name).drop_nulls("name") for name in FACTORS}
    known = {name: rows for name, rows in named.items() if len(rows)}
    # Each factor has the same share of the chance, so that thousands of bays cannot drown ten racks.
    return [_factor(name, _totals(rows), _TAIL / len(known)) for name, rows in known.items()]


def _in_our_columns(counts: pl.DataFrame) -> pl.DataFrame:
    """The counts with `host`, `bay`, `slot` and `tags`, for which Backblaze's columns stand in."""
    of = {name: pl.col(name) if name in counts.columns else pl.lit(None, pl.String) for name in PLACES}
    vault = "vault=" + of["vault_id"]
    return counts.select(
        *("kind", *_PEERS, "days", "failures"),
        host=pl.coalesce(of["host"], "vault " + of["vault_id"] + " pod " + of["pod_id"]),
        bay=pl.coalesce(of["bay"], "slot " + pl.coalesce(of["slot"], of["pod_slot_num"])),
        slot=pl.coalesce(of["slot"], of["pod_slot_num"], of["bay"]),
        tags=pl.coalesce(of["tags"], vault + "&datacenter=" + of["datacenter"], vault),
    )


def _named(counts: pl.DataFrame, factor: FactorName) -> pl.DataFrame:
    """The counts with the `name` of their place. A row with several tags is repeated for each."""
    if factor != "tag":
        return counts.with_columns(name=pl.col("host") + ", " + pl.col("bay") if factor == "bay" else factor)
    cells = counts["tags"].drop_nulls().unique()
    pairs = {(cell, f"{name}={value}") for cell in cells for name, value in parse_qsl(cell)}
    tags = pl.DataFrame(list(pairs), {"tags": pl.String, "name": pl.String}, orient="row")
    return counts.join(tags, on="tags")


def _totals(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each place. `possible` counts the fleet's failures of the models and ages that it has."""
    by_peers = rows.group_by("name", *_PEERS).agg(
        pl.sum("days", "failures"), pl.first("fleet_days", "fleet_failures")
    )
    totals = by_peers.group_by("name").agg(
        pl.sum("days", "failures"),
        expected=(pl.col("days") / pl.col("fleet_days") * pl.col("fleet_failures")).sort().sum(),
        possible=pl.sum("fleet_failures"),
    )
    host = pl.col("host")
    hosts = rows.group_by("name").agg(
        hosts=host.drop_nulls().n_unique(),
        hosts_with_failures=host.filter(pl.col("failures") > 0).drop_nulls().n_unique(),
    )
    return totals.join(hosts, on="name")


def _factor(name: FactorName, totals: pl.DataFrame, tail: float) -> Factor:
    """One factor's places, each with the exact interval of its share of the possible failures.

    The places share `tail` (Bonferroni). Where a place has a different share of each model, its failures
    vary less than a binomial count does, so the interval errs on the wide side.
    """
    failures, possible = (totals[each].cast(pl.Float64).to_numpy() for each in ("failures", "possible"))
    tail, elsewhere = tail / len(totals), possible - failures
    totals = totals.with_columns(
        fewest=np.where(failures > 0, betaincinv(failures, elsewhere + 1, tail), 0) * possible,
        most=np.where(elsewhere > 0, betaincinv(failures + 1, elsewhere, 1 - tail), 1) * possible,
        least_rate=np.where(failures > 0, gammaincinv(failures, _TAIL), 0) / totals["days"].to_numpy(),
    ).with_columns(stands_out=pl.col("fewest") > pl.col("expected"))
    first = totals.sort("stands_out", "least_rate", "days", "name", descending=[True, True, True, False])
    places = [
        Place(
            **vars(rate(row["failures"], row["days"])),
            **{key: row[key] for key in ("name", "expected", "stands_out", "hosts", "hosts_with_failures")},
            ratio=Estimate(*(row[key] / row["expected"] for key in ("failures", "fewest", "most")))
            if row["expected"]
            else None,
        )
        for row in first.head(MOST_PLACES).iter_rows(named=True)
    ]
    return Factor(name, len(totals), int(totals["stands_out"].sum()), places)
