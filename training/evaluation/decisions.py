"""The decision of `model/judge.py` for many drive-days at once. Tests hold it equal to `replay`.

A level is its index in `LEVELS` here, so that the worse is the larger.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from driveagent.collector.reading import Identity
from driveagent.collector.signals import KINDS
from driveagent.model import ranking
from driveagent.model.bundle import (
    Bundle,
    Thresholds,
    chosen_thresholds,
    does_rules_job,
    is_validated,
    symptoms,
)
from driveagent.model.families import is_of
from driveagent.model.history import WINDOW_DAYS
from driveagent.model.judge import EVIDENCE
from driveagent.model.rules import RULES, Rule, rules_for
from driveagent.model.score_range import NEVER
from driveagent.model.verdict import LEVELS, severity
from driveagent.model.vote import Voting
from driveagent.support.clock import DAY
from driveagent.training.data.features import compute
from driveagent.training.evaluation.scorer import Scorer, scores

UNKNOWN, OK, WATCH, WARNING, CRITICAL = (pl.lit(index, pl.Int8) for index in range(len(LEVELS)))
_LIMITS = ("spare_percent", "spare_threshold_percent", "temperature_celsius", "temperature_limit_celsius")


class Settings(NamedTuple):
    """How scores become levels. The defaults are a small host's, with the bundle's own thresholds."""

    # What each day's drives are sorted against: reference, fleet, or none for no sorting.
    population: str = "reference"
    p: float | None = None
    floor: float | None = None
    critical: float | None = None
    loss_floor: float | None = None
    # On daily data, the 11-hour window holds one observation.
    voters: int = 1
    quiet_days: float = Voting().quiet_period / DAY
    # `driveagent`, or `hao` for that paper's own, which takes only `p`, `voters` and `votes`.
    decision: str = "driveagent"
    votes: int | None = None

    def thresholds(self, bundle: Bundle) -> Thresholds:
        """The bundle's thresholds, overridden by these settings."""
        chosen = chosen_thresholds(bundle, self.p, self.floor, self.critical, self.loss_floor)
        return chosen._replace(floor=0, critical=NEVER) if self.decision == "hao" else chosen

    @property
    def sorts_fleet(self) -> bool:
        """Whether each day's scores are sorted among the data's drives."""
        return self.population == "fleet" or self.decision == "hao"


def needed_signals(scorers: Mapping[str, Scorer]) -> set[str]:
    """The signals that the rules and these models read."""
    signals = {*EVIDENCE, *_LIMITS, *(each.feature.signal for rule in RULES for each in rule.conditions)}
    for scorer in scorers.values():
        signals.update(scorer.bundle.age_signals, (feature.signal for feature in scorer.bundle.features))
    return signals


def assess(days: pl.DataFrame, scorers: Mapping[str, Scorer]) -> pl.DataFrame:
    """Adds the columns `rules` (the rules' level), `score`, `risk` and `may_flag` to the drive-days.

    `may_flag` is false where the score gives `watch` at most.
    """
    parts = [
        _assess_kind(days.filter(pl.col("kind") == kind), kind, scorers.get(kind))
        for kind in KINDS
        if kind in days["kind"]
    ]
    return parts[0] if len(parts) == 1 else pl.concat(parts).sort("key")


def count_scores(assessed: pl.DataFrame, lowest_floor: float) -> pl.DataFrame:
    """Counts the drives with each score on each day. Scores under the lowest floor are counted together."""
    score = pl.when(pl.col("score") >= lowest_floor).then("score").otherwise(float("-inf"))
    return assessed.drop_nulls("score").group_by("kind", "date", score=score).agg(drives=pl.len())


def fleet_cut_offs(counts: pl.DataFrame, bundles: Mapping[str, Bundle], settings: Settings) -> pl.DataFrame:
    """The lowest score in each day's top p percent, for the days that have enough drives for a top."""
    cuts = [pl.DataFrame(schema={**counts.select("kind", "date").schema, "cut": pl.Float64})]
    for kind, bundle in bundles.items():
        own = counts.filter(pl.col("kind") == kind).sort("score", descending=True)
        totals = own.group_by("date").agg(pl.col("drives").sum())
        places = {
            day: ranking.top_places(total, settings.thresholds(bundle).p) for day, total in totals.rows()
        }
        if places and bundle.reference:
            place = pl.col("date").replace_strict(places, return_dtype=pl.Int64)
            reached = own.filter(place > 0, pl.col("drives").cum_sum().over("date") >= place)
            cuts.append(reached.group_by("kind", "date").agg(cut=pl.col("score").max()))
    return pl.concat(cuts)


def decide(
    assessed: pl.DataFrame,
    bundles: Mapping[str, Bundle],
    settings: Settings,
    cut_offs: pl.DataFrame | None = None,
) -> pl.Series:
    """Each row's level after ranking, vote and hold time. `cut_offs` are for ranking within the fleet."""
    days = assessed.select("key", "kind", "date", "score", "rules", "may_flag")
    if cut_offs is None:
        days = days.with_columns(cut=pl.lit(None, pl.Float64))
    else:
        days = days.join(cut_offs, on=["kind", "date"], how="left", maintain_order="left")
    days = days.with_columns(vote=_grades(bundles, settings, pl.col("score")))
    if settings.voters > 1:
        days = days.with_columns(vote=_voted(days, bundles, settings))
    held = (
        pl.when(
            pl.col("key") - pl.when(pl.col("vote") >= level).then("key").forward_fill() < settings.quiet_days
        ).then(level)
        for level in (WARNING, CRITICAL)
    )
    predicted = pl.when(pl.col("vote") > OK).then("vote")
    return days.select(level=pl.max_horizontal("rules", predicted, *held)).to_series()


