"""How each queued notification has fared with each of its recipients, and when it is tried again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from driveagent.agent.state import outbox
from driveagent.agent.state.database import Database, Fact, get_fact, set_fact
from driveagent.agent.state.json_records import by_key, reviver
from driveagent.support.clock import HOUR, MINUTE

Outcome = Literal["delivered", "unreached", "deferred", "refused", "unconfirmed"]

# The seconds to wait after the first, the second and each further try with one outcome. The last repeats.
WAITS: Mapping[Outcome, tuple[float, ...]] = {
    "delivered": (0,),
    # The whole channel pauses instead.
    "unreached": (0,),
    "deferred": (2, 5, 15, 30, MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE),
    "refused": (5 * MINUTE, 20 * MINUTE, HOUR),
    # Each of these tries may page somebody.
    "unconfirmed": (5 * MINUTE, 20 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR),
}
# After so many unconfirmed tries, not even a reload brings the next within the hour.
MOST_UNCONFIRMED = 3


class Attempt(NamedTuple):
    """The last try to give one message to one recipient."""

    outcome: Outcome
    error: str | None
    time: float
    # How many tries in a row have had this outcome.
    tries: int
    wait: float

    def seconds_left(self, now: float) -> float:
        """Return the seconds until the next try, also after the clock has been set back."""
        return max(0, self.wait - abs(now - self.time))


class Queued(NamedTuple):
    """A notification in the outbox."""

    seq: int
    alert_id: str
    # By recipient.
    attempts: Mapping[str, Attempt]

    @property
    def delivered_to(self) -> set[str]:
        return {recipient for recipient, each in self.attempts.items() if each.outcome == "delivered"}


# By the message's sequence number, and then by recipient.
_ATTEMPTS: Fact[Mapping[str, Mapping[str, Attempt]]] = Fact("attempts", by_key(by_key(reviver(Attempt))), {})


def next_attempt(before: Attempt | None, outcome: Outcome, error: str | None, now: float) -> Attempt:
    """Describe a try that has just ended, with the wait that follows from it and the tries before it."""
    tries = before.tries + 1 if before and before.outcome == outcome else 1
    return Attempt(outcome, error, now, tries, WAITS[outcome][:tries][-1])


def load_queue(database: Database, channel: str) -> list[Queued]:
    """Load a channel's notifications, oldest first and without their bodies."""
    stored = get_fact(database, _ATTEMPTS)
    return [
        Queued(seq, origin, stored.get(str(seq), {})) for seq, origin in outbox.origins(database, channel)
    ]


def save_attempts(database: Database, seq: int, attempts: Mapping[str, Attempt]) -> None:
    """Store a notification's attempts, and drop those of the notifications that have left the outbox."""
    stored = {**get_fact(database, _ATTEMPTS), str(seq): attempts}
    kept = {key: each for key, each in stored.items() if each and outbox.holds(database, int(key))}
    set_fact(database, _ATTEMPTS, kept)
    refusals = (each.time for each in attempts.values() if each.outcome == "refused")
    outbox.set_aside(database, [seq], max(refusals, default=None))


def end_waits(database: Database) -> None:
    """Make the notifications that have failed due again, as an operator may have mended the cause."""
    released = {
        key: {recipient: _released(each) for recipient, each in attempts.items()}
        for key, attempts in get_fact(database, _ATTEMPTS).items()
    }
    set_fact(database, _ATTEMPTS, released)


def _released(attempt: Attempt) -> Attempt:
    is_rationed = attempt.outcome == "unconfirmed" and attempt.tries >= MOST_UNCONFIRMED
    return attempt._replace(wait=HOUR if is_rationed else 0)
