"""Whether a drive's replacement may start, and when it is over. The host judges, and the server relays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from driveagent.collector.topology.arrays.membership import Membership
from driveagent.model.swap import PULL_VERDICTS, Pull
from driveagent.server.core import older_agents
from driveagent.server.core.arrays import group_of, title_of
from driveagent.server.core.drive import Drive, Drives, Label, Report
from driveagent.server.core.log_entry import LogEntry, Signature, target_of

_SAFE = Pull("safe", ())


def pull_of(drive: Drive) -> Pull:
    """Whether the drive can be pulled, as its host has said. Of several hosts, the gravest answer counts."""
    return _gravest(each.pull or older_agents.unchecked_pull(each) for each in _reports_to_ask(drive))


def obstacle_to_swap(drive: Drive, swapping: Iterable[Drive]) -> Pull:
    """What stands against replacing the drive now. `swapping` are its hosts' drives with a swap under way.

    A host's `pull` counts only the swaps that the host knows of. So an array takes one swap at a time, until
    its host has answered the order.
    """
    beside = [
        (other, array)
        for other in swapping
        if other.id != drive.id and other.swap and (array := _shared_array(drive, other))
    ]
    found = [
        each.pull or older_agents.obstacle_to_swap(each, bool(beside)) or _SAFE
        for each in _reports_to_ask(drive)
    ]
    unanswered = tuple(
        f"its host has not yet said whether the {title_of(array)} would lose data without both this drive "
        f"and {other.report.short_name}, which is being replaced; wait for its answer"
        for other, array in beside
        if other.plan and not other.plan.confirmed and drive.report.state != "missing"
    )
    return _gravest([*found, Pull("unsafe", unanswered)] if unanswered else found)


def with_swap_progress(drive: Drive, now: float) -> Drive:
    """The drive without a plan or a refusal that is over. A planned drive that has gone gets its label."""
    if drive.refusal and (drive.swap or not drive.is_listed):
        drive = drive._replace(refusal=None)
    if not (plan := drive.plan):
        return drive
    if now > plan.until or drive.gone or (plan.confirmed and not drive.report.replacement):
        return drive._replace(plan=None)
    # A host that knows of the swap labels the drive itself.
    if drive.report.state != "missing" or drive.report.replacement:
        return drive
    has_failed = plan.was_failing or drive.health.own_faults
    label = Label(plan.outcome or ("failed" if has_failed else "retired"), now, plan.note, plan.by)
    return drive._replace(label=label, removed_until=now, plan=None)


def swap_entries(before: Drives, after: Drives, now: float) -> Iterator[LogEntry]:
    """A log entry for each drive that a batch has labelled, or whose swap began or ended on its host."""
    for key, drive in after.items():
        old, label, swap = before[key], drive.label, drive.report.replacement
        if label and label.outcome != old.outcome:
            yield LogEntry(
                "mark", target_of(drive), Signature(label.by, label.note, label.time), label.outcome
            )
        elif swap and not old.report.replacement and not drive.plan:
            yield LogEntry("replace", target_of(drive), Signature(None, swap.note, swap.started))
        elif old.report.replacement and not (swap or drive.gone or label):
            yield LogEntry("replacement_ended", target_of(drive), Signature(None, None, now))


def _reports_to_ask(drive: Drive) -> list[Report]:
    """The reports that say whether the drive can be pulled.

    A missing drive has nothing left to lose, unless its host has just said otherwise.
    """
    return [
        each.report
        for each in (drive.listed_reports or drive.host_reports).values()
        if each.report.state != "missing" or (each.report.pull and not each.omissions)
    ]


def _gravest(answers: Iterable[Pull]) -> Pull:
    """The gravest verdict among the answers, with the reasons of all that give it."""
    found = list(answers)
    verdict = max((each.verdict for each in found), key=PULL_VERDICTS.index, default=_SAFE.verdict)
    reasons = (reason for each in found if each.verdict == verdict for reason in each.reasons)
    return Pull(verdict, tuple(dict.fromkeys(reasons)))


def _shared_array(drive: Drive, other: Drive) -> Membership | None:
    """An array that has both drives as members on one host, if there is one."""
    theirs = {
        (host, group_of(array))
        for host, each in other.listed_reports.items()
        for array in each.report.arrays or ()
    }
    ours = (
        (host, array) for host, each in drive.listed_reports.items() for array in each.report.arrays or ()
    )
    return next((array for host, array in ours if (host, group_of(array)) in theirs), None)