def _assess_kind(days: pl.DataFrame, kind: str, scorer: Scorer | None) -> pl.DataFrame:
    """`assess` for the drives of one kind."""
    rules = rules_for(kind, does_rules_job(scorer and scorer.bundle, Identity(kind=kind)))
    needed = symptoms(scorer.bundle) if scorer else None
    wanted = [condition.feature for rule in rules for condition in rule.conditions]
    features = compute(days, [*wanted, *(needed or ()), *(scorer.bundle.features if scorer else ())])
    fired = (
        pl.when(_fires(rule, days["model"])).then(pl.lit(severity(rule.level), pl.Int8)) for rule in rules
    )
    spare, least_spare, temperature, hottest = map(pl.col, _LIMITS)
    level = pl.max_horizontal(
        features.select(pl.max_horizontal(*fired)).to_series(),
        pl.when(pl.any_horizontal(pl.col(EVIDENCE).is_not_null())).then(OK).otherwise(UNKNOWN),
        pl.when(spare < least_spare, least_spare <= 100).then(CRITICAL),
        pl.when(temperature > hottest, hottest != 0).then(WATCH),
    )
    nothing = pl.lit(None, pl.Float64)
    days = days.with_columns(rules=level, score=scores(scorer, features, days) if scorer else nothing)
    is_simulated = scorer and scorer.network and scorer.network.is_simulated
    is_risk = scorer and not is_simulated and is_validated(scorer.bundle, Identity(kind=kind))
    may_flag = pl.lit(True)
    if needed is not None:
        may_flag = pl.any_horizontal(False, *(features[each.name] > 0 for each in needed)).fill_null(False)
    return days.with_columns(risk=pl.col("score") if is_risk else nothing, may_flag=may_flag)


def _fires(rule: Rule, models: pl.Series) -> pl.Expr:
    """Whether the rule fires on each row."""
    holds = pl.all_horizontal(
        pl.col(each.feature.name).is_between(each.low, each.high) for each in rule.conditions
    )
    if not rule.family:
        return holds
    return holds & models.is_in([model for model in models.unique() if is_of(rule.family, model)])


def _grades(bundles: Mapping[str, Bundle], settings: Settings, score: pl.Expr) -> pl.Expr:
    """Each row's level from its score alone, by the bundle for its kind of drive."""
    by_kind = (
        pl.when(pl.col("kind") == kind).then(_grade(bundle, settings, score))
        for kind, bundle in bundles.items()
    )
    return pl.coalesce(*by_kind, pl.lit(None, pl.Int8))


def _grade(bundle: Bundle, settings: Settings, score: pl.Expr) -> pl.Expr:
    """`ranking.grade` as a Polars expression."""
    thresholds = settings.thresholds(bundle)
    alone = ranking.UNSORTED if settings.population == "none" else ranking.cut_off(bundle, thresholds.p, ())
    return (
        pl.when(score >= thresholds.critical, "may_flag")
        .then(CRITICAL)
        .when(score < thresholds.floor)
        .then(OK)
        .when(score >= pl.col("cut").fill_null(alone.score), "may_flag")
        .then(WARNING)
        .when(score.is_not_null())
        .then(WATCH)
    )


def _voted(days: pl.DataFrame, bundles: Mapping[str, Bundle], settings: Settings) -> pl.Series:
    """Each row's level after the vote of the drive's last readings: by majority, or by a health degree's
    mean.
    """
    scored, voters = days.with_row_index("row").drop_nulls("vote"), settings.voters
    key, vote, here = pl.col("key"), pl.col("vote"), pl.int_range(pl.len())
    first = pl.max_horizontal(key.search_sorted(key - WINDOW_DAYS + 1, side="left"), here - voters + 1)

    def has_majority(level: pl.Expr) -> pl.Expr:
        """Whether more than half of the voters are at this level or above."""
        ayes = (vote >= level).cast(pl.Int64)
        return 2 * (ayes.cum_sum() - (ayes.cum_sum() - ayes).gather(first)) > here - first + 1

    levels: pl.Expr = pl.when(has_majority(CRITICAL)).then(CRITICAL).when(has_majority(WARNING)).then(WARNING)
    if by_mean := {kind: bundle for kind, bundle in bundles.items() if bundle.has_health_degree}:
        score, count = pl.col("score"), pl.col("count")
        steps = (pl.when(count > age).then(score.shift(age) - score) for age in range(voters))
        scored = scored.with_columns(count=here - first + 1)
        scored = scored.with_columns(mean=score + pl.sum_horizontal(steps) / count)
        mean_grade = _grades(by_mean, settings, pl.col("mean"))
        alarming = pl.when(mean_grade >= WARNING).then(mean_grade)
        levels = pl.when(mean_grade.is_null()).then(levels).otherwise(alarming)
    result = scored.select(pl.coalesce(levels, pl.min_horizontal(vote, WATCH))).to_series()
    return days["vote"].clone().scatter(scored["row"], result)
