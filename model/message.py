"""The wording of a message about an alert, for the host and the server.

A message is for someone who was just woken: what to do, which drive, why, and where to go next.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from driveagent.collector.topology.arrays.membership import Membership, describe
from driveagent.model.advice import advice, sentence
from driveagent.model.findings import topics
from driveagent.model.swap import Pull
from driveagent.model.verdict import Level, Reason, Verdict, main_culprit
from driveagent.model.wording import capacity, loss_rank, percentage


class AlertFacts(NamedTuple):
    """What a message says of an alert. Times are text, as the host uses local time and the server UTC."""

    id: str
    level: Level
    reasons: Sequence[Reason]
    # The host, and the drive or the array.
    about: str
    opened: str
    resolution: str | None = None
    taken_over: bool = False
    # The sentences that say what has changed, and the codes of the reasons to mark as new.
    changes: Sequence[str] = ()
    new_codes: Collection[str] = ()
    risk: float | None = None
    # The drive's own, for its milder findings and its rank for lost data.
    verdict: Verdict = Verdict()
    arrays: Sequence[Membership] = ()
    # None where the host has not checked.
    pull: Pull | None = None
    # Further lines under the evidence.
    details: Sequence[str] = ()
    next_step: str | None = None
    link: str | None = None


def title(news: str, facts: AlertFacts) -> str:
    """A message's first line: what to do or what has ended, and to which drive."""
    if news == "resolved":
        return f"{'Taken over' if facts.taken_over else 'Resolved'}: {topics(facts.reasons)} on {facts.about}"
    return f"{'Reminder. ' * (news == 'reminder')}{advice(facts.level, facts.reasons)}: {facts.about}"


def paragraphs(news: str, facts: AlertFacts) -> list[list[str]]:
    """A message's body, as the lines of each paragraph."""
    link = [facts.link] if facts.link else []
    if news == "resolved":
        was = f"{advice(facts.level, facts.reasons)}, {facts.level} since {facts.opened}"
        return [
            [sentence(facts.resolution or "its reasons are gone")],
            [f"Alert {facts.id} was: {was}.", *link],
        ]
    next_step = [f"Next: {facts.next_step}"] if facts.next_step else []
    footer = [*next_step, f"Alert {facts.id}, {facts.level}, open since {facts.opened}.", *link]
    return [lines for lines in (list(facts.changes), list(evidence(facts)), footer) if lines]


def evidence(facts: AlertFacts) -> Iterator[str]:
    """The lines that say why the alert is open, and what depends on the drive."""
    for reason in facts.reasons:
        yield f"New: {reason.text}." if reason.code in facts.new_codes else sentence(reason.text)
    is_blamed = main_culprit(facts.reasons) == "drive"
    yield from _background(facts) if is_blamed else ()
    yield from map(describe, facts.arrays)
    if (pull := facts.pull) and pull.verdict != "safe" and is_blamed:
        yield f"It is {pull.heading}: {'; '.join(pull.reasons)}."
    yield from facts.details


def _background(facts: AlertFacts) -> Iterator[str]:
    """The lines on a drive that are no reasons of its alert: damage that alone raises none, and its risk."""
    told = {reason.code for reason in facts.reasons}
    for reason in facts.verdict.reasons:
        if reason.level == "watch" and reason.culprit == "drive" and reason.code not in told:
            yield f"Also: {reason.text}."
    if facts.risk is not None:
        yield f"Risk of failure within 30 days: {percentage(facts.risk)}."
    if rank := loss_rank(facts.verdict):
        yield f"It is {rank}."


def ended_acknowledgement(who: str | None, when: str, note: str | None) -> str:
    """The sentence that says which acknowledgement has ended. `who` is a phrase such as "by ada"."""
    given = " ".join(filter(None, (who, f"on {when}", note and f'with the note "{note}"')))
    return f"This alert has returned. It was acknowledged {given}."


def drive_title(
    bay: str | None,
    path: str,
    model: str | None,
    size: float | None,
    serial: str | None,
    name: str | None = None,
) -> str:
    """Where a drive is and how to know it, such as "backup A at slot 7 (ST4000DM000, 4 TB, /dev/sdf)"."""
    known = (model, capacity(size) if size else None, serial and f"serial {serial}", bay and path)
    facts = ", ".join(filter(None, known))
    place = f"{name} at {bay or path}" if name else bay or path
    return f"{place} ({facts})" if facts else place
