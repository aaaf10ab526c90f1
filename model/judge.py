"""Judges a drive in two steps, `assess` and `decide`. Between them, the caller ranks all drives by score."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from driveagent.collector.reading import Health, Identity
from driveagent.collector.signals import ERROR_COUNTS, Signals
from driveagent.model.bundle import (
    USAGE,
    Bundle,
    Thresholds,
    adapted,
    does_rules_job,
    drivers,
    health_degree,
    is_validated,
    score,
    symptoms,
)
from driveagent.model.features import Feature, compute
from driveagent.model.firmware import firmware_findings
from driveagent.model.firmware_defects import defect_findings
from driveagent.model.gravity import damage, gravest_first
from driveagent.model.history import History, series_of
from driveagent.model.ranking import CutOff, grade, top_percent
from driveagent.model.rules import rule_findings
from driveagent.model.source_rules import as_locked, source_findings
from driveagent.model.verdict import LOST_DATA, Level, Reason, Verdict, is_alarming, severity, worst
from driveagent.model.vote import Hold, Observation, Voting, held_level, renew, vote
from driveagent.model.wear import wear_out_time
from driveagent.model.wording import describe, plural
from driveagent.support.clock import DAY

# Without one of these or a firmware verdict, a reading says nothing about health.
EVIDENCE = (
    "reallocated_sectors",
    "pending_sectors",
    "offline_uncorrectable",
    "reported_uncorrectable",
    "media_errors",
    "spare_percent",
    "wear_percent",
)
MOST_DRIVERS = 3
# An alert on counts that stand still looks like a mistake. The model card has the measurement.
STEADY_DAYS = 30
OLD_COUNTS = "disks with such old counts still fail about 10 to 20 times as often as the average disk"
MAY_LOSE_DATA = "such drives lose data more often than others"


class Assessment(NamedTuple):
    """The result of `assess`: the rules' verdict and the model's score, before ranking and voting."""

    verdict: Verdict
    signals: Signals
    # The signals behind the score, each with its change in words.
    drivers: tuple[tuple[str, str], ...] = ()
    has_only_old_counts: bool = False
    # False where the score gives `watch` at most.
    may_flag: bool = True


class VoteContext(NamedTuple):
    """What the vote needs beside the assessment."""

    now: float
    thresholds: Thresholds
    cut_off: CutOff
    voting: Voting = Voting()
    earlier: Sequence[Observation] = ()
    hold: Hold = Hold()


class Decision(NamedTuple):
    """The result of `decide`: the verdict, and the voting state to keep for the next poll."""

    verdict: Verdict
    observation: Observation | None = None
    hold: Hold = Hold()


def assess(
    identity: Identity, health: Health, history: History, bundle: Bundle | None, explain_from: float = 0.0
) -> Assessment:
    """Applies the rules and the model to one drive's history.

    A score under `explain_from` gets no explanation, which saves most of the work on a healthy drive.
    """
    signals = history[-1].signals
    counted = rule_findings(identity, does_rules_job(bundle, identity), history)
    reasons = gravest_first(
        [
            *firmware_findings(health, signals),
            *defect_findings(identity, signals.get("power_on_hours")),
            *(as_locked(each) if health.locked and each.code == "media_errors" else each for each in counted),
            *source_findings(identity.kind, health, history),
        ],
        signals,
    )
    has_evidence = health.passed is not None or any(signal in signals for signal in EVIDENCE)
    level = worst(["ok" if has_evidence else "unknown", *(reason.level for reason in reasons)])
    verdict = Verdict(level, reasons, wear_out=wear_out_time(history))
    bundle = bundle and adapted(bundle, identity.kind)
    if bundle is None or (output := score(bundle, history)) is None:
        return Assessment(verdict, signals)
    verdict = verdict._replace(
        score=output,
        bundle=bundle.version,
        validated=is_validated(bundle, identity),
        health_degree=health_degree(bundle, history),
        predicts=bundle.predicts,
    )
    if bundle.predicts == LOST_DATA:
        return Assessment(
            verdict._replace(top_percent=top_percent(bundle, output)),
            signals,
            _explain(bundle, history) if output >= explain_from else (),
            may_flag=_may_flag(bundle, history),
        )
    if output < explain_from:
        return Assessment(verdict, signals)
    is_steady = identity.kind == "hdd" and _has_only_old_counts(history)
    return Assessment(verdict, signals, _explain(bundle, history), is_steady, _may_flag(bundle, history))


def decide(assessment: Assessment, context: VoteContext) -> Decision:
    """Votes on the model's score, applies the hold time, and merges that level with the rules' verdict."""
    verdict, hold = assessment.verdict, context.hold
    observation = None
    voted: Level = "unknown"
    if verdict.score is not None:
        grade_today = partial(
            grade, thresholds=context.thresholds, cut=context.cut_off, may_flag=assessment.may_flag
        )
        observation = Observation(context.now, verdict.score, grade_today(verdict.score))
        voting = context.voting
        if voting.method is None and verdict.health_degree is not None:
            voting = voting._replace(method="mean")
        voted = vote([*context.earlier, observation], voting, grade_today)
        hold = renew(hold, voted, context.now)
    predicted = worst([voted, held_level(hold, context.now, context.voting.quiet_period)])
    if severity(predicted) <= severity("ok"):
        return Decision(verdict, observation, hold)
    reasons = [Reason(signal, text, predicted, predicted=True) for signal, text in assessment.drivers]
    if reasons and is_alarming(voted) and assessment.has_only_old_counts:
        reasons[0] = reasons[0]._replace(text=f"{reasons[0].text}; {OLD_COUNTS}")
    if reasons and verdict.predicts == LOST_DATA:
        reasons[0] = reasons[0]._replace(text=f"{reasons[0].text}; {MAY_LOSE_DATA}")
    if predicted != voted:
        quiet_days = plural(context.voting.quiet_period / DAY, "quiet day")
        text = f"the risk was higher lately; the level drops after {quiet_days}"
        reasons.append(Reason("quiet_spell", text, predicted, predicted=True))
    elif not reasons:
        how = "high" if is_alarming(predicted) else "raised"
        reasons.append(
            Reason("risk", f"the model's score is {how} ({verdict.score:.3g})", predicted, predicted=True)
        )
    verdict = verdict._replace(
        level=worst([verdict.level, predicted]),
        reasons=gravest_first([*reasons, *verdict.reasons], assessment.signals),
    )
    return Decision(verdict, observation, hold)


def _may_flag(bundle: Bundle, history: History) -> bool:
    """Whether the drive shows a symptom, where the bundle's score needs one to raise an alert."""
    needed = symptoms(bundle)
    return needed is None or any(value > 0 for value in compute(needed, history))


def _explain(bundle: Bundle, history: History) -> tuple[tuple[str, str], ...]:
    """The signals behind the score, gravest first, each with a description of its change.

    They are those that raised it most, and all damage that the model reads, however little that added.
    """
    signals = history[-1].signals
    # A signal that is absent, or has always been 0, explains nothing to an operator.
    telling = [
        name for name in drivers(bundle, history) if any(value for _, value in series_of(history, name))
    ]
    # Age and workload are given only where nothing else explains the score.
    errors = [name for name in telling if name not in USAGE][:MOST_DRIVERS]
    errors += (feature.signal for feature in bundle.features if damage(feature.signal, signals))
    named = sorted(dict.fromkeys(errors or telling[:MOST_DRIVERS]), key=lambda name: -damage(name, signals))
    return tuple((signal, describe(signal, history)) for signal in named)


def _has_only_old_counts(history: History) -> bool:
    """Whether the drive has error counts, and none has grown for STEADY_DAYS."""
    counts = [Feature(name, "steady", STEADY_DAYS) for name in ERROR_COUNTS if history[-1].signals.get(name)]
    return bool(counts) and min(compute(counts, history)) >= STEADY_DAYS
