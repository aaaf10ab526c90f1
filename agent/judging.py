"""Judges the drives of one poll: history, features, risk, daily top-p, vote and rules."""

from __future__ import annotations

from collections.abc import Collection, Container, Mapping, Sequence
from typing import NamedTuple

from driveagent.agent.config.overrides import judged_signals, override_for, without_ignored
from driveagent.agent.config.policy import Policy
from driveagent.agent.state import reading_history, store
from driveagent.agent.state.database import Database, Fact, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.json_records import by_key, reviver
from driveagent.agent.tracking import Tracked
from driveagent.collector.histories.backblaze import columns_from_reading
from driveagent.collector.reading import Reading
from driveagent.collector.signals import LIFETIME_COUNTS, Signals
from driveagent.model import ranking
from driveagent.model.bundle import Thresholds, chosen_thresholds
from driveagent.model.gravity import gravest_first
from driveagent.model.judge import Assessment, Decision, VoteContext, assess, decide
from driveagent.model.verdict import Verdict, is_alarming, worst

# The cut-offs of the last poll, by kind of drive.
CUT_OFFS: Fact[Mapping[str, ranking.CutOff]] = Fact("cut_offs", by_key(reviver(ranking.CutOff)), {})
# When each kind of drive last had more suspects than chance explains.
_LAST_BAD_BATCH: Fact[Mapping[str, float]] = Fact("bad_batches", by_key(float), {})


class _Case(NamedTuple):
    """One assessed reading, which still awaits the cut-off and the vote."""

    inputs: Signals
    assessment: Assessment
    # None where no bundle scores the drive.
    thresholds: Thresholds | None
    is_reset: bool
    is_hot: bool


def judge(
    database: Database,
    tracked: Sequence[Tracked],
    policy: Policy,
    acknowledged: Container[str],
    now: float,
    is_extra: bool = False,
) -> list[Drive]:
    """Give each drive that was read a new verdict, and add its reading to the history. Return all drives.

    In an extra poll the rules judge in full, but only a drive's first score is put to the vote.
    """
    cases = {
        drive.id: _assess(database, drive, reading, policy, now) for drive, reading in tracked if reading
    }
    scores = [
        (drive.identity.kind, (cases[drive.id].assessment.verdict if reading else drive.judged).score)
        for drive, reading in tracked
        if drive.id not in acknowledged and _is_ranked(drive)
    ]
    cut_offs = _cut_offs(database, scores, policy, now)

    drives = []
    for drive, reading in tracked:
        if reading:
            inputs, assessment, thresholds, is_reset, is_hot = cases[drive.id]
            decision = Decision(assessment.verdict)
            if is_extra and drive.judged.score is not None:
                decision = Decision(_with_last_vote(assessment, drive.judged), hold=drive.hold)
            elif thresholds:
                earlier = reading_history.observations(database, drive.id, now, policy.voting)
                cut_off = cut_offs[drive.identity.kind]
                decision = decide(
                    assessment, VoteContext(now, thresholds, cut_off, policy.voting, earlier, drive.hold)
                )
            verdict, grade = decision.verdict, decision.observation and decision.observation.grade
            reading_history.append(
                database,
                drive.id,
                reading_history.Entry(now, verdict.level, verdict.score, grade, inputs),
                reading.raw,
                is_reset,
            )
            drive = _with_heat(drive._replace(judged=verdict, hold=decision.hold), is_hot, is_extra, now)
        drives.append(drive)
    return drives


def bad_batches(
    database: Database, drives: Collection[Drive], policy: Policy, now: float
) -> Mapping[str, Sequence[Drive]]:
    """Find the kinds of drive with more suspects than chance explains, now or lately, and their suspects.

    A suspect scores above the floor, but has no alert of its own.
    """
    last_unusual = dict(get_fact(database, _LAST_BAD_BATCH))
    batches = {}
    for kind, bundle in policy.bundles.items():
        floor = bundle.thresholds.floor
        peers = [drive for drive in drives if drive.identity.kind == kind and _is_ranked(drive)]
        suspects = [
            drive
            for drive in peers
            if (drive.judged.score or 0) >= floor and not is_alarming(drive.judged.level)
        ]
        if ranking.is_bad_batch(bundle, floor, len(suspects), len(peers)):
            last_unusual[kind] = now
        if suspects and kind in last_unusual and abs(now - last_unusual[kind]) <= policy.voting.quiet_period:
            batches[kind] = suspects
    set_fact(database, _LAST_BAD_BATCH, last_unusual)
    return batches


