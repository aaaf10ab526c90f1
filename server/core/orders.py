"""What operators have asked of a host, and what the host's answers do to its drives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import Literal, NamedTuple

from driveagent.model.swap import Outcome
from driveagent.server.core.alert import RefusalNews
from driveagent.server.core.batch import Answer
from driveagent.server.core.drive import Drives, SwapRefusal
from driveagent.server.core.log_entry import LogEntry, Signature, Target
from driveagent.server.core.sender import Sender
from driveagent.support.clock import HOUR

# A locate, a self-test or a poll expires this long after its host should have fetched it.
GRACE = HOUR / 2

Action = Literal["mute", "replace", "locate", "self_test", "poll"]
State = Literal["waiting", "done", "refused", "failed", "expired"]
Length = Literal["short", "long"]


class Mute(NamedTuple):
    """An order to mute a drive, or the whole host, until a time on the server's clock."""

    # Here and below, the host's id for the drive.
    drive: str | None
    until: float


class Replace(NamedTuple):
    """An order to start a drive's replacement."""

    drive: str
    by: str | None
    note: str | None
    outcome: Outcome | None
    force: bool
    checked: bool = False


class CancelReplacement(NamedTuple):
    """An order to call a drive's replacement off."""

    drive: str
    cancel: bool = True


class Locate(NamedTuple):
    """An order to turn the LED of a drive's bay on or off."""

    drive: str
    on: bool


class SelfTest(NamedTuple):
    """An order to start a drive's self-test."""

    drive: str
    length: Length


class Poll(NamedTuple):
    """An order to poll all drives now."""

    drive: None = None


Request = Mute | Replace | CancelReplacement | Locate | SelfTest | Poll
# Each request's name on the wire.
ACTIONS: dict[type[Request], Action] = {
    Mute: "mute",
    Replace: "replace",
    CancelReplacement: "replace",
    Locate: "locate",
    SelfTest: "self_test",
    Poll: "poll",
}


class Order(NamedTuple):
    """A request that every reply repeats until the host has answered it, or it expires."""

    id: str
    # The drive's number.
    drive: int | None
    request: Request
    expires: float
    # When it was given, and by whom. Releases before 0.3.0 stored neither.
    given: float | None
    by: str | None
    answered: float | None = None
    answer: Answer | None = None

    @property
    def action(self) -> Action:
        """The order's name on the wire."""
        return ACTIONS[type(self.request)]

    @property
    def message(self) -> str | None:
        """The host's own words on the order, if it has sent any."""
        return (self.answer.refusal or self.answer.message) if self.answer else None

    def state(self, now: float) -> State:
        """How the order stands. An answer counts even if it came after the order had expired."""
        if self.answer is None:
            return "waiting" if now < self.expires else "expired"
        if self.answer.refusal is None:
            return "done"
        return "failed" if self.answer.failed else "refused"


class Answered(NamedTuple):
    """The outcome of a host's answers."""

    drives: Drives
    # The orders that the host has just answered, and those that it has not.
    orders: list[Order]
    unanswered: list[Order]
    refusals: list[RefusalNews]
    entries: list[LogEntry]


def apply_answers(
    drives: Drives, orders: Iterable[Order], answers: Mapping[str, Answer], sender: Sender
) -> Answered:
    """Applies a host's answers to its unanswered orders. A refused replacement is called off, and is news."""
    outcome, now = Answered(dict(drives), [], [], [], []), sender.now
    for order in orders:
        if (answer := answers.get(order.id)) is None:
            outcome.unanswered.append(order)
            continue
        outcome.orders.append(order := order._replace(answered=now, answer=answer))
        drive = next((each for each in outcome.drives.values() if each.number == order.drive), None)
        if order.message:
            target = Target(drive.id if drive else sender.name, sender.number, order.drive)
            outcome.entries.append(
                LogEntry(order.state(now), target, Signature(None, None, now), order.message)
            )
        if not (drive and drive.plan and isinstance(order.request, Replace)):
            continue
        if answer.refusal:
            refusal = SwapRefusal(now, answer.refusal)
            outcome.drives[drive.id] = drive._replace(plan=None, refusal=refusal)
            outcome.refusals.append(RefusalNews(sender.number, drive.number, refusal, drive.plan.by))
        else:
            outcome.drives[drive.id] = drive._replace(plan=drive.plan._replace(confirmed=True))
    return outcome


def is_bay_lit(orders: Iterable[Order], since: float) -> bool:
    """Whether the host's latest answer on a drive's LED, since this time, says that it is on."""
    switches = [
        (each.answered, each.request.on if isinstance(each.request, Locate) else each.answer.lit)
        for each in orders
        if each.action in ("locate", "replace") and each.answered and each.answered >= since
        if each.answer and not each.answer.refusal
    ]
    return max(switches, key=itemgetter(0), default=(0, False))[1]
