"""What counts as news about an alert. The host and the server both decide it here."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

from driveagent.collector.signals import Signals
from driveagent.model.verdict import Reason
from driveagent.model.wording import label, quantity

# The changes of an alert that people get a message for.
News = Literal["opened", "escalated", "returned", "reminder", "resolved"]
# The news that an open alert has got worse. `returned` also says that an acknowledgement has ended.
WORSENINGS = ("escalated", "returned")

# The subject of an alert on a host starts with HOST. An alert on an array is one of the host's.
HOST = "host:"
ARRAY = f"{HOST}array:"
# The code of a bad batch's reason is this, and the kind of drive.
BAD_BATCH = "bad_batch_"

# The states of a drive that its host cannot reach, and the codes of the reasons that say so.
LOST_CODES = ("missing", "unreadable")

# The counts of damage that the drive keeps itself, and so takes along to another host.
DAMAGE_KEPT_BY_DRIVE = (
    "reallocated_sectors",
    "pending_sectors",
    "offline_uncorrectable",
    "reported_uncorrectable",
    "media_errors",
    "runtime_bad_blocks",
)
# An acknowledged drive has got worse when one of these counts has more than doubled and grown by more than
# a handful, or has grown by more than a hundred.
DAMAGE = (
    *DAMAGE_KEPT_BY_DRIVE,
    "kernel_medium_errors",
    "logged_device_faults",
    "logged_internal_errors",
    "logged_write_errors",
    "logged_sectors_not_found",
    "logged_read_errors",
)
HANDFUL, HEAVY = 8, 100
# Or when one of these has fallen by so many points.
RESERVES, FALL = ("spare_percent", "helium_percent"), 10


def worsening(*, has_risen: bool, was_acknowledged: bool) -> News:
    """The kind of news for an open alert that has a higher level or new findings."""
    return "returned" if was_acknowledged and not has_risen else "escalated"


def is_told_during_swap(news: str) -> bool:
    """Whether people get this news about a drive that is being replaced. Only reminders stop."""
    return news != "reminder"


def evidence_code(code: str) -> str:
    """The kind of finding that a reason's code stands for. Unreadable and missing are one kind."""
    return LOST_CODES[0] if code in LOST_CODES else code


def evidence_codes(reasons: Iterable[Reason]) -> set[str]:
    """The kinds of finding among the reasons."""
    return {evidence_code(reason.code) for reason in reasons}


def has_new_findings(reasons: Iterable[Reason], known: Iterable[Reason]) -> bool:
    """Whether the reasons have a kind of hard evidence that the known ones lack."""
    return not evidence_codes(each for each in reasons if not each.predicted) <= evidence_codes(known)


def damage_growth(accepted: Signals, signals: Signals) -> Iterator[str]:
    """A sentence for each counter that is much worse now than when the alert was acknowledged."""
    for name, then in accepted.items():
        change = signals.get(name, then) - then
        if change <= -FALL if name in RESERVES else change > min(max(then, HANDFUL), HEAVY):
            yield f"{label(name)} went from {quantity(name, then)} to {quantity(name, then + change)}"