def _with_last_vote(assessment: Assessment, last: Verdict) -> Verdict:
    """The rules' new verdict, with what the model's last vote gave."""
    verdict, voted = assessment.verdict, [reason for reason in last.reasons if reason.predicted]
    return verdict._replace(
        level=worst([verdict.level, *(reason.level for reason in voted)]),
        reasons=gravest_first([*voted, *verdict.reasons], assessment.signals),
    )


def _with_heat(drive: Drive, is_hot: bool, is_extra: bool, now: float) -> Drive:
    """A drive with its spell of heat brought up to date. An extra poll can end one, but adds no time."""
    if not is_hot:
        return drive._replace(hot_since=None, hot_until=None)
    if is_extra:
        return drive
    since = now if drive.hot_since is None else min(now, drive.hot_since)
    return drive._replace(hot_since=since, hot_until=now)


def _is_ranked(drive: Drive) -> bool:
    """Whether a drive counts in the ranking of the host's drives."""
    return not drive.hidden and drive.state in ("active", "asleep")


def _assess(database: Database, drive: Drive, reading: Reading, policy: Policy, now: float) -> _Case:
    """Score one reading against its history, and apply the rules and the config's exceptions."""
    bundle = policy.bundles.get(drive.identity.kind)
    override = override_for(policy.overrides, drive.identity)
    thresholds = bundle and chosen_thresholds(
        bundle, floor=override.floor, critical=override.critical, loss_floor=override.loss_floor
    )
    # A bare file may name Backblaze's columns, which then go into the window beside the signals.
    columns = columns_from_reading(reading, {feature.signal for feature in bundle.features} if bundle else ())
    history = reading_history.history(
        database, drive.id, now, {**judged_signals(override, reading), **columns}
    )
    # The vote or the hold time may keep a drive alarming although this score is low.
    explain_from = thresholds.floor if thresholds and drive.judged.level in ("ok", "unknown") else 0.0
    assessment = assess(reading.identity, reading.health, history, bundle, explain_from)
    assessment = assessment._replace(verdict=without_ignored(override, assessment.verdict))
    before = history[-2].signals if len(history) > 1 else {}
    is_reset = any(
        reading.signals[name] < before.get(name, 0) for name in LIFETIME_COUNTS & reading.signals.keys()
    )
    return _Case(
        {**reading.signals, **columns},
        assessment,
        thresholds,
        is_reset,
        _is_hot(assessment, history[-1].signals),
    )


def _is_hot(assessment: Assessment, signals: Signals) -> bool:
    """Whether a drive is over its temperature limit: the configured one, its own, or the general one."""
    is_within = signals.get("temperature_celsius", 0) <= signals.get("temperature_limit_celsius", -1)
    return not is_within and any(reason.code == "heat" for reason in assessment.verdict.reasons)


def _cut_offs(
    database: Database, scores: Sequence[tuple[str, float | None]], policy: Policy, now: float
) -> dict[str, ranking.CutOff]:
    """Compute and store, for each kind of drive, the score from which a drive is in today's top p percent."""
    # A fleet's cut-off means nothing for the scores of another bundle.
    fleet = {
        (cut.kind, cut.bundle): cut.score
        for cut in store.load_fleet_cut_offs(database)
        if abs(now - cut.made) < ranking.FLEET_CUT_OFF_LIFETIME
    }
    cut_offs = {}
    for kind, bundle in policy.bundles.items():
        own = [
            score for its_kind, score in scores if its_kind == kind and score is not None and policy.sort_host
        ]
        cut_offs[kind] = ranking.cut_off(bundle, bundle.thresholds.p, own, fleet.get((kind, bundle.version)))
    set_fact(database, CUT_OFFS, cut_offs)
    return cut_offs
