"""Judges the drives of one poll: window, features, risk, daily top-p, vote and rules."""

from __future__ import annotations

from collections.abc import Collection, Container, Mapping, Sequence

from driveagent.agent import window
from driveagent.agent.database import Database, get_fact, set_fact
from driveagent.agent.drive import Drive
from driveagent.agent.policy import Policy
from driveagent.agent.tracking import Tracked
from driveagent.collector.backblaze import columns_from_reading
from driveagent.collector.reading import Reading
from driveagent.collector.signals import Signals
from driveagent.model import ranking
from driveagent.model.bundle import Bundle
from driveagent.model.judge import Assessment, Ballot, Decision, assess, decide
from driveagent.model.verdict import is_alarming


def judge(
    database: Database, tracked: Sequence[Tracked], policy: Policy, acknowledged: Container[str], now: float
) -> list[Drive]:
    """The drives with their new verdicts. Each reading goes into the window."""
    assessments = {
        drive.id: _assess(database, drive, reading, policy, now) for drive, reading in tracked if reading
    }
    scores = [
        (drive.identity.kind, (assessments[drive.id].verdict if reading else drive.judged).score)
        for drive, reading in tracked
        if drive.id not in acknowledged and _takes_part(drive)
    ]
    cut_offs = {kind: _cut_off(kind, bundle, scores, policy) for kind, bundle in policy.bundles.items()}
    set_fact(database, "cut_offs", {kind: cut._asdict() for kind, cut in cut_offs.items()})

    drives = []
    for drive, reading in tracked:
        if reading:
            bundle = policy.bundles.get(drive.identity.kind)
            decision = Decision(assessments[drive.id].verdict)
            if bundle:
                earlier = window.observations(database, drive.id, now, policy.voting)
                cut_off = cut_offs[drive.identity.kind]
                ballot = Ballot(now, bundle.thresholds, cut_off, policy.voting, earlier, drive.hold)
                decision = decide(assessments[drive.id], ballot)
            verdict, grade = decision.verdict, decision.observation and decision.observation.grade
            entry = window.Entry(now, verdict.level, verdict.score, grade, _inputs(reading, bundle))
            window.append(database, drive.id, entry, reading.raw)
            drive = drive._replace(judged=verdict, hold=decision.hold)
        drives.append(drive)
    return drives


def bad_batches(
    database: Database, drives: Collection[Drive], policy: Policy, now: float
) -> Mapping[str, Sequence[Drive]]:
    """By kind, the drives above the floor but outside the top, where there are or lately were too many."""
    last_unusual = get_fact(database, "bad_batches", {})
    batches = {}
    for kind, bundle in policy.bundles.items():
        floor = bundle.thresholds.floor
        peers = [drive for drive in drives if drive.identity.kind == kind and _takes_part(drive)]
        suspects = [
            drive
            for drive in peers
            if (drive.judged.score or 0) >= floor and not is_alarming(drive.judged.level)
        ]
        if ranking.is_bad_batch(bundle, floor, len(suspects), len(peers)):
            last_unusual[kind] = now
        if suspects and kind in last_unusual and abs(now - last_unusual[kind]) <= policy.voting.quiet_period:
            batches[kind] = suspects
    set_fact(database, "bad_batches", last_unusual)
    return batches


def _takes_part(drive: Drive) -> bool:
    return not drive.hidden and drive.state in ("active", "asleep")


def _inputs(reading: Reading, bundle: Bundle | None) -> Signals:
    """The signals, and any of Backblaze's columns that the bundle names."""
    names = {feature.signal for feature in bundle.features} if bundle else ()
    return {**reading.signals, **columns_from_reading(reading, names)}


def _assess(database: Database, drive: Drive, reading: Reading, policy: Policy, now: float) -> Assessment:
    bundle = policy.bundles.get(drive.identity.kind)
    history = window.history(database, drive.id, now, _inputs(reading, bundle))
    # The vote or the quiet spell may keep a drive alarming although this score is low.
    explain_from = bundle.thresholds.floor if bundle and drive.judged.level in ("ok", "unknown") else 0.0
    return assess(reading.identity, reading.health, history, bundle, explain_from)


def _cut_off(
    kind: str, bundle: Bundle, scores: Sequence[tuple[str, float | None]], policy: Policy
) -> ranking.CutOff:
    own = [score for its_kind, score in scores if its_kind == kind and score is not None]
    return ranking.cut_off(bundle, bundle.thresholds.p, own if policy.sort_host else ())
