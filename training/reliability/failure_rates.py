"""The annualised failure rate, by model and by age."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from driveagent.training.reliability.data_loss import YEAR_HOURS
from driveagent.training.reliability.exposure import YEAR_DAYS
from driveagent.training.statistics import Estimate, poisson_rate

# Older drives share this band.
OLDEST_YEARS = 10


@dataclass(frozen=True)
class Rate:
    drive_years: float
    failures: int
    # Failures for each drive-year.
    annual: Estimate | None


@dataclass(frozen=True)
class AgeRate(Rate):
    # Whole years of power-on time, or None where the drives do not tell.
    age_years: int | None


@dataclass(frozen=True)
class ModelRate(Rate):
    model: str
    by_age: list[AgeRate]


@dataclass(frozen=True)
class FailureRates:
    overall: Rate
    by_age: list[AgeRate]
    # The one with the most drive-years first.
    by_model: list[ModelRate]


def rate(failures: int, days: int) -> Rate:
    """The annualised failure rate for so many failures in so many drive-days."""
    return Rate(days / YEAR_DAYS, failures, poisson_rate(failures, days / YEAR_DAYS))


def total_rate(counts: pl.DataFrame) -> Rate:
    """The annualised failure rate over all rows of these counts."""
    return rate(int(counts["failures"].sum()), int(counts["days"].sum()))


def age_in_years(days: pl.DataFrame) -> pl.Expr:
    """Each row's whole years of power-on time, up to OLDEST_YEARS."""
    hours = pl.col("power_on_hours")
    # The reading of the failure day is often empty.
    known = (
        hours.forward_fill().backward_fill().over("spell") if days["power_on_hours"].has_nulls() else hours
    )
    return (known // YEAR_HOURS).clip(0, OLDEST_YEARS).cast(pl.Int64)


def count_service(days: pl.DataFrame) -> pl.DataFrame:
    """Counts the days in service and the failures, by kind, model and age in years."""
    by_age = days.with_columns(age=age_in_years(days)).group_by("kind", "model", "age")
    return by_age.agg(days=pl.col("served").sum(), failures=pl.col("failed").sum())


def failure_rates(counts: pl.DataFrame) -> FailureRates:
    """The annualised failure rates overall, by age and by model."""
    models = [
        ModelRate(**vars(total_rate(own)), model=model, by_age=_by_age(own))
        for (model,), own in counts.group_by("model")
    ]
    models.sort(key=lambda each: (-each.drive_years, each.model))
    return FailureRates(total_rate(counts), _by_age(counts), models)


def _by_age(counts: pl.DataFrame) -> list[AgeRate]:
    """The failure rate for each year of age."""
    bands = counts.sort("age", nulls_last=True).group_by("age", maintain_order=True)
    return [AgeRate(**vars(total_rate(own)), age_years=age) for (age,), own in bands]
